"""Why a backtest misses, or should not be trusted."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from tandemq.fitting.scenario.backtest import Sample
from tandemq.fitting.scenario.draft import KEPT, Draft
from tandemq.fitting.scenario.entry import stated
from tandemq.results.scenario_fit import MISS, Backtested, Calibration
from tandemq.text.numbers import number
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.spelling import option

# Keys that change the queues, and that only the user's file can have brought.
_UNFITTED = {
    1: ("failures", "retrial", "per_size", "balking"),
    2: ("failures", "turnaround", "max_size", "when_full", "arrivals"),
}


def of_the_model(steady: bool, calibrations: Iterable[Calibration]) -> Iterator[str]:
    """Reasons to doubt a backtest even where it agrees."""
    if not steady:
        yield (
            "The model has no steady state, as more come than its servers can clear. The backtest "
            "starts empty, and runs for as long as the log."
        )
    for calibration in calibrations:
        if not 0.6 <= calibration.factor <= 1 / 0.6:
            yield (
                f"A factor of {calibration.factor:g} on {calibration.key} stands in for much that "
                "the model lacks, "
                "such as shifts or work that the log does not show. It may not hold for other "
                "loads or numbers of servers."
            )


def doubts(
    draft: Draft,
    scenario: Scenario,
    tested: Mapping[str, Backtested],
    samples: Mapping[str, Sample],
) -> Iterator[str]:
    """One for each cause, with the measures that it is likeliest to have spoilt."""
    missed: dict[str, list[str]] = {}
    for name, pair in tested.items():
        if pair.miss is None or abs(pair.miss) <= MISS or _is_negligible(name, pair, draft):
            continue
        stage = _stage_of(name, tested, draft)
        values = f"{name} is {number(pair.value, 3)} against the log's {number(pair.log, 3)}"
        missed.setdefault(_cause(draft, scenario, stage, pair, samples[name]), []).append(values)
    for cause, measures in missed.items():
        yield (
            f"The backtest misses by over {MISS:.0%}: {', and '.join(measures)}. "
            f"The likeliest cause: {cause}."
        )


def _is_negligible(name: str, pair: Backtested, draft: Draft) -> bool:
    """Under one customer in a thousand, or under a thousandth of a service's time."""
    first = draft.queued[draft.log.stages[0]]
    scale = float(np.nanmean(first.ended - first.started)) if name.endswith("wait") else 1.0
    return max(pair.log or 0, pair.value or 0) < scale / 1000


def _stage_of(name: str, tested: Mapping[str, Backtested], draft: Draft) -> int:
    if name != "p_loss":
        return 1 if "1" in name else 2
    parts = {stage: tested[f"p_abandon_{stage}"] for stage in draft.log.stages}
    gaps = {stage: abs((part.value or 0) - (part.log or 0)) for stage, part in parts.items()}
    whole = abs((tested[name].value or 0) - (tested[name].log or 0))
    return 1 if gaps.get(1, 0) > whole / 2 else draft.log.stages[-1]


def _cause(draft: Draft, scenario: Scenario, stage: int, pair: Backtested, sample: Sample) -> str:
    for key in (key for key in KEPT if key.startswith(f"stage{stage}")):
        if draft.is_kept(key) and (contrast := _contrast(draft, scenario, stage, key)):
            return f"your file states {contrast}. Remove the key to have it fitted"
    keys = ("classes", "environment", *(f"stage{stage}.{name}" for name in _UNFITTED[stage]))
    if unfitted := [key for key in keys if stated(draft.tables, key) and key not in draft.entries]:
        return f"your file has {' and '.join(unfitted)}, on top of what the log already shows"
    if (
        abs((pair.value or 0) - sample.mean) < 2.5 * sample.error
        or np.count_nonzero(sample.values) < 10
    ):
        return "chance, as the log is too short to tell its own value that closely"
    plan = draft.staffing[stage]
    if not plan.orderly and stage == 1:
        return (
            "at stage 1, customers wait beside servers that seem free, so no one plan of "
            "shifts describes the log. Its staff or its rules may differ from day to day: fit a "
            f"part of it with {option('where')}"
        )
    if not plan.delays:
        return f"nobody waited for a server of stage {stage}, so the log cannot tell their number"
    if plan.orderly and (draft.arrivals_misfit or stage == 1):
        return (
            "the log's arrivals swing in a way that their model does not follow. If they follow "
            f"the clock, set {option('period')}"
        )
    return (
        "groups are picked up by another rule than min_group, max_group and max_wait, such as a "
        "timetable, or their servers have other work too"
    )


def _contrast(draft: Draft, scenario: Scenario, stage: int, key: str) -> str | None:
    """A stated value beside the log's, if they differ."""
    if key not in draft.entries:
        return f"{key}, of which the log shows no sign" if key.endswith("max_wait") else None
    given, fitted = stated(draft.tables, key), draft.entries[key].value
    if key.endswith("servers"):
        given, fitted = (
            scenario.stage(stage).mean_servers,
            float(draft.staffing[stage].levels.mean()),
        )
        if abs(given - fitted) < 0.05 * fitted:
            return None
        return f"{key}, {given:.3g} on average, and the log shows {fitted:.3g} at work"
    if key.endswith("max_wait"):
        given = scenario.stage(2).max_wait
    return None if given == fitted else f"{key} = {given}, and the log shows {fitted}"
