"""The log's own losses, times and group size, beside those of a simulation of the model."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim import RunOptions, Window
from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import Point, Skipped
from tandemq.evaluate.requests import Answer, Outcome, Request
from tandemq.fitting.scenario.cycles import day_in
from tandemq.fitting.scenario.draft import Draft
from tandemq.results.scenario_fit import Backtested, Hour
from tandemq_core.scenario.measures import declared
from tandemq_core.scenario.model import Scenario, ServiceLevels
from tandemq_core.scenario.percentiles import TIMES, percentile_named
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate

CUSTOMERS = 1_600_000  # in the run whose values are reported
_REPLICATIONS = 8
_BATCHES = 10


class Sample(NamedTuple):
    """What a measure is the mean of, or a `percent`ile of, with the time of each value."""

    times: Floats
    values: Floats
    percent: int | None = None

    @property
    def value(self) -> float:
        return self._of(self.values)

    def _of(self, values: Floats) -> float:
        if self.percent:
            return float(np.percentile(values, self.percent, method="inverted_cdf"))
        return float(values.mean())

    def since(self, time: float) -> "Sample":
        later = self.times >= time
        return self._replace(times=self.times[later], values=self.values[later])

    @property
    def error(self) -> float:
        """The standard error of the value, from that of batches, since neighbours are alike."""
        batches = np.array_split(self.values, min(_BATCHES, len(self.values)))
        means = np.array([self._of(batch) for batch in batches])
        return float(means.std() / math.sqrt(max(len(means) - 1, 1)))


def observed(
    draft: Draft, levels: ServiceLevels | None, since: float = -math.inf
) -> dict[str, Sample]:
    """The log's own measures, of those who came from that time on."""
    samples = _means(draft)
    times = [name for name in samples if name in TIMES]
    samples |= {
        f"{name}_p{p}": samples[name]._replace(percent=p) for name in times for p in (90, 99)
    }
    samples |= dict(_shares_within(draft, levels)) if levels else {}
    later = {name: sample.since(since) for name, sample in samples.items()}
    return {name: sample for name, sample in later.items() if sample.values.size}


def _means(draft: Draft) -> dict[str, Sample]:
    """Those who still wait when the log ends are left out."""
    arrived = draft.log.times["arrived"]
    settled = np.ones(len(arrived), dtype=bool)
    shares: dict[str, Floats] = {}
    waits = {}
    for stage, visits in draft.queued.items():
        known = np.isfinite(visits.left_queue)
        settled[visits.rows[~known]] = False
        shares[f"p_abandon_{stage}"] = np.zeros(len(arrived))
        shares[f"p_abandon_{stage}"][visits.rows] = visits.abandoned
        waits[f"stage{stage}_wait"] = Sample(arrived[visits.rows[known]], visits.waits[known])
    lost = np.sum([*shares.values(), *draft.turned_away.values()], axis=0)
    if 2 in draft.turned_away and draft.turned_away[2].any():
        shares["p_loss_full"] = draft.turned_away[2]
    shares = {"p_loss": lost, **shares}
    samples = {name: Sample(arrived[settled], each[settled]) for name, each in shares.items()}
    samples |= waits
    stays = _stays(draft)
    samples["time_to_done"] = Sample(arrived[np.isfinite(stays)], stays[np.isfinite(stays)])
    if draft.pickups:
        samples["group_size"] = Sample(draft.pickups.picked, draft.pickups.sizes.astype(float))
    return samples


def _stays(draft: Draft) -> Floats:
    """For each row, the time to a satisfied exit, or nan."""
    times = draft.log.times
    exits = times["finished"].copy()
    if 2 in draft.queued:
        exits[draft.turned_away[2] > 0.5] = np.nan
        exits[draft.queued[2].rows] = draft.queued[2].ended
    return np.asarray(exits - times["arrived"])


def _shares_within(draft: Draft, levels: ServiceLevels) -> Iterator[tuple[str, Sample]]:
    """Of those for whom the limit ran out before the log did."""
    arrived = draft.log.times["arrived"]
    for stage, visits in draft.queued.items():
        if (limit := dict(levels)[f"stage{stage}_wait"]) is not None:
            known = visits.only(visits.joined + limit <= visits.log_end)
            met = _share_met(known.started - known.joined, limit, visits.tick)
            name = "p_served_1_within" if stage == 1 else "p_picked_within"
            yield name, Sample(arrived[known.rows], met)
    whole = 2 in draft.queued or "stage2" not in draft.tables
    if whole and (limit := levels.time_in_system) is not None:
        told = arrived + limit <= visits.log_end
        yield (
            "p_done_within",
            Sample(arrived[told], _share_met(_stays(draft)[told], limit, visits.tick)),
        )


