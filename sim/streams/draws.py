"""Random numbers by name, drawn in blocks."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from sim.events import Records
from sim.streams.centred_draws import NOT_KEPT, CentredDraws

LARGEST_BLOCK = 16_384


class Seed(NamedTuple):
    """One replication's randomness. A pilot run's replications are negative."""

    seed: int
    replication: int
    centred: CentredDraws = NOT_KEPT  # where the streams add theirs

    def rng(self, *source: object) -> np.random.Generator:
        """The generator of one source of randomness, independent of every other."""
        name = "/".join(map(str, (self.seed, self.replication, *source)))
        return np.random.Generator(np.random.SFC64(_Hashed(name)))  # type: ignore[arg-type]

    @property
    def unrecorded(self) -> "Seed":
        """For a second pass over the same draws."""
        return Seed(self.seed, self.replication)


class _Hashed(ISeedSequence):
    """Seeds a generator from a name, several times more cheaply than SeedSequence."""

    def __init__(self, name: str) -> None:
        self.digest = hashlib.sha512(name.encode()).digest()

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.frombuffer(self.digest, np.dtype(dtype).newbyteorder("<"), n_words).astype(dtype)


def block_sizes(first: int, largest: int = LARGEST_BLOCK) -> Iterator[int]:
    """Sizes that double, so that a short run wastes few draws and a long one makes few calls."""
    size = min(first, largest)
    while True:
        yield size
        size = min(2 * size, largest)


def merged(sources: Iterable[Iterator[Records]], dtype: np.dtype[Any]) -> Iterator[Records]:
    """Streams of records in order of time, as one. A last record at infinity closes it."""
    heads = {source: np.empty(0, dtype) for source in sources}
    while True:
        for source in list(heads):
            while source in heads and not len(heads[source]):
                if (block := next(source, None)) is None:
                    del heads[source]
                else:
                    heads[source] = block
        if not heads:
            break
        known_until = min(head["time"][-1] for head in heads.values())
        parts = []
        for source, head in heads.items():
            cut = len(head) if len(heads) == 1 else head["time"].searchsorted(known_until, "right")
            parts.append(head[:cut])
            heads[source] = head[cut:]
        yield parts[0] if len(parts) == 1 else in_time_order(parts)
    closing = np.zeros(1, dtype)
    closing["time"] = np.inf
    yield closing


def in_time_order(parts: list[Records]) -> Records:
    # As raw bytes, records are copied many times faster than field by field.
    dtype = parts[0].dtype
    raw = np.concatenate([part.view(f"V{dtype.itemsize}") for part in parts])
    return raw.take(raw.view(dtype)["time"].argsort(kind="stable")).view(dtype)
