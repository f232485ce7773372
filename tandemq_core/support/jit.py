"""Compilation with Numba, cached so that a stale kernel can never run.

`_cache`, `_cache_file`, `_index_path` and `_nrt` are private to Numba, hence the upper bound on its
version.
"""

import ast
import hashlib
import pickle
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.extending import overload

from tandemq_core.support.progress import COMPILING, report

F = TypeVar("F", bound=Callable[..., Any])
_INLINED: dict[str, Any] = {
    "error_model": "numpy",
    "forceinline": True,
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    # Numba watches only the function's own file. The cache is filed under the qualified name,
    # so a digest there covers the files that it imports too.
    function.__qualname__ += "_" + _digest(function.__module__)
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # nowhere to write
        compiled._cache = _Cache(function)  # type: ignore[attr-defined]
    return cast(F, compiled)


def inlined(function: F) -> F:
    """Compile a function that only compiled code calls, and that allocates no arrays.

    Without reference counting and Python wrappers, it is quick to compile and free to call.
    """
    return cast(F, numba.njit(**_INLINED)(function))


def inlined_unless(kind: type, otherwise: object = None) -> Callable[[F], F]:
    """Compile as `inlined` does, but to just `otherwise` where the first argument is a `kind`."""

    def decorate(function: F) -> F:
        @overload(function, jit_options=cast(Any, _INLINED), strict=False)
        def choose(first: Any, *_: Any) -> Any:
            return (lambda *_: otherwise) if first.instance_class is kind else function

        return function

    return decorate


def awaits_caching(function: Any) -> bool:
    """Whether a kernel has yet to be compiled, and another process could cache it for this one."""
    if function.signatures or type(function._cache) is not _Cache:
        return False
    return not function._cache.has_index()


class _Cache(FunctionCache):
    """A cache only saves time. One that is damaged, full or read-only means compiling again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self._cache_file)  # type: ignore[assignment]

    def has_index(self) -> bool:
        return Path(cast(Any, self._cache_file).files._index_path).exists()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()  # or the damaged index would also keep the new code out
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _CheckedFiles:
    """Damaged machine code would crash, or miscount. So each entry has its key and a checksum."""

    def __init__(self, files: Any) -> None:
        self.files = files
        self.flush = files.flush

    def save(self, key: Any, code: Any) -> None:
        entry = dumps((key, code))
        self.files.save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = self.files.load(key) or (None, b"")
        if checksum != zlib.crc32(entry):
            return None
        stored_key, code = pickle.loads(entry)
        return code if stored_key == key else None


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
