"""SciPy's `milp`, without the line that its HiGHS sometimes prints into a command's JSON."""

import ctypes
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from scipy import optimize

_STRAY = re.compile(rb"Highs\w+::.*\n")
_STDOUT = 1
_C = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
_diverting = threading.Lock()


def milp(*arguments: Any, **keywords: Any) -> Any:
    with _diverting, _filtered_output():
        return optimize.milp(*arguments, **keywords)


@contextmanager
def _filtered_output() -> Iterator[None]:
    """Hold back standard output, and then pass on all but the stray lines."""
    try:
        usual, held = open(os.dup(_STDOUT), "wb"), tempfile.TemporaryFile()  # noqa: SIM115
    except OSError:  # no standard output, or nowhere to write
        yield
        return
    with usual, held:
        os.dup2(held.fileno(), _STDOUT)
        try:
            yield
        finally:
            _C.fflush(None)  # or the line would come out at the exit
            os.dup2(usual.fileno(), _STDOUT)
            held.seek(0)
            usual.write(_STRAY.sub(b"", held.read()))
