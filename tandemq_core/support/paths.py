"""Where a user's path leads. Readers and writers both ask here, so they cannot disagree."""

import os
from pathlib import Path

from tandemq_core.support.errors import InputError

Location = str | os.PathLike[str]


def located(path: Location) -> Path:
    """The path to open: `~` is the home folder. Links and `..` are left to the system."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{path!r:.80} is not a path.")
    return Path(os.path.expanduser(path))
