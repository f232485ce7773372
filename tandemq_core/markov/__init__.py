"""The algebra of small Markov chains, phase-type laws and Markovian arrival processes."""

from tandemq_core.markov.arrival_process import gap_statistics
from tandemq_core.markov.chains import NOISE, choose, cumulative, stationary
from tandemq_core.markov.phase_type import PhaseType

__all__ = ["NOISE", "PhaseType", "choose", "cumulative", "gap_statistics", "stationary"]
