"""Whether the order of a log's sizes matters to a queue. A law draws each size afresh."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tandemq_core.logs import DurationLog, LogOptions, read_arrivals
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError

_LOADS = np.array([0.3, 0.5, 0.7, 0.85])
_SHUFFLES = 20
_LONGEST = 100_000  # rows
_FEWEST = 200
_APART = 1.2  # a factor between the mean waits


def doubts(data: Any, log: DurationLog, reading: LogOptions, seed: int) -> Iterator[str]:
    """One server works through the sizes as they came, and again with the sizes shuffled."""
    gaps, sizes = (column[:_LONGEST] for column in _as_they_came(data, log, reading))
    if len(sizes) < _FEWEST or not (np.ptp(sizes) and gaps.any()):
        return
    rng = np.random.default_rng(seed)
    logged = _log_waits(gaps, sizes)
    shuffled = np.array([_log_waits(gaps, rng.permutation(sizes)) for _ in range(_SHUFFLES)])
    excess = logged - shuffled.mean(axis=0)
    excess[np.abs(excess) < 5 * shuffled.std(axis=0, ddof=1)] = 0
    worst = np.abs(excess).argmax()
    if abs(excess[worst]) > np.log(_APART):
        yield (
            f"The order of the sizes matters, and a law forgets it: at a load of {_LOADS[worst]},"
            f" the log's own order gives {np.exp(excess[worst]):.2g} times the mean wait of a"
            " shuffled one. Replay the log with its sizes: `fit arrivals --replay --size-column`."
        )


def _as_they_came(data: Any, log: DurationLog, reading: LogOptions) -> tuple[Floats, Floats]:
    """Gaps and sizes. Without timestamps, the rows are taken to come evenly."""
    try:
        others = reading.model_copy(update={"column": None})
        arrivals = read_arrivals(data, others, None, log.reading.columns[0])
    except InputError:
        arrivals = None
    if arrivals is None or arrivals.sizes is None or not arrivals.unit:
        return np.ones(len(log.values)), log.values
    return np.diff(arrivals.times, prepend=arrivals.times[0]), arrivals.sizes


def _log_waits(gaps: Floats, sizes: Floats) -> Floats:
    """The logarithm of the mean wait at each load, by Lindley's recursion.

    A twentieth of a service is added, so that waits which nobody feels do not count.
    """
    work = np.outer(_LOADS, sizes[:-1] / sizes.mean())
    walk = np.cumsum(work - gaps[1:] / gaps.mean(), axis=1)
    waits = walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0)
    return np.asarray(np.log(waits.mean(axis=1) / _LOADS + 0.05))
