"""Those who came to a stage and never queued: they left satisfied, balked, or found no room."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import xlogy

from tandemq.fitting.sampling_error import of_share
from tandemq.fitting.scenario.entry import Entry
from tandemq.fitting.scenario.visits import Visits
from tandemq_core.support.arrays import Flags, Floats, Indices

_CHANCE = 1e-3  # of finding a buffer that is not there
_PER_LENGTH = 50  # customers behind each entry of a table of balking


class Routing(NamedTuple):
    """What the log shows of customers who were turned away, balked, or left between the stages."""

    queued: Visits
    turned_away: Floats  # for each visit, the chance that it was lost without waiting
    entries: list[Entry]
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def after_stage_1(visits: Visits, buffer: int | None, cross: Flags) -> Routing:
    """Who goes on to stage 2. The user may state its `buffer`. `cross` skipped stage 1."""
    left = visits.vanished
    full, entries = _full_buffer(visits, left, buffer, "stage2")
    decided = (left | np.isfinite(visits.left_queue)) & (visits.joined <= _last_to_go_on(visits))
    choosing = decided & ~full & ~cross
    if not full.any() and buffer is None:
        seen = visits.others_waiting(~left, before_pickups=True)
        if places := _length_that_puts_off(seen[choosing], left[choosing]):
            return _with_returns(visits, places, choosing, seen >= places)
    share = float(left[choosing].mean()) if choosing.any() else 0.0
    origin = f"{left[choosing].sum():,} of {choosing.sum():,} went no further after their service"
    if full.any():
        origin += ", while buffer 2 had room"
    # At a full buffer, a satisfied leaver looks like a lost one, unless the lost give up.
    told_apart = (full & visits.abandoned).any()
    lost = np.where(full & left, 0 if told_apart else 1 - share, full)
    entries.append(Entry("stage1.leave_probability", share, origin, of_share(left[choosing])))
    return Routing(visits.only(~left & ~full), lost, entries)


def _length_that_puts_off(seen: Indices, left: Flags) -> int | None:
    """The length of queue from which more leave than below it, by the ratio of likelihoods."""
    every, gone = (np.bincount(seen, weights).cumsum() for weights in (None, left))

    def height(part: Floats, whole: Floats) -> Floats:
        return np.asarray(
            xlogy(part, part) + xlogy(whole - part, whole - part) - xlogy(whole, whole)
        )

    gains = height(gone, every) + height(gone[-1] - gone, every[-1] - every)
    gains = np.where(gone * every[-1] < gone[-1] * every, gains - gains[-1], 0)
    return int(gains.argmax()) + 1 if gains.max() > -2 * np.log(_CHANCE) else None


def _with_returns(visits: Visits, places: int, choosing: Flags, full: Flags) -> Routing:
    """Of those who find the buffer full only some are lost, and the others are picked up later."""
    left = visits.vanished
    share, at_full = (float(left[choosing & part].mean()) for part in (~full, full))
    entries = [
        Entry(
            "stage1.leave_probability",
            share,
            "the share that left while buffer 2 had room",
            of_share(left[choosing & ~full]),
        ),
        Entry("stage2.buffer", places, "the length of queue from which more customers leave"),
        Entry("stage2.loss_probability", (at_full - share) / (1 - share), "the share that does"),
    ]
    note = (
        f"More customers leave after stage 1 when {places} or more wait at stage 2. That was taken "
        "as a full buffer, from which the others return. A row cannot show a return, so state "
        "stage2.buffer and stage2.loss_probability if you know them."
    )
    lost = np.where(full & left, 1 - share / at_full, 0)
    return Routing(visits.only(~left), lost, entries, notes=(note,))


def on_arrival(visits: Visits, stage: int, buffer: int | None, has_gave_up: bool) -> Routing:
    """At the first stage of a log. `has_gave_up`: it has a column for those who give up."""
    left = visits.vanished
    full, entries = _full_buffer(visits, left, buffer, f"stage{stage}")
    others = left & ~full
    if not others.any():
        return Routing(visits.only(~full), full.astype(float), entries)
    if stage == 1 and has_gave_up:
        note = (
            f"{others.sum():,} customers were neither served nor seen to give up. They were taken "
            "to leave as they came, which is stage1.balking."
        )
        entries.append(_balking(visits.only(~full), others[~full]))
        lost = left | full
        return Routing(visits.only(~lost), lost.astype(float), entries, notes=(note,))
    doubt = (
        f"{others.sum():,} customers were never served, and the log does not say when they gave "
        "up. Their waits were estimated from an exponential patience, in the backtest too."
    )
    queued = _with_likely_exits(visits.only(~full), others[~full])
    return Routing(queued, full.astype(float), entries, doubts=(doubt,))


def _last_to_go_on(visits: Visits) -> float:
    """After this, one who left cannot be told from one who is still waiting."""
    return float(visits.joined[visits.served].max())


def _full_buffer(
    visits: Visits, left: Flags, buffer: int | None, stage: str
) -> tuple[Flags, list[Entry]]:
    """Who found the buffer full: at its longest the queue put off everybody, beyond chance."""
    at_once = left | (visits.gave_up == visits.joined)
    seen = visits.others_waiting(~at_once)
    delayed = ~at_once & (visits.waits > 0) & (visits.joined <= _last_to_go_on(visits))
    places = int(seen[delayed].max(initial=-1)) + 1
    if buffer is not None:
        longer = [Entry(f"{stage}.buffer", places, "the longest queue")] if places > buffer else []
        return at_once & (seen >= buffer), longer
    full = at_once & (seen >= places)
    just_below = (seen < places) & (seen >= places - 3) & (at_once | delayed)
    usual = max(at_once[just_below].mean() if just_below.any() else 0, at_once[~full].mean())
    if not full.any() or usual ** full.sum() > _CHANCE or (stage == "stage2" and not places):
        return np.zeros(len(left), dtype=bool), []
    origin = f"the longest queue; none of the {full.sum():,} who found it so long joined it"
    return full, [Entry(f"{stage}.buffer", places, origin)]


def _balking(visits: Visits, left: Flags) -> Entry:
    """The share that leaves by the length of the queue, held to rise with it."""
    facing = left | (visits.waits > 0) | visits.abandoned
    seen, balked = visits.others_waiting(~left)[facing], left[facing]
    longest = np.sort(seen)[-min(_PER_LENGTH, len(seen))]
    lengths: Indices = np.minimum(seen, longest)
    counts = np.maximum(np.bincount(lengths), 1e-9)
    shares = optimize.isotonic_regression(np.bincount(lengths, balked) / counts, weights=counts).x
    last = np.flatnonzero(np.diff(shares, prepend=-1))[-1]
    origin = f"{left.sum():,} of {facing.sum():,} who faced a wait left at once"
    return Entry("stage1.balking", np.clip(shares[: last + 1], 0, 1).round(4).tolist(), origin)


def _with_likely_exits(visits: Visits, left: Flags) -> Visits:
    """Draw when each gave up, given only that it was before its turn (current status data).

    With patience of rate θ, a wait w is outlasted with chance exp(−θw).
    """
    served = visits.served
    turns = np.maximum.accumulate(visits.started[served])
    following = visits.joined[served].searchsorted(visits.joined[left]).clip(1, len(turns) - 1)
    turn = (np.maximum(turns[following - 1], visits.joined[left]) + turns[following]) / 2
    offered = np.maximum(turn - visits.joined[left], visits.tick)
    outlasted = max(visits.waits[~left].sum(), visits.tick)

    def cost(log_rate: float) -> float:
        rate = np.exp(log_rate)
        return float(rate * outlasted - np.log(-np.expm1(-rate * offered)).sum())

    most = np.log(left.sum() / outlasted)
    rate = np.exp(optimize.minimize_scalar(cost, bounds=(most - 20, most), method="bounded").x)
    levels = np.random.default_rng(0).random(len(offered))
    gave_up = visits.gave_up.copy()
    gave_up[left] = visits.joined[left] - np.log1p(levels * np.expm1(-rate * offered)) / rate
    return replace(visits, gave_up=gave_up)
