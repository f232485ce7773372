"""The transitions of the whole chain, from those of its stages."""

from analytic.linalg.transitions import Transitions
from analytic.model.stage1 import Stage1Chain
from tandemq_core.support.arrays import Flags


def tandem_transitions(
    stage1: Stage1Chain, local: Transitions, entries: Transitions, full: Flags
) -> Transitions:
    """The generator off its diagonal, on states numbered by stage 2 state, level, arrival phase.

        I ⊗ (arrivals + leaving) + local ⊗ I + entries ⊗ offered + diag(full) ⊗ p·offered

    `local` is what stage 2 does by itself, and `entries` what one more customer does to it.
    A return changes nothing, and so is no transition.
    """
    within_stage1 = stage1.arrivals() + stage1.descents(stage1.leaving_rate)
    offered = stage1.descents(stage1.offered_rate)
    lost = stage1.descents(stage1.loss_probability * stage1.offered_rate)
    transitions = (
        Transitions.diagonal(local.size).kron(within_stage1)
        + local.kron(Transitions.diagonal(stage1.size))
        + entries.kron(offered)
        + Transitions.diagonal(local.size, full).kron(lost)
    )
    return transitions.without_loops()
