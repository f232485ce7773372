"""When each request of a replay makes its first output and its last."""

import math

import numpy as np

from sim import events
from sim.engines.compiled.engine import CompiledTandem
from sim.streams.draws import Seed
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.workers import stop_if_abandoned


def output_times(scenario: Scenario, count: int) -> Floats:
    """(2, count), in order of arrival. The scenario must replay that many, and serve them all."""
    times = np.full((2, count), np.nan)
    for block in CompiledTandem(scenario, Seed(0, 0)).run(math.inf):
        stop_if_abandoned()
        for row, what in zip(times, (events.FIRST_OUTPUT, events.DONE), strict=True):
            found = np.flatnonzero(block["what"] == what)
            row[block["customer"][found]] = block["time"][found]
    return times
