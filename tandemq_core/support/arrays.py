"""Names for arrays, by what they hold."""

import base64
import io
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

signed: Any = np.int64
unsigned: Any = np.uint64  # as an index in compiled code, it is spared the test for a negative one


def packed(value: Any) -> Any:
    """Numbers and arrays, nested in tuples and dicts, as JSON can hold them. An array is text."""
    if isinstance(value, np.ndarray):
        np.save(file := io.BytesIO(), value, allow_pickle=False)
        return base64.b64encode(zlib.compress(file.getvalue(), 1)).decode()
    if isinstance(value, dict):
        return {name: packed(part) for name, part in value.items()}
    if isinstance(value, tuple):
        return [packed(part) for part in value]
    return value.item() if isinstance(value, np.generic) else value


def unpacked(value: Any) -> Any:
    """What `packed` stored, with lists for its tuples."""
    if isinstance(value, str):
        return np.load(io.BytesIO(zlib.decompress(base64.b64decode(value))), allow_pickle=False)
    if isinstance(value, dict):
        return {name: unpacked(part) for name, part in value.items()}
    return [unpacked(part) for part in value] if isinstance(value, list) else value
