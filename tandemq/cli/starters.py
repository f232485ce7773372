"""The commands that help to write a scenario."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from tandemq import examples
from tandemq.cli.options import option
from tandemq.cli.repeats import refusing_repeats
from tandemq.cli.running import printing, refusals, tell
from tandemq.text.characters import printable
from tandemq_core.support import files

Destination = Annotated[Path | None, option("--output", "FILE", "Write here, not to the screen.")]


@refusing_repeats
def example(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help=", ".join(examples.FILES), show_default=False),
    ] = None,
    output: Destination = None,
) -> None:
    """List the built-in scenarios, or print one to start from.

    Example: tandemq example parcels --output mine.toml
    """
    width = max(map(len, examples.FILES))
    listing = "".join(f"{name:{width}}  {examples.summary(name)}\n" for name in examples.FILES)
    with refusals():
        _put(listing if name is None else examples.file_of(name).read_text("utf-8"), output)


@refusing_repeats
def schema(output: Destination = None) -> None:
    """Print a JSON Schema, with which editors complete scenario files.

    Example: tandemq schema --output tandemq.schema.json
    """
    from tandemq_core.scenario.schema import schema

    with refusals():
        _put(json.dumps(schema(), indent=2) + "\n", output)


def _put(text: str, output: Path | None) -> None:
    if output:
        files.require_writable(output)
        if backup := files.backed_up(output, text):
            tell(f"What {output} held is kept in {backup}.")
        files.write(output, text)
        return
    with printing():
        if sys.stdout.isatty():
            sys.stdout.write(printable(text, sys.stdout.encoding))
        else:  # a file, which is UTF-8 whatever the locale
            sys.stdout.buffer.write(text.encode())
