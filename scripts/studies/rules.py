"""What each rule beyond the paper's costs, on the example."""

from measuring import baseline, in_turns, row, simulating, table, timed

import tandemq as tq
from tests.systems import parcels, with_random_timer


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
