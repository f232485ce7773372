"""Limits on the threads of BLAS, which spin and waste the cores when the matrices are small."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, cast


def blas_threads(threads: int | None) -> AbstractContextManager[Any]:
    """Limit the BLAS libraries that are loaded. None leaves them as they are.

    The limit may be the whole process's: whoever starts work on several threads sets it first.
    """
    controller = _controller(with_scipy="scipy.linalg" in sys.modules)
    return cast(AbstractContextManager[Any], controller.limit(limits=threads, user_api="blas"))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or a decorator for work on small matrices, with NumPy or with SciPy."""
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must load to be limited)

    with blas_threads(1):
        yield


@cache
def _controller(with_scipy: bool) -> Any:
    """Finding the libraries is slow, so it is repeated only once SciPy has added its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
