"""What each rule beyond the paper's costs, on the example."""

from measuring import baseline, in_turns, row, simulating, table, timed

import tandemq as tq
from tests.systems import exponential, parcels, poisson, with_random_timer


def modes():
    timer = with_random_timer(parcels())
    works = {
        name: simulating(one, "compiled", 3e6)
        for name, one in [("as it is", parcels()), ("timer", timer)]
    }
    plain, switching = in_turns(works, 8).values()
    seconds = timed(lambda: tq.solve(timer), 5)[0]
    table("the example with", "speed, against the example", "baseline solves")
    row("a random timer, as two modes", f"{switching / plain:.2f}", f"{seconds / baseline():.2g}")


def _with_each_rule():
    stage2 = {
        key: value for key, value in parcels().to_dict()["stage2"].items() if key != "servers"
    }
    fleet = [{"name": "small", "servers": 2, "max_group": 4, "speed": 1.5}]
    fleet += [{"name": "large", "servers": 3}]
    zones = [{"name": name, "share": 1 / 3} for name in ("north", "south", "west")]
    yield "`group_by`, three classes", parcels({"classes": zones, "stage2.group_by": "class"})
    yield "a fleet of two entries", parcels({"stage2": stage2 | {"fleet": fleet}})
    yield "`departures`", parcels({"stage2.departures": {"every": 5}})
    for routing in "random", "round_robin", "least":
        yield f"`{routing}` routing", parcels({"stage2.routing": routing})


def fleets():
    table("the example with", "compiled, against the example", "against our SimPy engine")
    for name, scenario in _with_each_rule():
        works = {
            "example": simulating(parcels(), "compiled", 2e6),
            "compiled": simulating(scenario, "compiled", 2e6),
            "simpy": simulating(scenario, "simpy", 2e4),
        }
        example, fast, slow = in_turns(works, 4).values()
        row(name, f"{fast / example:.2f}", f"{fast / slow:.0f}")


def _with_many(servers):
    """Stage 2 alone, at a load that does not depend on the number of servers."""
    usual = {"service": exponential(1), "max_group": 2}
    halves = [{"name": name, "servers": servers // 2} for name in ("one", "other")]
    zones = [{"name": name, "share": 0.5} for name in ("north", "south")]
    shared = tq.Scenario(arrivals=poisson(servers), stage2=usual | {"servers": servers})
    yield "one buffer", shared
    yield "`group_by`", shared.replace({"classes": zones, "stage2.group_by": "class"})
    yield "a fleet", shared.replace({"stage2": usual | {"fleet": halves}})
    yield "`departures`", shared.replace({"stage2.departures": {"every": 0.25}})
    for routing in "random", "round_robin", "least":
        yield f"`{routing}` routing", shared.replace({"stage2.routing": routing})


def servers():
    counts = 10, 100, 1000
    table("time for a customer, against 10 servers", *(f"{count:,}" for count in counts[1:]))
    for same_rule in zip(*map(_with_many, counts), strict=True):
        works = {
            count: simulating(scenario, "compiled", 2e6)
            for count, (_, scenario) in zip(counts, same_rule, strict=True)
        }
        few, *many = in_turns(works, 3).values()
        row(same_rule[0][0], *(f"{few / speed:.2f}" for speed in many))
