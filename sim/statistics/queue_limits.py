"""What keeps a stage's queue from growing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from tandemq_core.scenario.model import Scenario


class QueueLimits(NamedTuple):
    buffer: float  # infinite where there is no bound
    patience: float  # the longest mean of any class; infinite if some class never gives up
    balking: Sequence[float] | None


def queue_limits(scenario: Scenario, stage: int) -> QueueLimits:
    """The buffer, the patience and the chances of balking at this stage."""
    buffer = (scenario.stage(1) if stage == 1 else scenario.stage(2)).buffer
    laws = [kind.patience1 if stage == 1 else kind.patience2 for kind in scenario.kinds]
    return QueueLimits(
        buffer=math.inf if buffer is None else buffer,
        patience=max(law.expectation if law else math.inf for law in laws),
        balking=scenario.stage(1).balking if stage == 1 else None,
    )
