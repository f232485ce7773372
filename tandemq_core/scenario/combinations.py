"""Keys that conflict, or have no clear meaning together.

docs/scenarios.md lists the same.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from tandemq_core.scenario.arrivals import AnyArrivals
from tandemq_core.scenario.classes import CustomerClass, logged_classes
from tandemq_core.scenario.contents import Continuous
from tandemq_core.scenario.groups import GroupLaw
from tandemq_core.scenario.stages import Stage1, Stage2, as_table
from tandemq_core.scenario.tables import Table, shown, suggestion
from tandemq_core.support import limits

Classes = tuple[CustomerClass, ...]
Tables = Sequence[tuple[str, Table]]  # a scenario's, with their dotted keys

OF_CONTINUOUS = ("output", "output_column", "memory", "ttft", "tpot")
_OF_CLOSED_GROUPS = (
    "min_group", "max_wait", "delivery", "turnaround", "group_by", "departures", "group_cost",
)  # fmt: skip


def of_discipline(stage: Stage2, tables: Iterable[tuple[str, Table]]) -> Iterator[str]:
    """Continuous batching has keys of its own, and no use for those that form closed groups."""
    for path, table in tables:
        if isinstance(table, Continuous) and path != "stage2.service":
            yield f"{path} is continuous, which only stage2.service can be."
        for key in _OF_CLOSED_GROUPS if stage.is_continuous else OF_CONTINUOUS:
            if key not in table.model_fields_set or table.changed().get(key) is None:
                continue
            if not stage.is_continuous:
                yield f'{path}.{key} needs a stage2.service of the kind "continuous".'
            elif (key, getattr(table, key)) != ("min_group", 1):
                yield (
                    f"{path}.{key} has no meaning under continuous batching, where customers join"
                    " and leave one by one. Remove the key."
                )
        if stage.is_continuous and getattr(table, "max_size", None) and dict(table)["max_size"] % 1:
            yield f"{path}.max_size counts the tokens of a step, and must be a whole number."


def of_shares(classes: Classes, sources: Mapping[int, AnyArrivals]) -> Iterator[str]:
    """Each class needs a share, unless a trace names the classes; and then it may name no other."""
    logs = {stage: source.logged_classes for stage, source in sources.items()}
    for number, kind in enumerate(classes, 1):
        if kind.share is None and not any(logs.values()):
            yield f"classes[{number}].share is missing."
    for stage, labels in logs.items():
        key = "arrivals" if stage == 1 else "stage2.arrivals"
        names = labels.names if labels else ()
        known = zip(names, logged_classes(classes, names), strict=True)
        if unknown := [name for name, number in known if number is None]:
            others = f", and {len(unknown) - 1:,} more" if unknown[1:] else ""
            hint = f" {suggestion(unknown[0], (kind.name for kind in classes))}" if classes else ""
            yield (
                f"{key}.class_column holds the class {shown(unknown[0])}{others}, which the"
                f" scenario lacks. Add it to [[classes]], or leave its rows out with {key}.where."
                f"{hint}"
            )


def of_groups(classes: Classes, stage: Stage2) -> Iterator[str]:
    """A class's own law and limits of a group."""
    for number, kind in enumerate(classes, 1):
        own, path = kind.stage2, f"classes[{number}].stage2"
        given = [key for key in ("service", "min_group", "max_group") if dict(own)[key]]
        if not stage.group_by:
            yield from (
                f'{path}.{key} needs stage2.group_by = "class", or its groups would hold other'
                " classes too."
                for key in given
            )
            continue
        least = max(as_table(own.min_group or 1))
        for key, most in (f"{path}.max_group", own.max_group), ("stage2.buffer", stage.buffer):
            if most and least > most:
                yield (
                    f"{path}.min_group is {least}, above {key} ({most}). Lower one or raise the"
                    " other."
                )
        largest = max(stage.limited(own, pool).largest_group for pool in stage.pools)
        if isinstance(own.service, GroupLaw) and own.service.largest < largest:
            yield (
                f"{path}.service covers groups of up to {own.service.largest}. Extend the law, or"
                f" set {path}.max_group to that or less."
            )


def of_fleets(first: Stage1, second: Stage2, tables: Tables) -> Iterator[str]:
    """A fleet's names are a measure's, and its numbers are its own."""
    for name in {pool.name for pool in first.fleet} & {pool.name for pool in second.fleet}:
        yield (
            f"stage1.fleet and stage2.fleet both have an entry named {name!r}. Rename one, since"
            " fleet_busy goes by the name."
        )
    for number, stage in enumerate((first, second), 1):
        for path, table in tables if stage.fleet else ():
            if dict(table).get(f"stage{number}_servers") is not None:
                yield (
                    f"{path}.stage{number}_servers cannot be combined with stage{number}.fleet: it"
                    " does not say which of the servers it means. Remove one of them."
                )


def of_routing(classes: Classes, stage: Stage2, tables: Tables) -> Iterator[str]:
    """What a queue for each server leaves without a meaning."""
    if not stage.is_routed:
        return
    if stage.when_full == "block" and stage.buffer:
        yield (
            'stage2.when_full = "block" cannot be combined with stage2.routing: it does not say for'
            " which queue a blocked customer waits. Remove one of them, or stage2.buffer."
        )
    for path, table in tables:
        if len(as_table(dict(table).get("min_group") or 1)) > 1:
            yield (
                f"{path}.min_group is a table by the number of free servers, and under"
                " stage2.routing a queue has one server. Give one number."
            )
    lines = sum(pool.most for pool in stage.pools) * max(len(classes), 1)
    if lines > limits.LINES:
        yield (
            f"stage2.routing makes {lines:,} lines, one for each server and class, above the limit"
            f" of {limits.LINES:,}."
        )
