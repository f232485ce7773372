"""Settings that make no sense without a stage, or a bound, that the scenario leaves out."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from tandemq_core.scenario.tables import Table

if TYPE_CHECKING:
    from tandemq_core.scenario.model import Scenario

# Besides these, a key needs the stage that its name mentions.
_NEEDS = {
    "stage1": ("leave_probability", "loss_probability", "when_full", "server1_cost"),
    "stage2": ("leave_probability", "loss_probability", "place_cost", "server2_cost"),
}
_BECAUSE = {
    ("stage1", "loss_probability"): " for a customer to return to",
    ("stage1", "when_full"): " at which a customer could be blocked",
    ("stage2", "leave_probability"): ", so all leave after stage 1",
}


def mistakes(scenario: "Scenario") -> Iterator[str]:
    """A sentence for each such setting."""
    if not scenario.stages:
        yield "stage1 and stage2 are both missing. Give at least one."
        return
    for stage in _NEEDS:
        if getattr(scenario, stage) is None:
            yield from _needing(stage, scenario)
    unbounded = scenario.stage2 and scenario.stage2.max_group is None
    if unbounded and scenario.profit and scenario.profit.place_cost:
        yield "profit.place_cost needs stage2.max_group, whose places it pays for."


def _needing(stage: str, scenario: "Scenario") -> Iterator[str]:
    for path, table in scenario.tables():
        for key, value in table.changed().items():
            needs = key.startswith(stage) or key in _NEEDS[stage]
            if needs and not _says_nothing(key, value, stage):
                because = _BECAUSE.get((stage, key), "")
                yield f"{path}.{key} is set, but there is no [{stage}]{because}. Remove the key."


def _says_nothing(key: str, value: object, stage: str) -> bool:
    """Whether the setting only states what happens anyway."""
    if isinstance(value, Table):
        return not value.changed()
    implied = "loss_probability" if stage == "stage1" else "leave_probability"
    return key == implied and value == 1
