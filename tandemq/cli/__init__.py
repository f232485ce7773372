"""The tandemq command. Nothing heavy is imported until a command needs it."""

import sys

CRASHED = 70


def main() -> None:
    from tandemq.cli.interrupts import INTERRUPTED, watch_for_interrupt

    try:
        watch_for_interrupt()
        from tandemq.cli.app import app

        app(prog_name="tandemq")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception:
        # A fault of ours. Python's own status for that, 1, would read as a disagreement.
        sys.excepthook(*sys.exc_info())
        sys.exit(CRASHED)
    except SystemExit as end:
        # Typer answers a closed pipe with 1, which here would mean a disagreement.
        if not isinstance(end.__context__, BrokenPipeError):
            raise