def _share_met(times: Floats, limit: float, tick: float) -> Floats:
    """1 for each time within the limit, which the rounding of a difference must not undo."""
    return np.asarray(times <= limit + tick / 1000, float)


def simulated(
    scenario: Scenario,
    measures: Collection[str],
    span: float,
    seed: int,
    customers: float,
    bins: float | None = None,
) -> Answer:
    """A run in steady state; or if there is none, from an empty start for the log's `span`."""
    workload = Workload.of(scenario)
    horizon = customers / _REPLICATIONS / workload.arrival_rate
    window = Window(horizon / 10, horizon).in_whole(workload.period)
    options = RunOptions(seed=seed, replications=_REPLICATIONS, workers=1)
    flows = [declared(name).flow for name in measures if not percentile_named(name)]
    request = Request(scenario, measures=tuple(dict.fromkeys([*measures, *flows])))
    outcome = _outcome(
        replace(request.sampled(window=window), bins=workload.period and bins), options
    )
    if isinstance(outcome, Skipped) and outcome.kind == "unstable":
        outcome = _outcome(request, replace(options, warmup=0, horizon=span))
    if isinstance(outcome, Skipped):
        raise outcome.error()
    return outcome


def _outcome(request: Request, options: RunOptions) -> Outcome:
    with Evaluator(options, "simulation") as evaluator:
        return evaluator.simulate([request], "Backtesting")[0]


def beside(samples: Mapping[str, Sample], run: Answer) -> dict[str, Backtested]:
    """Each measure of the log that the model has too, beside the model's."""
    return {
        name: _beside(sample.value, run.point[name])
        for name, sample in samples.items()
        if name in run.point.names
    }


def _beside(log: float | None, model: Estimate) -> Backtested:
    return Backtested(log, model.value, model.low, model.high)


class Hours(NamedTuple):
    """The hours of a day; or where those do not suit the model's period, 24 parts of that."""

    cycle: float
    is_day: bool

    @staticmethod
    def of(scenario: Scenario) -> "Hours | None":
        period, day = Workload.of(scenario).period, day_in(scenario.time_unit)
        if day and (not period or np.isclose(period / day, [1, 7]).any()):
            return Hours(day, True)
        return Hours(period, False) if period else None

    @property
    def hour(self) -> float:
        return self.cycle / 24


def by_hour(samples: Mapping[str, Sample], run: Answer, clock: Hours) -> Iterator[Hour]:
    """The hours in which the log has customers. A steady model is the same in each."""
    samples = {name: each for name, each in samples.items() if not each.percent}
    hours = {name: (each.times // clock.hour % 24).astype(int) for name, each in samples.items()}
    for hour in np.unique(hours["p_loss"]).tolist():
        measures = {}
        for name, sample in samples.items():
            values = sample.values[hours[name] == hour]
            model = _pooled(name, run.bins[hour::24]) if run.bins else run.point[name]
            measures[name] = _beside(float(values.mean()) if values.size else None, model)
        start = hour * clock.hour
        label = f"{hour:02}:00" if clock.is_day else f"{start:.6g}"
        customers = int((hours["p_loss"] == hour).sum())
        yield Hour(label, start, start + clock.hour, customers, measures)


def _pooled(name: str, bins: tuple[Point, ...]) -> Estimate:
    """One hour over the days of a week, whose errors are taken as independent."""
    flows = [part[declared(name).flow].value for part in bins]
    parts = [(flow, part[name]) for flow, part in zip(flows, bins, strict=True) if flow]
    parts = [(flow, part) for flow, part in parts if part.value is not None]
    if not parts:
        return Estimate(None)
    weights = np.array([flow for flow, _ in parts]) / sum(flow for flow, _ in parts)
    values, lows, highs = np.array([part[:3] for _, part in parts], dtype=float).T
    value = float(weights @ values)
    below, above = (float(np.linalg.norm(weights * (end - values))) for end in (lows, highs))
    if math.isnan(below + above):
        return Estimate(value)
    return Estimate(value, max(value - below, 0), value + above)
