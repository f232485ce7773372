"""The solver through time, against plain matrix exponentials of a chain that is listed here.

A customer is 0, or 1 if it is the tagged one. Nothing here comes from the solver.
"""

from collections import Counter, defaultdict
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import expm

from analytic.transient.solution import solve_in_time
from tandemq_core.scenario.model import Scenario
from tests.systems import at_rate

SERVICE, PATIENCE_1, LEAVE, TRIP, PATIENCE_2, LOSS = 3.0, 1.5, 0.2, 2.5, 2.0, 0.6
LIMITS = {"stage1_wait": 0.25, "stage2_wait": 0.5, "time_in_system": 1.25}
# From each start in a period of 2: the rate of arrival, and the servers of both stages.
DAY = {0: (4.0, 2, 1), 0.5: (4.0, 1, 0), 1: (1.0, 1, 0), 1.5: (1.0, 2, 1)}
STEP, LAST = 0.25, 16  # every change and limit is a multiple of STEP; by LAST all have left
SCENARIO = Scenario(
    arrivals={"kind": "profile", "period": 2, "steps": [[0, 4], [1, 1]]},
    stage1={
        "servers": {"period": 2, "steps": [[0, 2], [0.5, 1], [1.5, 2]]},
        "buffer": 1,
        "service": at_rate(SERVICE),
        "patience": at_rate(PATIENCE_1),
        "leave_probability": LEAVE,
    },
    stage2={
        "servers": {"period": 2, "steps": [[0, 1], [0.5, 0], [1.5, 1]]},
        "buffer": 2,
        "min_group": 2,
        "service": at_rate(TRIP),
        "patience": at_rate(PATIENCE_2),
        "loss_probability": LOSS,
    },
    service_levels=LIMITS,
    profit={"stage2_revenue": 2, "stage1_loss_cost": 1, "server1_cost": 0.5},
)
PLACES = "queue", "serving", "buffer", "group"


