"""Failing servers. Each has a condition: a phase of its uptime, or of its repair."""

from functools import partial

from analytic.model import tagged
from analytic.model.keys import Claims, anything, phase_type
from analytic.model.listed_pool import ListedPool, conditions_of, failure_cycle
from analytic.model.sources import mixing_rate
from analytic.model.stations import Station
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves

CLAIMS: Claims = {
    **anything("stage1.failures stage1.failures.speed stage2.failures stage2.failures.speed"),
    **{f"stage{n}.failures.{law}": phase_type for n in "12" for law in ("uptime", "repair")},
}


def extend(tandem: Tandem) -> None:
    for side, station in enumerate(tandem.stations):
        failures = tandem.scenario.stage(station.number).failures
        if not failures or (tandem.alone and station is tandem.second):
            continue
        stage = tandem.scenario.stage(station.number)
        cycle = failure_cycle(failures).rates
        label = f"down {station.number}"
        station.make_pool = partial(ListedPool, clock=conditions_of(stage))
        tandem.paces += [mixing_rate(cycle), cycle.max()]
        tandem.counts_in[label] = (f"stage{station.number}_down",)
        tandem.network.on(side, f"failure or repair {station.number}", partial(_tick, station))
        tandem.network.observe(side, partial(_observe, station, label))


def _tick(station: Station, moves: Moves) -> Moves:
    assert isinstance(station.pool, ListedPool)
    if tagged.is_at(moves, tagged.IN_SERVICE).any():
        changes = station.pool.ticks_by_sort()
        return tagged.follow(moves, station.servers, len(station.pool.held), changes)
    return moves.follow(station.servers, station.pool.tables.ticks)


def _observe(station: Station, label: str, moves: Moves) -> None:
    assert isinstance(station.pool, ListedPool)
    moves.count(label, None, station.pool.tables.down[moves[station.servers]])
