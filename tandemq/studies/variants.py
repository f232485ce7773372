"""Variants of a scenario, each given by its changes."""

from collections.abc import Mapping, Sequence
from typing import Any

from tandemq.studies.grid import split
from tandemq.studies.points import spelt
from tandemq_core.scenario.edits import undoes
from tandemq_core.scenario.files import parse_value
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

Variant = str | Mapping[str, Any]


def with_variants(
    sides: dict[str, Scenario], variants: Sequence[Variant] | Variant
) -> dict[str, Scenario]:
    """The scenarios by label, followed by each variant of the first."""
    several = isinstance(variants, Sequence) and not isinstance(variants, str)
    given: Sequence[Any] = variants if several else [variants]  # type: ignore[assignment]
    found = dict(sides)
    for variant in given if sides and variants is not None else ():
        if isinstance(variant, Mapping) and variant:
            changes = variant
            label = "; ".join(f"{key}={spelt(value)}" for key, value in variant.items())
        else:
            changes = changes_of(str(variant))
            label = variant.strip()
        if label in found:
            raise InputError(f"{option('variant')} {shown(label)} is given twice. Keep one.")
        try:
            found[label] = next(iter(sides.values())).replace(changes)
        except InputError as error:
            raise InputError(f"{option('variant')} {shown(label)}: {error}") from None
    return found


def changes_of(text: str) -> dict[str, Any]:
    """KEY=VALUE pairs, parted by semicolons."""
    place = f"{option('variant')} {shown(text)}"
    changes: dict[str, Any] = {}
    for setting in [one for one in split(text, ";") if one] or [""]:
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
