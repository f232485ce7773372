"""Names for arrays, by what they hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

signed: Any = np.int64
unsigned: Any = np.uint64  # as an index in compiled code, it is spared the test for a negative one
