"""Blocking: a customer who finds buffer 2 full keeps its server until a place frees.

The back holds the blocked customers in a line, and the front their servers. Their number is a part
of the context, and the back signals for each one that it lets in.
"""

from collections.abc import Iterator
from functools import partial

from analytic.linalg.kronecker import BACK
from analytic.model.keys import Claims, anything
from analytic.model.lines import Line
from analytic.model.mixes import Mix
from analytic.model.pool import KEPT
from analytic.model.tandem import Finish, Tandem
from analytic.network.moves import Moves
from analytic.network.rules import SIGNALS, Event, Shared
from tandemq_core.support.arrays import Indices

CLAIMS: Claims = anything("stage2.when_full")


def extend(tandem: Tandem) -> None:
    scenario, network, first, second = tandem.scenario, tandem.network, tandem.first, tandem.second
    mixes = [mix for outcomes in tandem.onward.values() for mix in outcomes]
    stage = scenario.stage(2)
    if stage.when_full != "block" or not stage.buffer or not mixes or tandem.alone:
        return
    servers = scenario.most_servers(1)
    blocked = Line.of("those blocked", dict.fromkeys(mixes, 0.0), servers)

    def kept(moves: Moves) -> Indices:
        return first.pool.kept[moves[first.servers]]

    def block(finish: Finish, mix: Mix) -> Iterator[Event]:
        def wait(moves: Moves) -> Moves:
            return blocked.join(tandem.full(moves.where(blocked.length(moves) < servers)), mix)

        yield Event("block", (partial(finish, then=KEPT), wait))

    def let_in(moves: Moves) -> Moves:
        parts = []
        while len(moves):
            moves, rest = moves.split((blocked.length(moves) > 0) & second.has_room(moves))
            parts.append(rest)
            moves = moves.set(SIGNALS, moves[SIGNALS] + 1)
            moves = moves.gather(second.join(one, mix) for mix, one in blocked.heads(moves))
        return moves.gather(parts)

    def release(moves: Moves) -> Moves:
        moves = moves.where(kept(moves) > 0)
        return moves.set(first.servers, first.pool.released(moves[first.servers]))

    def observe(moves: Moves) -> None:
        for mix, count in blocked.members(moves).items():
            moves.count("blocked", mix, count)

    first.keeps = True
    second.refills.append(let_in)
    tandem.at_full_buffer = block
    tandem.add_line(blocked, BACK, whole=True)
    tandem.counts_in["blocked"] = "stage1_blocked", "stage1_customers", "time_in_system"
    network.sides[BACK].allowed.append(lambda m: (blocked.length(m) == 0) | ~second.has_room(m))
    network.sides[BACK].levels["blocked"] = blocked.length
    network.shared.append(Shared(servers + 1, (kept, blocked.length)))
    network.on_signal = release
    network.observe(BACK, observe)
