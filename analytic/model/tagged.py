"""A tagged customer: three more columns, which the rules carry along with a state.

The tag changes no rate. Where a rule picks one of several alike, it divides its moves by whether
that one is tagged. Moves without these columns pass through every function here unchanged.
"""

from collections.abc import Iterable
from functools import cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from analytic.linalg.transitions import Transitions
from analytic.model.mixes import Mix
from analytic.network.moves import Moves
from tandemq_core.support.arrays import Flags, Floats, Indices

WHERE = "where the tag is"  # the code of a line's name, of a fate, or of one of the names below
PLACE = "place of the tag"  # in its line, from 1; or in service, the sort of its server
WHO = "mix of the tag"

ELSEWHERE = "elsewhere"  # on the other side
ARRIVAL = "an arrival"  # nobody is tagged, and any who arrives may be; `entry` is the like
MOVING = "went on"  # it is the next to join a line
TAKEN = "taken"  # from the head of a line: it is the next to start, or to join another
IN_SERVICE = "in service"
PICKUP = "a pickup"  # nobody is tagged, and any member of a group that starts may be
DELIVERED = "delivered"
EXITS = (
    *("left", "balked", "turned away 1", "lost 1", "gave up 1"),
    *("turned away 2", "lost 2", "gave up 2", DELIVERED),
)


class Changes(NamedTuple):
    """Transitions of a pool, each made by any one of so many `alike` servers of one sort.

    A sort is a number for a server's tier, condition and phase, or below 0 if it is not at work.
    """

    source: Indices
    target: Indices
    rate: Floats  # of them all together
    alike: Indices
    before: Indices  # the sort
    after: Indices


@cache
def code(name: str | Mix) -> int:
    """A number that stands for it in a column."""
    text = name if isinstance(name, str) else " ".join(name.digits)
    return int.from_bytes(blake2b(text.encode(), digest_size=7).digest())


def entry(stage: int) -> str:
    return f"an entry to stage {stage}"


def is_at(moves: Moves, *names: str) -> Flags:
    found = np.zeros(len(moves), bool)
    for name in names if WHERE in moves.state else ():
        found |= moves[WHERE] == code(name)
    return found


def place_of(moves: Moves) -> Indices:
    return moves[PLACE] if WHERE in moves.state else np.zeros(len(moves), np.int64)


def offer(moves: Moves, occasion: str, mix: Mix) -> Moves:
    """Where a tag waits for this occasion, each move goes on both with it and without."""
    if WHERE not in moves.state:
        return moves
    chosen = moves.where(is_at(moves, occasion))
    return moves + learn(_put(chosen, True, MOVING), MOVING, mix)


def offer_members(moves: Moves, members: Iterable[tuple[Mix, Indices]]) -> Moves:
    """`offer` at a pickup, with how many of each mix are taken."""
    if not (waits := is_at(moves, PICKUP)).any():
        return moves
    taken = (
        learn(_put(moves.times(waits * count), True, TAKEN), TAKEN, mix) for mix, count in members
    )
    return moves.gather([moves, *taken])


def deliver(moves: Moves, has_members: Flags) -> Moves:
    """Its group is done if its job has ended, or is in a phase that has no members."""
    if WHERE not in moves.state:
        return moves
    is_turning = is_at(moves, IN_SERVICE) & ~has_members[moves[PLACE] % len(has_members)]
    return _put(moves, is_at(moves, MOVING) | is_turning, DELIVERED)


def learn(moves: Moves, name: str, mix: Mix) -> Moves:
    """If it is at `name`, this is now known of its class."""
    if WHERE not in moves.state:
        return moves
    return moves.set(WHO, np.where(is_at(moves, name), code(mix), moves[WHO]))


def leave(moves: Moves, fate: str) -> Moves:
    """The customer who is on the move leaves the system."""
    return _put(moves, is_at(moves, MOVING), fate)


def count(moves: Moves, label: str) -> None:
    """Count this for the tagged customer, if it is the one on the move."""
    if WHERE in moves.state:
        moves.count(label, WHERE, is_at(moves, MOVING))


def join(moves: Moves, line: str, place: Indices | int, mix: Mix) -> Moves:
    if WHERE not in moves.state:
        return moves
    moves = _put(moves, is_at(moves, TAKEN), MOVING)
    return _put(learn(moves, MOVING, mix), is_at(moves, MOVING), line, place)


def take(moves: Moves, line: str, first: Indices) -> Moves:
    """So many are taken from the head of a line."""
    if not (here := is_at(moves, line)).any():
        return moves
    moves = _put(moves, here, line, moves[PLACE] - first)
    return _put(moves, here & (moves[PLACE] <= 0), TAKEN)


def leaves_from(moves: Moves, line: str, place: int) -> Moves:
    """The one at this place leaves a line."""
    if not (here := is_at(moves, line)).any():
        return moves
    moves = _put(moves, here & (moves[PLACE] == place), MOVING)
    return _put(moves, here & (moves[PLACE] > place), line, moves[PLACE] - 1)


def any_leaves(moves: Moves, line: str) -> Moves:
    """One leaves a line that is still counted with it, each with the same chance."""
    if not is_at(moves, line).any():
        return moves
    here, others = moves.split(is_at(moves, line))
    length, place = here[line], here[PLACE]
    ahead = here.set(PLACE, place - 1).times((place - 1) / length)
    itself = _put(here, True, MOVING).times(1 / length)
    return moves.gather([others, ahead, itself, here.times((length - place) / length)])


def begin(moves: Moves, sort: Indices) -> Moves:
    """A job begins, and makes its server one of this sort."""
    return _put(moves, is_at(moves, TAKEN), IN_SERVICE, sort)


def follow(moves: Moves, servers: str, size: int, changes: Changes) -> Moves:
    """`Moves.follow` for a pool of this size, in which a server may hold the tagged customer."""
    numbered = Transitions(size, changes.source, np.arange(len(changes.source)), changes.rate)
    moves = moves.follow(servers, numbered)
    alike = is_at(moves, IN_SERVICE) & (moves[PLACE] == changes.before[moves[servers]])
    own_share = alike / changes.alike[moves[servers]]
    own = moves.times(own_share)
    after = changes.after[own[servers]]
    own = _put(own.set(PLACE, after), after < 0, MOVING)
    moves = moves.times(1 - own_share) + own
    return moves.set(servers, changes.target[moves[servers]])


def _put(moves: Moves, chosen: Flags | bool, name: str, place: Indices | int = 0) -> Moves:
    if WHERE not in moves.state:
        return moves
    moves = moves.set(WHERE, np.where(chosen, code(name), moves[WHERE]))
    return moves.set(PLACE, np.where(chosen, place, moves[PLACE]))
