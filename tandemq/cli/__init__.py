"""The tandemq command. Nothing heavy is imported until a command needs it."""

import sys

DISAGREED = 1  # also Python's and Typer's own status for a failure, which must never get out
CRASHED = 70


def main() -> None:
    """Run the command line, and exit with its status."""
    try:
        status = _run()
    except BaseException:
        sys.excepthook(*sys.exc_info())
        status = CRASHED
    sys.exit(status)


def _run() -> int | str | None:
    from tandemq.cli.interrupts import INTERRUPTED, give_advice, watch_for_interrupt

    status: int | str | None = 0
    try:
        watch_for_interrupt()
        import typer

        from tandemq.cli.app import app

        app(prog_name="tandemq")
    except KeyboardInterrupt:
        status = INTERRUPTED
    except SystemExit as end:
        if isinstance(end.__context__, BrokenPipeError):
            return 0
        if end.code == DISAGREED and not isinstance(end.__context__, typer.Exit):
            raise
        status = end.code
    if status == INTERRUPTED:
        give_advice()
    return status
