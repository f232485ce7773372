"""Compilation with Numba, cached so that a stale kernel can never run."""

import ast
import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from tandemq_core.support.progress import COMPILING, report

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    # Numba watches only the function's own file. The cache is filed under the qualified name,
    # so a digest there covers the files that it imports too.
    function.__qualname__ += "_" + _digest(function.__module__)
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, AttributeError):  # nowhere to write, or NUMBA_DISABLE_JIT
        compiled.enable_caching()
    return cast(F, compiled)


def inlined(function: F) -> F:
    """Compile a function that only compiled code calls, and that allocates no arrays.

    Without reference counting and Python wrappers, it is quick to compile and free to call.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", forceinline=True, **options)(function))


@cache
def _digest(module: str) -> str:
    """A hash of the module's source, and of every module that it draws on in its package."""
    package = module.partition(".")[0]
    reached, waiting = set(), [module, __name__]
    while waiting:
        name = waiting.pop()
        if name not in reached:
            reached.add(name)
            waiting += [other for other in _imports(name) if other.partition(".")[0] == package]
    return hashlib.sha256(b"".join(map(_source, sorted(reached)))).hexdigest()[:12]


@cache
def _imports(module: str) -> list[str]:
    def names() -> Iterator[str]:
        for node in ast.parse(_source(module)).body:
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    inner = f"{node.module}.{alias.name}"
                    yield inner if inner in sys.modules else str(node.module)

    return [name for name in names() if name in sys.modules]


def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()


class _Announcer(event.Listener):
    def on_start(self, event: Any) -> None:
        report(COMPILING)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
