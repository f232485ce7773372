"""The options that commands share, declared once. A command takes each group as one argument."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tandemq.cli.paths import WRITTEN, Written, protect, protect_with_logs
from tandemq.display.files import write
from tandemq_core.support.errors import InputError

if TYPE_CHECKING:
    from tandemq_core.scenario.model import Scenario


class Group:
    """A dataclass whose fields are options of the command line."""


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


class Engine(StrEnum):
    auto = "auto"
    compiled = "compiled"
    simpy = "simpy"


def option(name: str, metavar: str | None, help: str, panel: str | None = None) -> Any:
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
    quiet: Annotated[bool, option("--quiet", None, "No progress, and no notes.", OUTPUT)] = False


RUN = "Simulation"


@dataclass(frozen=True)
class RunFlags(Group):
    """How to simulate."""

    engine: Annotated[
        Engine | None, option("--engine", None, "Default: auto, compiled wherever it can be.", RUN)
    ] = None
    seed: Annotated[int | None, option("--seed", "N", "Default: 1.", RUN)] = None
    replications: Annotated[
        int | None, option("--replications", "N", "Independent runs. Default: 32 or more.", RUN)
    ] = None
    horizon: Annotated[
        str | None, option("--horizon", "T", 'Time observed in each: 500, or "2 h".', RUN)
    ] = None
    warmup: Annotated[
        str | None,
        option("--warmup", "T|auto", "Time discarded first; 0 starts empty. Default: auto.", RUN),
    ] = None
    precision: Annotated[
        str | None,
        option("--precision", "SHARE", "Run until this relative half-width: 0.01 or 1%.", RUN),
    ] = None
    measures: Annotated[
        list[str] | None,
        option(
            "--measure",
            "NAME",
            "Lead with it, as in time_to_done_p99; --precision applies to it. Repeatable.",
            RUN,
        ),
    ] = None
    time_limit: Annotated[
        str | None, option("--time-limit", "SECONDS", "Stop then, with what there is.", RUN)
    ] = None
    confidence: Annotated[
        str | None, option("--confidence", "SHARE", "Default: 0.95; 0.99 in validate.", RUN)
    ] = None
    plain: Annotated[bool, option("--plain", None, "Use no control variates.", RUN)] = False
    workers: Annotated[int | None, option("--workers", "N", "Default: one a core.", RUN)] = None
    scheduler: Annotated[
        str | None, option("--scheduler", "ADDRESS", "Work on this Dask cluster.", RUN)
    ] = None

    @contextmanager
    def keywords(self) -> Iterator[dict[str, Any]]:
        """The options that were given, as the library takes them; a cluster stays connected."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        given |= {"engine": self.engine and self.engine.value}
        given |= {name: _share(name, given[name]) for name in ("precision", "confidence")}
        address = given.pop("scheduler")
        given = {name: value for name, value in given.items() if value not in (None, [])}
        if address is None:
            yield given
            return
        from tandemq.studies.work.cluster import connect

        with connect(address) as executor:
            yield given | {"executor": executor}


def _share(name: str, text: str | None) -> float | None:
    if text is None:
        return None
    number = text.strip().removesuffix("%")
    try:  # in decimals, so that 1.1% is the same float as 0.011
        return float(Decimal(number) / (100 if "%" in text else 1))
    except ArithmeticError:
        raise InputError(
            f"--{name} is {text!r}, and must be a share, such as 0.05 or 5%."
        ) from None