def setting(time):
    return DAY[time % 2 // 0.5 * 0.5]


def settled(state, now, seen):
    """The state once all who can start have started, and what has happened to whom."""
    queue, serving, buffer, group = state
    while queue and len(serving) < now[1]:
        seen = [*seen, ("start", queue[0])]
        queue, serving = queue[1:], (*serving, queue[0])
    if len(buffer) == 2 and now[2] and not group:
        seen = [*seen, *(("pickup", who) for who in buffer)]
        buffer, group = (), buffer
    return (queue, tuple(sorted(serving)), buffer, tuple(sorted(group))), seen


def arrival(state, now, who):
    queue, serving, *rest = state
    if queue and len(serving) >= now[1]:
        return state, [("arrive", who), ("full", who)]
    return settled(((*queue, who), serving, *rest), now, [("arrive", who), ("join 1", who)])


def events(state, now):
    queue, serving, buffer, group = state

    def without(line, place):
        return line[:place] + line[place + 1 :]

    def event(rate, after, *seen):
        return rate, *settled(after, now, list(seen))

    if settled(state, now, [])[1]:  # it lasts no time under this setting
        return
    yield now[0], *arrival(state, now, 0)
    for place, who in enumerate(queue):
        yield event(PATIENCE_1, (without(queue, place), serving, buffer, group), ("quit 1", who))
    for place, who in enumerate(buffer):
        yield event(PATIENCE_2, (queue, serving, without(buffer, place), group), ("quit 2", who))
    if group:
        yield event(TRIP, (queue, serving, buffer, ()), *(("done", who) for who in group))
    for place, who in enumerate(serving):
        others, onward = without(serving, place), SERVICE * (1 - LEAVE)
        yield event(SERVICE * LEAVE, (queue, others, buffer, group), ("done", who))
        if len(buffer) < 2:
            yield event(onward, (queue, others, (*buffer, who), group), ("join 2", who))
        else:
            yield event(onward * LOSS, (queue, others, buffer, group), ("lost 2", who))
            back = (*queue, who), others, buffer, group
            yield event(onward * (1 - LOSS), back, ("join 1", who), ("return", who))


def is_tagged(state):
    return any(map(any, state))


@cache
def states():
    found = [((), (), (), ())]
    for state in found:
        for now in DAY.values():
            after = [one for _, one, _ in events(state, now)] + [settled(state, now, [])[0]]
            after += [] if is_tagged(state) else [arrival(settled(state, now, [])[0], now, 1)[0]]
            found += [one for one in dict.fromkeys(after) if one not in found]
    return {state: number for number, state in enumerate(found)}


def matrices(moves):
    """From (state, rate, next state, seen): all the moves, and those in which each thing is seen.

    Once the tagged customer has left, its mass is gone. What it counts is kept by row.
    """
    size = len(states())
    every = np.zeros((size, size))
    rows, by_sight = (defaultdict(partial(np.zeros, shape)) for shape in (size, (size, size)))
    for state, rate, after, seen in moves:
        row, column = states()[state], states()[after]
        stays = is_tagged(after) or not (is_tagged(state) or any(who for _, who in seen))
        every[row, column] += rate * stays
        for sight in seen:
            rows[sight][row] += rate
            by_sight[sight][row, column] += rate * stays
    return every, rows, by_sight


@cache
def generator(now, tagging):
    moves = [(state, *event) for state in states() for event in events(state, now)]
    outflow = [sum(rate for rate, *_ in events(state, now)) for state in states()]
    if tagging:
        lasting = [one for one, out in zip(states(), outflow, strict=True) if out]
        moves += [(one, now[0], *arrival(one, now, 1)) for one in lasting if not is_tagged(one)]
    every, rows, by_sight = matrices(moves)
    return every - np.diag(outflow), rows, by_sight


@cache
def shift(now):
    return matrices([(state, 1.0, *settled(state, now, [])) for state in states()])


@cache
def passage(now, tagging, length):
    return expm(generator(now, tagging)[0] * length)


NODES, WEIGHTS = np.polynomial.legendre.leggauss(7)
NODES, WEIGHTS = (NODES + 1) * STEP / 2, WEIGHTS * STEP / 2
TAGGED = np.array([is_tagged(state) for state in states()])
NUMBER = {name: np.array([len(s[k]) for s in states()]) for k, name in enumerate(PLACES)}
HOLDS_TAG = {name: np.array([sum(s[k]) for s in states()]) for k, name in enumerate(PLACES)}


def followed(x, start, node, limit, sight):
    """How much of x, at `node` past `start`, sees this within the limit. It sees it only once."""
    total = 0.0
    count = round(limit / STEP)
    for step in range(count + 1):
        now = setting(start + step * STEP)
        if step:
            total += x @ shift(now)[1][sight]
            x = x @ shift(now)[0]
        length = node if step == count else STEP - node * (step == 0)
        total += x @ integral(now, length) @ generator(now, False)[1][sight]
        x = x @ passage(now, False, length)
    return total


@cache
def integral(now, length):
    size = len(TAGGED)
    blocks = [[generator(now, False)[0], np.eye(size)], [np.zeros((size, 2 * size))]]
    return expm(np.block(blocks) * length)[:size, size:]


def totals(x, start, end):
    """Of a bin that starts from x. Also gives the distribution at its end."""
    sums = Counter()
    for time in np.arange(start, LAST, STEP):
        now, tagging = setting(time), time < end
        if time == end:
            found, x = x * ~TAGGED, x * TAGGED
        for (what, who), row in shift(now)[1].items():
            sums[what, who] += (x * (who == TAGGED)) @ row
        x = x @ shift(now)[0]
        _, rows, by_sight = generator(now, tagging)
        for node, weight in zip(NODES, WEIGHTS, strict=True):
            mass = weight * x @ passage(now, tagging, node)
            for (what, who), row in rows.items():
                sums[what, who] += (mass if who else mass * ~TAGGED) @ row
            for place in PLACES:
                sums[place, 0] += (mass * ~TAGGED) @ NUMBER[place]
                sums[place, 1] += mass @ HOLDS_TAG[place]
            sums["exit times"] += (time + node) * mass @ rows["done", 1]
            entered = mass @ by_sight["join 2", 1]
            sums["picked in time"] += entered @ HOLDS_TAG["group"]
            sums["picked in time"] += followed(entered, time, node, 0.5, ("pickup", 1))
            if tagging:
                new = mass @ by_sight["arrive", 1]
                sums["done in time"] += followed(new, time, node, 1.25, ("done", 1))
                sums["arrival times"] += (time + node) * followed(
                    new, time, node, LAST, ("done", 1)
                )
        sums["on shift"] += tagging * now[1] * STEP
        x = x @ passage(now, tagging, STEP)
    return sums, found


def measures(sums, length):
    arrivals = sums["arrive", 1]
    lost_1 = sums["quit 1", 1] + sums["full", 1]
    return {
        "arrival_rate": arrivals / length,
        "stage1_waiting": sums["queue", 0] / length,
        "stage1_busy": sums["serving", 0] / length,
        "stage2_waiting": sums["buffer", 0] / length,
        "stage2_customers": (sums["buffer", 0] + sums["group", 0]) / length,
        "pickup_rate": sums["pickup", 0] / length,
        "return_rate": sums["return", 0] / length,
        "p_loss_1": lost_1 / arrivals,
        "p_loss_full": sums["lost 2", 1] / arrivals,
        "p_reach_stage2": sums["join 2", 1] / arrivals,
        "p_abandon_2_accepted": sums["quit 2", 1] / sums["join 2", 1],
        "stage1_wait": sums["queue", 1] / sums["join 1", 1],
        "stage2_wait": sums["buffer", 1] / sums["join 2", 1],
        "time_in_system": sum(sums[place, 1] for place in PLACES) / arrivals,
        "time_to_done": (sums["exit times"] - sums["arrival times"]) / sums["done", 1],
        "p_picked_within": sums["picked in time"] / sums["join 2", 1],
        "p_done_within": sums["done in time"] / arrivals,
        "profit": (2 * sums["pickup", 0] - lost_1 - 0.5 * sums["on shift"]) / length,
    }


def assert_matches(solution, x, edges):
    bins = []
    for start, end in pairwise(edges):
        sums, x = totals(x, start, end)
        bins.append(sums)
    views = zip([solution, *solution.bins], [sum(bins, Counter()), *bins], strict=True)
    assert [(one.start, one.end) for one in solution.bins] == list(pairwise(edges))
    for (found, sums), length in zip(views, [edges[-1], *np.diff(edges)], strict=True):
        for name, value in measures(sums, length).items():
            assert found.measures[name] == pytest.approx(value, abs=1e-7), name
            assert found.estimates[name].error < 1e-6


def test_each_bin_from_an_empty_start_is_that_of_the_matrix_exponential():
    solution = solve_in_time(SCENARIO, horizon=1.75, bins=0.75)
    assert_matches(solution, np.eye(len(TAGGED))[0], [0, 0.75, 1.5, 1.75])


def test_the_periodic_state_is_that_which_many_periods_leave():
    x = np.eye(len(TAGGED))[0]
    for time in np.arange(0, 60, 0.5):
        x = x @ shift(setting(time))[0] @ passage(setting(time), False, 0.5)
    solution = solve_in_time(SCENARIO, bins=1)
    assert_matches(solution, x, [0, 1, 2])
    whole = solve_in_time(SCENARIO)
    assert whole.measures == pytest.approx(solution.measures, abs=1e-7)
