"""What is drawn for the modes. The switches themselves depend on the run, so engines make them."""

from collections.abc import Iterator

from sim.streams.draws import Seed, block_sizes
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats

BLOCK = 1024  # small, since there may be thousands of clocks


def turns_away(scenario: Scenario) -> bool:
    """Whether each outside arrival needs one of `admissions`."""
    return any(mode.admit < 1 for mode in scenario.modes)


def admissions(seed: Seed) -> Iterator[Floats]:
    """A uniform for each outside arrival, who is let in if it is below the mode's `admit`."""
    return map(seed.rng("admission").random, block_sizes(256, BLOCK))


def delays(law: Duration, seed: Seed, mode: int, place: int) -> Iterator[Floats]:
    """The times on the clock of the switch at this place in a mode's list, for each start."""
    rng = seed.rng("switch", mode, place)
    return (law.sample(rng, n) for n in block_sizes(64, BLOCK))
