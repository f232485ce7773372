"""A sparse matrix as short pieces of its diagonals or its one column, for vector instructions.

A queue's moves lie on a few diagonals. A matrix with none gets a strip for each entry.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.linalg.lanes import LANES, lanes_of, load, multiply_add, spread, store, summed
from tandemq_core.support.arrays import Floats, Indices, signed, unsigned
from tandemq_core.support.jit import inlined

COLUMN = -1  # in place of a width: every lane leads to the one target


class Strips(NamedTuple):
    """In each, the place source + k leads to target + k at rates[k]. They are in order of target.

    `width` is 0, but for the last of the strips with one target: there it is the lanes they fill.
    """

    source: NDArray[np.int32]
    target: NDArray[np.int32]
    width: NDArray[np.int32]
    rates: Floats  # (strips, LANES)


def strips_of(
    context: Indices, source: Indices, target: Indices, rate: Floats
) -> tuple[Strips, Indices]:
    """Pack each context's matrix into strips. Gives them, and their contexts in rising order."""
    is_column = not target.any()
    lane = (source if is_column else target) % LANES
    keys = np.array([source - lane, target if is_column else target - lane, context])
    order = np.lexsort(keys)
    keys, lane = keys[:, order], lane[order]
    changes = np.diff(keys, prepend=-LANES) != 0
    opens_strip, opens_target = changes.any(axis=0), changes[1:].any(axis=0)
    strip, count = np.cumsum(opens_strip) - 1, int(opens_strip.sum())
    rates = np.bincount(strip * LANES + lane, rate[order], count * LANES).astype(float)
    width = np.zeros(count, np.int32)
    if count:
        filled = np.maximum.reduceat(lane, np.flatnonzero(opens_target)) + 1
        width[strip[np.roll(opens_target, -1)]] = COLUMN if is_column else filled
    first, own, contexts = keys[:, opens_strip]
    strips = Strips(first.astype(np.int32), own.astype(np.int32), width, rates.reshape(-1, LANES))
    return strips, contexts


def with_margins(x: Floats) -> Floats:
    """Copy x between zeros, since a strip's empty lanes may read beyond either end."""
    return np.pad(np.asarray(x, float), LANES)[LANES:-LANES]


@inlined
def add_product(
    out: Floats, new: int, factor: float, x: Floats, old: int, strips: Strips, first: int, last: int
) -> None:
    """out[new:] += factor · x[old:] · A, where A is the strips from first to last."""
    total = spread(0.0)
    for at in range(unsigned(first), unsigned(last)):
        part = load(x, old + strips.source[at], LANES)
        total = multiply_add(lanes_of(strips.rates, signed(at)), part, total)
        if strips.width[at]:
            place, width = new + strips.target[at], strips.width[at]
            if width == COLUMN:
                out[unsigned(place)] += factor * summed(total)
            else:
                added = multiply_add(spread(factor), total, load(out, place, width))
                store(out, place, width, added)
            total = spread(0.0)
