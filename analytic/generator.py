"""The moves of the whole chain, from those of its stages."""

from analytic.moves import Flags, Moves
from analytic.stage1 import Stage1


def tandem_moves(stage1: Stage1, own: Moves, entries: Moves, full: Flags) -> Moves:
    """On states numbered by stage 2 state, then level, then arrival phase.

    `own` are the moves of stage 2 by itself, and `entries` what one more customer does to it.
    A return changes nothing, and so is no move.
    """
    apart = stage1.arrivals() + stage1.descents(stage1.leaving)
    moves = (
        Moves.staying(own.size).kron(apart)
        + own.kron(Moves.staying(stage1.size))
        + entries.kron(stage1.descents(stage1.feeding))
        + Moves.staying(own.size, full).kron(stage1.descents(stage1.loss * stage1.feeding))
    )
    return moves.without_loops()
