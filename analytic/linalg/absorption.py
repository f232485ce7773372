"""When, and in which fate, an absorbing chain ends, however that was found."""

from typing import NamedTuple, Protocol

from tandemq_core.support.arrays import Floats


class Split(NamedTuple):
    """The absorbed mass of each fate, divided at one time."""

    by: Floats
    after: Floats
    unknown: float  # at most this share of the remaining mass has ended by then too


class Absorption(Protocol):
    absorbed: Floats  # by fate, as far as the chain was followed
    times: Floats  # by fate, that mass times its mean time
    remaining: float  # the mass that was not followed to its end
    dropped: float  # the mass that was too small to follow
    horizon: float  # about how far it was followed
    rounding: float  # relative

    def at(self, time: float) -> Split: ...
