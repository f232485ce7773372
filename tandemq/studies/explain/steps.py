"""A step that `explain` tries."""

from typing import Any, NamedTuple


class Step(NamedTuple):
    """One more, or one fewer, of something that is counted."""

    key: str
    value: Any
    words: str
