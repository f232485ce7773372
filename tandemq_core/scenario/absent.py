"""Settings that make no sense without a stage that the scenario leaves out."""

from collections.abc import Callable, Collection, Iterable, Iterator

from tandemq_core.scenario.tables import Table

Tables = Callable[[], Iterable[tuple[str, Table]]]  # lists a scenario's, with their dotted keys

# Besides these, a key needs the stage that its name mentions.
_NEEDS = {
    "stage1": ("leave_probability", "loss_probability", "when_full", "server1_cost"),
    "stage2": (
        "leave_probability",
        "loss_probability",
        "place_cost",
        "server2_cost",
        "min_group",
        "group_cost",
    ),
}
_BECAUSE = {
    ("stage1", "loss_probability"): " for a customer to return to",
    ("stage1", "when_full"): " at which a customer could be blocked",
    ("stage2", "leave_probability"): ", so all leave after stage 1",
}


def mistakes(stages: Collection[int], tables: Tables) -> Iterator[str]:
    """A sentence for each setting that needs a stage which is not among `stages`."""
    if not stages:
        yield "stage1 and stage2 are both missing. Give at least one."
        return
    for stage in {1, 2} - {*stages}:
        yield from _needing(f"stage{stage}", tables)


def _needing(stage: str, tables: Tables) -> Iterator[str]:
    for path, table in tables():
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
