"""The tandemq command. Nothing heavy is imported until a command needs it."""

import sys


def main() -> None:
    from tandemq.cli.interrupts import INTERRUPTED, watch_for_interrupt

    try:
        watch_for_interrupt()
        from tandemq.cli.app import app

        app(prog_name="tandemq")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
