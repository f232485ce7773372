"""Why a backtest misses, or should not be trusted."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from tandemq.fitting.scenario.backtest import Sample
from tandemq.fitting.scenario.draft import KEPT, Draft
from tandemq.fitting.scenario.entry import stated
from tandemq.results.scenario_fit import MISS, Backtested, Calibration
from tandemq.text.numbers import number
from tandemq_core.scenario.fits import WHOLE_SCENARIO
from tandemq_core.scenario.measures import declared
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.spelling import option

LEVEL_MISS = 0.03  # of a share within a service level
_FEWEST_BEYOND = 20  # customers, for a percentile to be doubted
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


def of_the_servers(draft: Draft) -> Iterator[tuple[str, str]]:
    """Doubts about the counts that are to be written, each with its key."""
    for stage, together in draft.together.items():
        key = f"stage{stage}.servers"
        plan, most = draft.entries[key].value, draft.most_servers(stage)
        if most < together and not draft.is_kept(key):
            yield (
                key,
                (
                    f"{key} is {'at most ' * isinstance(plan, dict)}{most}, and the log shows"
                    f" {together} at work together. The count is an effective one, which"
                    " stands in for work that the log does not show. It may not hold at other"
                    " loads."
                ),
            )
    has_way_back = "stage2.turnaround" in draft.entries or stated(draft.tables, "stage2.turnaround")
    if 2 in draft.staffing and not draft.staffing[2].orderly and not has_way_back:
        yield (
            WHOLE_SCENARIO,
            (
                "Groups wait beside servers of stage 2 that seem free. If those need time to come"
                " back, the model will ask for too few. Name the column of servers with"
                f" {option('server')}, or set stage2.turnaround."
            ),
        )


def doubts(
    draft: Draft,
    scenario: Scenario,
    tested: Mapping[str, Backtested],
    samples: Mapping[str, Sample],
) -> Iterator[str]:
    """One for each cause, with the measures that it is likeliest to have spoilt."""
    missed: dict[str, dict[str, str]] = {}
    for name, pair in tested.items():
        if not _misses(name, pair, samples[name], draft):
            continue
        stage = _stage_of(name, tested, draft)
        values = f"{name} is {number(pair.value, 3)} against the log's {number(pair.log, 3)}"
        cause = _cause(draft, scenario, stage, pair, samples[name])
        missed.setdefault(cause, {})[name] = values
    for cause, measures in missed.items():
        points = f"{100 * LEVEL_MISS:g} points"
        amounts = sorted(
            {points if name.endswith("within") else f"{MISS:.0%}" for name in measures}
        )
        yield (
            f"The backtest misses by over {' or '.join(amounts)}: "
            f"{', and '.join(measures.values())}. The likeliest cause: {cause}."
        )


def _misses(name: str, pair: Backtested, sample: Sample, draft: Draft) -> bool:
    """Whether the model is far enough from the log for a doubt.

    Under one customer in a thousand is no miss, nor is a thousandth of a service's time.
    A percentile rests on few customers, and near 0 it jumps. It must miss beyond chance, and by a
    quarter of a service.
    """
    if pair.log is None or pair.value is None:
        return False
    gap = abs(pair.value - pair.log)
    if name.endswith("within"):
        return gap > LEVEL_MISS
    first = draft.queued[draft.log.stages[0]]
    scale = float(np.nanmean(first.ended - first.started)) if declared(name).unit == "time" else 1.0
    if sample.percent:
        beyond = len(sample.values) * (1 - sample.percent / 100)
        return beyond >= _FEWEST_BEYOND and gap > max(MISS * pair.log, 3 * sample.error, scale / 4)
    return gap > MISS * pair.log and max(pair.log, pair.value) >= scale / 1000


def _stage_of(name: str, tested: Mapping[str, Backtested], draft: Draft) -> int:
    if "done" in name or name == "group_size":
        return draft.log.stages[-1]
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
        abs((pair.value or 0) - sample.value) < 2.5 * sample.error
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
        "groups are picked up by another rule than min_group, max_group and max_wait, or "
        "their servers have other work too"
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
    if key.endswith("departures"):
        return None
    if key.endswith("max_wait"):
        given = scenario.stage(2).max_wait
    return None if given == fitted else f"{key} = {given}, and the log shows {fitted}"
