"""Each stage's part of a log of customers."""

from dataclasses import dataclass, fields, replace

import numpy as np

from tandemq_core.logs import JourneyLog
from tandemq_core.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Visits:
    """Those who came to a stage, in order of joining. A time is nan where it did not happen."""

    rows: Indices  # in the log
    joined: Floats
    started: Floats
    ended: Floats
    gave_up: Floats
    servers: Indices  # 0 where the log names none
    log_end: float
    tick: float  # the step of the log's clock

    @staticmethod
    def to_stage(log: JourneyLog, stage: int) -> "Visits":
        times = log.times
        direct = goes_straight_to_stage_2(log)
        served_at_1 = np.isfinite(times["started"])
        if stage == 1:
            joined = np.where(direct, np.nan, times["arrived"])
            events = times["started"], times["finished"]
            gave_up = np.where(served_at_1, np.nan, times["gave_up"])
        else:
            joined = np.where(direct, times["arrived"], times["finished"])
            events = times["picked"], times["done"]
            gave_up = times["gave_up"]
        rows = np.argsort(joined)[: np.isfinite(joined).sum()]
        servers = log.servers[:, stage - 1]
        columns = (each[rows] for each in (joined, *events, gave_up, servers))
        return Visits(rows, *columns, *_end_and_tick(log))  # type: ignore[arg-type, call-arg]

    def only(self, kept: Flags | Indices) -> "Visits":
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(
            self, **{name: value[kept] for name, value in values.items() if np.ndim(value)}
        )

    @property
    def served(self) -> Flags:
        return np.asarray(np.isfinite(self.started))

    @property
    def abandoned(self) -> Flags:
        return np.asarray(np.isfinite(self.gave_up))

    @property
    def left_queue(self) -> Floats:
        return np.asarray(np.fmin(self.started, self.gave_up))

    @property
    def waits(self) -> Floats:
        """Of those still waiting, the wait until the log ends."""
        return np.asarray(np.fmin(self.left_queue, self.log_end) - self.joined)

    @property
    def vanished(self) -> Flags:
        """Neither served nor seen to give up, though the queue has moved past them."""
        untold = np.isnan(self.left_queue)
        overtaken = untold & (self.joined < self.joined[self.served].max())
        # With priorities, a few who were overtaken are still waiting when the log ends.
        long_ago = self.joined < self.log_end - self.waits[~untold].max()
        return np.asarray(overtaken if (overtaken & long_ago).any() else overtaken & long_ago)

    def others_waiting(self, stayed: Flags, before_pickups: bool = False) -> Indices:
        """How many of those who `stayed` each customer found waiting.

        Whoever completes a group sends it off, and so finds it only `before_pickups`.
        """
        before: Indices = np.cumsum(stayed) - stayed
        exits = np.sort(np.nan_to_num(self.left_queue[stayed], nan=np.inf))
        # Whoever left at once may have come last in its instant.
        ahead = np.where(stayed, before, self.joined[stayed].searchsorted(self.joined, "right"))
        gone = exits.searchsorted(self.joined, "left" if before_pickups else "right")
        return np.asarray(np.maximum(ahead - gone, 0))


def goes_straight_to_stage_2(log: JourneyLog) -> Flags:
    """Everybody, where there is no stage 1; else the cross traffic."""
    skipped = np.isfinite(log.times["picked"]) & np.isnan(log.times["started"])
    return np.asarray(skipped | (1 not in log.stages))


def _end_and_tick(log: JourneyLog) -> tuple[float, float]:
    every = np.concatenate([times[:20_000] for times in log.times.values()])
    end = max(float(np.nanmax(times, initial=-np.inf)) for times in log.times.values())
    rounding = 1e-13 * max(abs(end), float(np.nanmax(np.abs(every))))
    steps = np.diff(np.unique(every[np.isfinite(every)]))
    return end, float(steps[steps > rounding].min(initial=end - np.nanmin(every))) + rounding
