"""The random environment: a Markov chain whose state changes the system's settings."""

from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from tandemq_core.markov import stationary
from tandemq_core.scenario.matrices import PER_PHASE, Generator
from tandemq_core.scenario.tables import NonNegative, Probability, ServerCount, Table
from tandemq_core.support.arrays import Floats


class State(Table):
    """What differs while the environment is in this state."""

    name: str | None = None
    arrival_factor: NonNegative = 1.0
    stage1_speed: NonNegative = 1.0
    stage2_speed: NonNegative = 1.0
    stage1_servers: ServerCount | None = None
    stage2_servers: ServerCount | None = None
    leave_probability: Probability | None = None
    loss_probability: Probability | None = None

    def speed(self, stage: int) -> float:
        return self.stage1_speed if stage == 1 else self.stage2_speed

    def servers(self, stage: int) -> int | None:
        return self.stage1_servers if stage == 1 else self.stage2_servers


class Environment(Table):
    """A Markov chain over states."""

    generator: Generator
    states: Annotated[tuple[State, ...], PER_PHASE]

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if len(self.states) != len(self.generator):
            raise ValueError(
                f"has {len(self.states)} states, but {len(self.generator)} rows in its generator."
            )
        if not any(state.arrival_factor for state in self.states):
            raise ValueError("has no arrivals: give some state an arrival_factor above 0.")
        for stage in (1, 2):
            if not any(state.speed(stage) and state.servers(stage) != 0 for state in self.states):
                raise ValueError(
                    f"never lets stage {stage} work. Give some state both servers and speed."
                )
        return self

    @property
    def shares(self) -> Floats:
        """The share of time in each state."""
        return stationary(np.array(self.generator))
