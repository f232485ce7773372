"""The sides of a comparison: scenarios with their labels, and variants of the first."""

from collections.abc import Mapping, Sequence
from typing import Any

from tandemq.problem.values import split
from tandemq.text.values import spelt
from tandemq_core.scenario.edits import undoes
from tandemq_core.scenario.files import parse_value
from tandemq_core.scenario.model import Scenario, require_scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

Variant = str | Mapping[str, Any]


def labelled(given: Sequence[Scenario | Mapping[str, Scenario]]) -> dict[str, Scenario]:
    """The scenarios by label: the user's, their names, or else their numbers."""
    scenarios: list[Any] = list(given)
    labels = [getattr(scenario, "name", None) or "" for scenario in given]
    if len(given) == 1 and isinstance(given[0], Mapping):
        labels, scenarios = [str(label) for label in given[0]], list(given[0].values())
    if "" in labels or len(set(labels)) < len(labels):
        labels = [f"scenario {number}" for number in range(1, len(scenarios) + 1)]
    for scenario in scenarios:
        require_scenario(scenario)
    if len(units := {scenario.time_unit for scenario in scenarios} - {None}) > 1:
        raise InputError(
            f"The scenarios have different units of time ({', '.join(sorted(units))}),"
            " so their measures cannot be subtracted. Write them in one."
        )
    return dict(zip(labels, scenarios, strict=True))


def with_variants(
    sides: dict[str, Scenario], variants: Sequence[Variant] | Variant
) -> dict[str, Scenario]:
    """The scenarios by label, followed by each variant of the first."""
    several = isinstance(variants, Sequence) and not isinstance(variants, str)
    given: Sequence[Any] = variants if several else [variants]  # type: ignore[assignment]
    extended = dict(sides)
    for variant in given if sides and variants is not None else ():
        if isinstance(variant, Mapping) and variant:
            changes = variant
            label = "; ".join(f"{key}={spelt(value)}" for key, value in variant.items())
        else:
            changes = changes_of(str(variant))
            label = variant.strip()
        if label in extended:
            raise InputError(f"{option('variant')} {shown(label)} is given twice. Keep one.")
        try:
            extended[label] = next(iter(sides.values())).replace(changes)
        except InputError as error:
            raise InputError(f"{option('variant')} {shown(label)}: {error}") from None
    return extended


def changes_of(text: str) -> dict[str, Any]:
    """Read KEY=VALUE pairs that are parted by semicolons."""
    place = f"{option('variant')} {shown(text)}"
    changes: dict[str, Any] = {}
    for setting in [part for part in split(text, ";") if part] or [""]:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise InputError(
                f'{place} needs KEY=VALUE, as in "stage2.max_wait=10; stage2.min_group=6".'
            )
        if undone := next((earlier for earlier in changes if undoes(key, earlier)), None):
            raise InputError(f"{place}: {key} would undo the {undone} before it. Keep one.")
        try:
            changes[key] = parse_value(value)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    return changes
