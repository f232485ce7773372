"""Unlike servers. Each one's entry in the fleet is a part of its condition, and sets its speed."""

from functools import partial

from analytic.model.keys import Claims, anything
from analytic.model.listed_pool import ListedPool, conditions_of
from analytic.model.stations import Station
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves

CLAIMS: Claims = {}
for _fleet in "stage1.fleet", "stage2.fleet":
    CLAIMS |= {**anything(_fleet), **anything("name speed cost", f"{_fleet}.")}
    CLAIMS[f"{_fleet}.servers"] = lambda count: isinstance(count, int)


def extend(tandem: Tandem) -> None:
    for side, station in enumerate(tandem.stations):
        stage = tandem.scenario.stage(station.number)
        if not stage.fleet or (tandem.alone and station is tandem.second):
            continue
        station.make_pool = partial(ListedPool, clock=conditions_of(stage))
        names = [pool.name for pool in stage.fleet]
        tandem.counts_in |= {f"busy {name}": (f"fleet_busy[{name}]",) for name in names}
        tandem.network.observe(side, partial(_observe, station, names))


def _observe(station: Station, names: list[str], moves: Moves) -> None:
    assert isinstance(station.pool, ListedPool)
    for name, busy in zip(names, station.pool.busy_by_entry, strict=True):
        moves.count(f"busy {name}", None, busy[moves[station.servers]])
