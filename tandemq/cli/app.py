"""The list of commands."""

from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from tandemq import __version__
from tandemq.cli import engines, fit, questions, starters, studies

QUESTIONS = {
    "What is the model of my system?": ("fit", "example", "describe", "schema"),
    "How does it perform, and why?": ("simulate", "solve", "explain"),
    "How much load, how many servers, which settings?": ("optimize", "staff", "sweep", "compare"),
    "Are these numbers right?": ("validate",),
}


class ByQuestion(TyperGroup):
    """Lists the commands in --help under the question that each answers."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for question, names in QUESTIONS.items():
            formatter.write(f"\n{question}\n")
            with formatter.indentation():
                formatter.write_dl(
                    [
                        (name.ljust(width), self.commands[name].get_short_help_str(200))
                        for name in names
                    ]
                )


app = typer.Typer(
    cls=ByQuestion,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tandemq {__version__}")
        raise typer.Exit


@app.callback()
def tandemq(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate, solve and validate two-stage queues with group service.

    Example: tandemq validate parcels
    """


for function in (
    engines.solve,
    engines.simulate,
    engines.validate,
    studies.sweep,
    studies.optimize,
    studies.compare,
    questions.staff,
    questions.explain,
    engines.describe,
    starters.example,
    starters.schema,
):
    app.command()(function)
app.add_typer(fit.app, name="fit")
