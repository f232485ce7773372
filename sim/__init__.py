"""The simulators: random streams feed an engine, whose events are tallied into estimates."""

from sim.options import CONFIDENCE, Observer, PickupRule, RunOptions

__all__ = ["CONFIDENCE", "Observer", "PickupRule", "RunOptions"]
