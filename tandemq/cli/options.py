"""The options that commands share, declared once. A command takes each group as one argument."""

import inspect
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast, get_args, get_origin

import typer

from tandemq.cli.paths import WRITTEN, Written, protect, protect_with_logs
from tandemq.options import Flag, StudyKeywords, options_in
from tandemq_core.support.errors import InputError
from tandemq_core.support.files import write

if TYPE_CHECKING:
    from tandemq_core.scenario.model import Scenario


class Group:
    """A dataclass whose fields are options of the command line."""


class Format(StrEnum):
    """The values of --format."""

    table = "table"
    json = "json"
    csv = "csv"


def option(name: str, metavar: str | None, help: str, panel: str | None = None) -> Any:
    """Typer's mark of an option."""
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


@dataclass(frozen=True)
class Source(Group):
    """A scenario, and changes to it."""

    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="A TOML or JSON file, a stored result, or an example such as parcels.",
            show_default=False,
        ),
    ]
    settings: Annotated[
        list[str] | None,
        option("--set", "KEY=VALUE", "Change a key, as in stage2.servers=6. Repeatable."),
    ] = None

    def load(self, name: str | None = None) -> "Scenario":
        """The scenario with its changes; or another file or example, with the same changes."""
        from tandemq.examples import FILES, file_or_example
        from tandemq_core.scenario.files import logs_named, parse_settings

        name = self.scenario if name is None else name
        changes = parse_settings(self.settings or ())
        protect_with_logs(name if name not in FILES or os.path.isfile(name) else FILES[name])
        scenario = file_or_example(name, changes)
        protect(logs_named(scenario))
        return scenario


OUTPUT = "Output"


@dataclass(frozen=True)
class Output(Group):
    """Where the result goes. Every command that returns a result has these."""

    format: Annotated[
        Format | None,
        option("--format", None, "Default: by the suffix of --output, or else table.", OUTPUT),
    ] = None
    output: Annotated[
        Path | None, option("--output", "FILE", "Write here, not to the screen.", OUTPUT), WRITTEN
    ] = None
    report: Annotated[
        Path | None,
        option("--report", "FILE.html", "Also write a web page.", OUTPUT),
        Written(lambda result, path: write(path, result.to_html())),
    ] = None
    everything: Annotated[
        bool, option("--all", None, "Show every measure, with the paper's symbols.", OUTPUT)
    ] = False
    quiet: Annotated[bool, option("--quiet", None, "No progress, and no notes.", OUTPUT)] = False


_FLAG_NAMES = {"measures": "measure", "executor": "scheduler"}  # where it is not the keyword's
_SHARES = ("precision", "confidence")


class Flags(Group):
    """The flags of some tables in tandemq/options.py. A subclass names each with its panel."""

    def __init_subclass__(cls, panels: Mapping[type, str | None]) -> None:
        parameters = {
            name: _parameter(name, entry.flag, panel)
            for table, panel in panels.items()
            for name, (_, entry) in options_in(table).items()
            if entry.flag
        }
        cls.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]

    def __init__(self, **values: Any) -> None:
        self.given = given(**values)


def given(**values: Any) -> dict[str, Any]:
    """The values of the flags that the user gave."""
    return {
        name: value.value if isinstance(value, StrEnum) else value
        for name, value in values.items()
        if value not in (None, [])
    }


def _parameter(keyword: str, flag: Flag, panel: str | None) -> inspect.Parameter:
    kind = flag.kind
    if get_origin(kind) is Literal:
        kind = cast(Any, StrEnum)(keyword, get_args(kind))
    name = "--" + _FLAG_NAMES.get(keyword, keyword).replace("_", "-")
    annotation = Annotated[kind | None, option(name, flag.metavar, flag.help, panel)]  # type: ignore[valid-type]
    return inspect.Parameter(
        keyword, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _share(name: str, text: str) -> float:
    number = text.strip().removesuffix("%")
    try:  # in decimals, so that 1.1% is the same float as 0.011
        return float(Decimal(number) / (100 if "%" in text else 1))
    except ArithmeticError:
        raise InputError(
            f"--{name} is {text!r}, and must be a share, such as 0.05 or 5%."
        ) from None


class RunFlags(Flags, panels={StudyKeywords: "Simulation"}):
    """How to simulate."""

    @contextmanager
    def keywords(self) -> Iterator[dict[str, Any]]:
        """The options that were given, as the library takes them; a cluster stays connected."""
        keywords = dict(self.given)
        keywords |= {name: _share(name, keywords[name]) for name in _SHARES if name in keywords}
        if "executor" not in keywords:
            yield keywords
            return
        from tandemq.evaluate.workers.cluster import connect

        with connect(keywords["executor"]) as executor:
            yield keywords | {"executor": executor}
