"""Bounds such as "stage1_wait<=20 s for 80%": a limit in the scenario, and a bound on its share."""

import re
from collections.abc import Iterable

from tandemq.problem.goals import Constraint, read_amount, texts_of
from tandemq_core.scenario.measures import declaration, may_be_lost_before, split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

_FOR = re.compile(r"(.+)\s+for\s+([^<>=\]]+)", re.DOTALL | re.IGNORECASE)
# By time: its key in [service_levels], and the share of it that counts the lost as misses.
_LEVELS = {
    "stage1_wait": ("stage1_wait", "p_all_served_1_within"),
    "stage2_wait": ("stage2_wait", "p_all_picked_within"),
    "time_in_system": ("time_in_system", "p_done_within"),
    "time_to_done": ("time_in_system", "p_done_within"),
    "ttft": ("ttft", "p_good"),
    "tpot": ("tpot", "p_good"),
}
# Where nobody is lost before the queue, the share of its entries is the same.
_OF_ENTRIES = {"stage1_wait": (1, "p_served_1_within"), "stage2_wait": (2, "p_picked_within")}
_LOSING = ("stage1.buffer", "stage1.balking", "modes")


def with_service_levels(
    scenario: Scenario, subject_to: Iterable[str] | str, varied: Iterable[str] = ()
) -> tuple[Scenario, list[str]]:
    """The scenario with the limits that these bounds state, and the bounds on their shares."""
    texts = texts_of(subject_to)
    parts = [_FOR.fullmatch(text[:1000]) for text in texts]
    plain = " ".join(text for text, found in zip(texts, parts, strict=True) if not found)
    limits: dict[str, float | None] = {}
    bounds = []
    for text, found in zip(texts, parts, strict=True):
        if not found:
            bounds.append(text)
            continue
        place = f"{option('subject_to')} {shown(text)}"
        limit = _limit(found[1], place, scenario)
        time, suffix, _ = split_class(limit.measure)
        key, share = _LEVELS[time]
        names = [share]
        if time in _OF_ENTRIES:
            stage, of_entries = _OF_ENTRIES[time]
            names.append(of_entries)
            may_lose = any(name.startswith(_LOSING) or stage == 2 for name in varied)
            share = share if may_lose or may_be_lost_before(scenario, stage) else of_entries
        wanted: dict[str, float | None] = {key: limit.bound}
        if share == "p_good":  # which would count both limits
            wanted = {"ttft": None, "tpot": None} | wanted
        for name, value in wanted.items():
            is_in_use = any(own in plain for own in names)
            stated = getattr(scenario.service_levels, name, None) if is_in_use else value
            if limits.setdefault(name, stated) != value:
                raise InputError(
                    f"{place} needs another [service_levels] than an earlier bound, and a scenario"
                    f' has one. Bound a percentile instead, such as "{time}_p95<=..."; and p_loss'
                    " too, since a percentile does not count the lost as misses."
                )
        _require_share(found[2], place, share)
        bounds.append(f"{share}{suffix}>={found[2]}")
    changes = {
        f"service_levels.{key}": limit
        for key, limit in limits.items()
        if limit != getattr(scenario.service_levels, key, None)
    }
    return scenario.replace(changes) if changes else scenario, bounds


def _limit(text: str, place: str, scenario: Scenario) -> Constraint:
    limit = Constraint.parse(text, scenario.time_unit)
    time = split_class(limit.measure).whole
    if time not in _LEVELS or limit.relation != "<=" or limit.bound < 0 or limit.tolerance:
        raise InputError(
            f'{place} must be like "stage1_wait<=20 s for 80%", with any tolerance at its end. The'
            f" time is one of {', '.join(_LEVELS)}."
        )
    measure = declaration(time)
    if measure and not measure.requires.is_met(scenario):
        raise InputError(f"{place}: the scenario has no {time}. {measure.requires.remedy}")
    return limit


def _require_share(text: str, place: str, measure: str) -> None:
    share = read_amount(f"{place}: the share", re.split(r"\+/?-|±", text)[0], measure, None)
    if not 0 < share <= 1:
        raise InputError(f"{place}: the share must be above 0 and at most 100%, as in for 80%.")
