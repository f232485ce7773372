"""The built-in scenarios, each a commented file in this folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandemq_core.support.checks import checked_keywords, nearest, suggestion
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import located

if TYPE_CHECKING:
    from tandemq_core.scenario.model import Scenario

FILES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


@checked_keywords
def example(name: str = "parcels") -> "Scenario":
    """A built-in scenario.

    Args:
        name: "parcels", "food_delivery", "gpu_batching", "lab", "llm_chat" or "llm_serving".

    Example:
        >>> tq.example("parcels").time_unit
        'min'
    """
    from tandemq_core.scenario.files import load

    return load(file_of(name))


def file_of(name: str) -> Path:
    """The path of the built-in scenario of this name."""
    if not isinstance(name, str) or name not in FILES:
        from tandemq_core.scenario.tables import shown

        raise InputError(f"There is no example named {shown(name)}. {suggestion(name, FILES)}")
    return FILES[name]


def summary(name: str) -> str:
    """The first line of the example's file."""
    return file_of(name).read_text("utf-8").partition("\n")[0].removeprefix("# ")


def file_or_example(name: str, changes: Mapping[str, Any] | None = None) -> "Scenario":
    """The scenario that a command line names. A file goes before an example of the same name."""
    from tandemq_core.scenario.files import load
    from tandemq_core.scenario.tables import shown

    if name in FILES and not os.path.isfile(name):
        try:
            return load(FILES[name], changes)
        except InputError as error:
            raise InputError(str(error).replace(str(FILES[name]), name)) from None
    if not (name and os.path.exists(located(name))):
        meant = nearest(name, [*FILES, *map(str, Path().glob("*.toml"))])
        hint = f"Did you mean {meant}?" if meant else f"The examples are {', '.join(FILES)}."
        raise InputError(f"{name or shown(name)}: there is no such file or example. {hint}")
    return load(name, changes)
