"""Which keys of a scenario the solver takes. A key that no module claims is refused."""

import pkgutil
import re
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

from analytic.model import extensions
from analytic.model.phases import in_phases
from tandemq_core.scenario.arrivals import ArrivalProcess
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.groups import GroupLaw
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.modes import Thresholds
from tandemq_core.scenario.tables import Table
from tandemq_core.scenario.timetable import Timetable
from tandemq_core.support.limits import UNLIMITED

Claims = dict[str, Callable[[Any], object]]  # by key, whether its value makes a Markov chain


def anything(keys: str, within: str = "") -> Claims:
    return {f"{within}{key}": lambda value: True for key in keys.split()}


def exponential(law: Duration) -> bool:
    return law.exponential_rate() is not None


def phase_type(law: Duration) -> bool:
    return law.phase_type() is not None


def markovian(source: ArrivalProcess) -> bool:
    return source.matrices() is not None


def rate_of(law: Duration | None) -> float:
    """That of an exponential law, and 0 for a time that never ends."""
    return (law.exponential_rate() if law else None) or 0.0


_CLAIMED_WHOLE = Duration, GroupLaw, Timetable, Thresholds  # their own keys need no claims
PRICES = "stage1_revenue stage2_revenue stage1_loss_cost stage2_loss_cost place_cost group_cost"
OF_THE_TANDEM: Claims = {
    "arrivals": markovian,
    "stage1.service": phase_type,
    **dict.fromkeys(["stage1.servers", "stage2.servers"], lambda count: isinstance(count, int)),
    **dict.fromkeys(["stage1.patience", "stage2.patience"], exponential),
    **anything("name time_unit stage1 stage2 classes profit service_levels"),
    **anything("leave_probability buffer", "stage1."),
    **anything("service buffer min_group max_group loss_probability", "stage2."),
    **anything("name share stage1 stage2 stage1.leave_probability", "classes."),
    **anything("stage1.priority stage2.priority", "classes."),
    **dict.fromkeys(["classes.stage1.patience", "classes.stage2.patience"], exponential),
    "classes.stage1.service": phase_type,
    **anything(f"{PRICES} server1_cost server2_cost", "profit."),
    **anything("stage1_wait stage2_wait time_in_system", "service_levels."),
}


@cache
def modules() -> list[ModuleType]:
    """The extensions. Each has CLAIMS, and a function `extend` that adds its rules to a model."""
    names = sorted(module.name for module in pkgutil.iter_modules(extensions.__path__))
    return [import_module(f"{extensions.__name__}.{name}") for name in names]


def obstacles(scenario: Scenario) -> list[str]:
    """The keys that keep the solver from this scenario; empty if there are none."""
    scenario = in_phases(scenario)
    claims = dict(OF_THE_TANDEM)
    for module in modules():
        claims |= module.CLAIMS
    keys = list(_unclaimed(scenario, "", claims))
    if scenario.stage2:
        keys += [key for key, _, rows in group_laws(scenario) if not rows]
    return keys


class GroupTimes(NamedTuple):
    """A law of stage 2, with the sorts of group that follow it.

    `rows` are the sizes that need a row of β; None if the law has no finite number of phases.
    """

    key: str
    kinds: list[int]
    rows: range | None


def group_laws(scenario: Scenario) -> Iterator[GroupTimes]:
    """The stage's law, if any group follows it, and each class's own."""
    kinds = scenario.grouped_kinds
    followers: dict[str, list[int]] = {}
    for number, kind in enumerate(kinds):
        owner = f"classes[{number + 1}]." if kind.at_stage2.service else ""
        followers.setdefault(f"{owner}stage2.service", []).append(number)
    for key, numbers in followers.items():
        stage = scenario.groups_of(kinds[numbers[0]])
        sizes = scenario.sizes_of([kinds[number] for number in numbers])
        if isinstance(stage.service, Duration):
            sizes = sizes[:1]
        is_finite = sizes[-1] < UNLIMITED and stage.group_law.phase_count(sizes)
        yield GroupTimes(key, numbers, sizes if is_finite else None)


def _unclaimed(table: Table, path: str, claims: Claims) -> Iterator[str]:
    names = [name for name in table.changed() if name != "fits"]  # which are no part of the system
    if isinstance(table, ArrivalProcess):  # the keys of its own kind are in its matrices
        names = [name for name in names if name in ArrivalProcess.model_fields]
    for name in names:
        key, value = f"{path}{name}", getattr(table, name)
        takes = claims.get(re.sub(r"\[\d+\]", "", key))
        if not (takes and takes(value)):
            yield key
        elif isinstance(value, tuple):
            for index, entry in enumerate(value, 1):
                if isinstance(entry, Table):
                    yield from _unclaimed(entry, f"{key}[{index}].", claims)
        elif isinstance(value, Table) and not isinstance(value, _CLAIMED_WHOLE):
            yield from _unclaimed(value, f"{key}.", claims)
