"""The errors that tandemq raises. Each says where, what, and what to do."""

from typing import Any


class TandemqError(Exception):
    """Any refusal or failure of ours. The command ends with `exit_status`."""

    exit_status = 2


class InputError(TandemqError, ValueError):
    """A scenario, a log or an option is wrong."""


class WrongKeyError(InputError):
    """The mistake lies in a key of a scenario, so no other value would mend it."""


class UnstableError(TandemqError):
    """The system has no steady state."""


class TooLargeError(TandemqError):
    """The work is past a stated limit, or would not fit in memory."""


class UnsupportedError(TandemqError):
    """The scenario is valid, and the chosen engine cannot handle it."""


class NoAnswerError(TandemqError):
    """The work ended without a number that can be trusted."""

    exit_status = 3


class NotWrittenError(InputError):
    """A result could not be written where it was asked for. It is kept as `result`."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class DoubtWarning(UserWarning):
    """A result came with a reason not to trust it."""
