"""A digest of a user's functions: their code, and every value that the code can reach.

Equal digests mean that the functions do the same. Where that cannot be known, the digest is new
each time. Pickle would not do, as it stores a function by its name alone.
"""

import dis
import hashlib
import importlib
import secrets
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

MOST_OBJECTS = 2_000_000
# These are known by name. The code and the variables of any other module are followed.
LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "pandas", "tandemq", "tandemq_core", "sim"}
# Code that uses one of these names may depend on what no variable holds.
OUTSIDE = {"argv", "environ", "getenv", "open", "read_text", "read_bytes", "globals", "eval"}

_PLAIN = (type(None), bool, int, float, complex, str, type(Ellipsis))
# Every SciPy distribution holds NumPy's global generator, from which no seeded run draws.
_GLOBAL_GENERATOR = getattr(np.random.random_sample, "__self__", None)


def function_digest(functions: Any) -> str:
    """A hash of what these functions compute: their code, and the values that it reads."""
    digest = hashlib.sha256()
    try:
        for token in _tokens(functions):
            digest.update(b"%d:" % len(token) + token)
    except Exception:  # such as a lock or an open file, whose state cannot be read
        return secrets.token_hex(8)
    return digest.hexdigest()[:16]


def _tokens(root: Any) -> Iterator[bytes]:
    """All that `root` reaches, depth first. An object that comes again is given by its number."""
    stack = [root]
    seen: dict[int, tuple[int, Any]] = {}  # it holds each object, so that no id is used twice
    for _ in range(MOST_OBJECTS):
        if not stack:
            return
        value = stack.pop()
        if type(value) in _PLAIN:
            yield ascii(value).encode()
        elif type(value) is bytes:
            yield b"bytes " + value
        elif id(value) in seen:
            yield b"object %d" % seen[id(value)][0]
        else:
            if type(value) is not tuple:  # Python may or may not share equal tuples
                seen[id(value)] = len(seen), value
            parts = _parts(value)
            yield f"{type(value).__name__} of {len(parts)}".encode()
            stack += parts
    raise ValueError("The functions reach too many objects.")


def _parts(value: Any) -> list[Any]:
    """The values that say what this one is."""
    if type(value) in (tuple, list):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if type(value) in (set, frozenset):
        return sorted(value, key=repr)
    if value is _GLOBAL_GENERATOR:
        return []
    match value:
        case CodeType():
            arguments = value.co_varnames, value.co_argcount, value.co_kwonlyargcount
            return [value.co_code, value.co_consts, value.co_names, arguments]
        case FunctionType():
            return _function_parts(value)
        case MethodType():
            return [value.__func__, value.__self__]
        case ModuleType():
            return [value.__name__] if _is_library(value.__name__) else _attributes(value)
        case type() if _is_library(value.__module__) and _is_importable(value):
            return [value.__module__, value.__qualname__]
        case type():
            return [value.__qualname__, value.__bases__, *_attributes(value)]
        case staticmethod() | classmethod():
            return [value.__func__]
        case property():
            return [value.fget, value.fset]
        case cached_property():
            return [value.func]
    return _state(value)


def _function_parts(function: FunctionType) -> list[Any]:
    """Even a library's function may be a wrapper, which holds the user's in its closure."""
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable has no value yet
            parts.append(cell.cell_contents)
    if not _is_library(function.__globals__.get("__name__")):
        parts += _globals_read(function.__code__, function.__globals__)
    return parts


def _globals_read(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """The global variables and the modules that the code reads, in its inner functions too."""
    if OUTSIDE.intersection(code.co_names):
        raise ValueError("The code reads a file or the environment.")
    for instruction in dis.get_instructions(code):
        name = instruction.argval
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in namespace:
            yield name, namespace[name]
        elif instruction.opname == "IMPORT_NAME" and not _is_library(name):
            yield importlib.import_module(name)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant, namespace)


def _attributes(owner: type | ModuleType) -> list[Any]:
    """Those of a class or a module, less what Python keeps there for itself."""
    return [
        (name, value)
        for name, value in vars(owner).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
    ]


def _state(value: Any) -> list[Any]:
    """What pickle would store of an object."""
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):  # only its name, as of a built-in or a cached function
        module = getattr(value, "__module__", None)
        return [module, reduced, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in LIBRARIES


def _is_importable(kind: type) -> bool:
    """False for a class that a library made for the user, as `make_dataclass` does."""
    return kind.__module__ == "builtins" or hasattr(sys.modules.get(kind.__module__), kind.__name__)
