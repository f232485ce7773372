"""The algebra of small Markov chains, phase-type laws and Markovian arrival processes."""

from tandemq_core.markov.arrival_process import (
    count_dispersions,
    gap_statistics,
    phase_after_arrival,
)
from tandemq_core.markov.chains import (
    NOISE,
    choose,
    cumulative,
    off_diagonal,
    reachable,
    stationary,
)
from tandemq_core.markov.periodic_rate import PeriodicRate
from tandemq_core.markov.phase_type import PhaseType, direct_sum

__all__ = [
    "NOISE",
    "PeriodicRate",
    "PhaseType",
    "choose",
    "count_dispersions",
    "cumulative",
    "direct_sum",
    "gap_statistics",
    "off_diagonal",
    "phase_after_arrival",
    "reachable",
    "stationary",
]
