"""What must hold for any mix of extensions. Times are mostly whole, so ties are everywhere."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sim import RunOptions, events, imbalances, simulate
from sim.engines.compiled.engine import CompiledTandem
from sim.engines.simpy.tandem import Tandem
from sim.planning.planner import make_plan
from sim.recording.tally import Tally
from sim.statistics.formulas import formulas
from sim.streams.customers import customers
from sim.streams.draws import Seed
from tandemq_core.scenario.conditions import COUNTS
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError
from tests.systems import exponential, fixed, log_of, poisson

HORIZON = 120


def whole(*values):
    return st.lists(st.sampled_from(values), min_size=1, max_size=3).map(
        lambda drawn: {"kind": "empirical", "values": drawn}
    )


def table(required=None, **optional):
    return st.fixed_dictionaries(required or {}, optional=optional)


chance = st.sampled_from([0, 0.3, 0.7, 1])
lasting = whole(1, 2, 3, 5) | st.sampled_from(
    [fixed(0.3), fixed(1), exponential(2), {"kind": "lognormal", "mean": 2, "cv": 1}]
)
law = lasting | whole(0, 1, 4)
source = st.sampled_from(
    [
        poisson(1),
        {"kind": "renewal", "gaps": fixed(1)},
        {"kind": "renewal", "gaps": {"kind": "empirical", "values": [0, 1, 2]}},
        {"kind": "renewal", "gaps": fixed(2), "batch": [0.3, 0.3, 0.4]},
        {"kind": "mmpp", "rates": [0, 3], "generator": [[-0.1, 0.1], [0.2, -0.2]]},
        {"kind": "profile", "period": 10, "steps": [[0, 2], [4, 0]]},
    ]
)
size = whole(0, 1, 2, 5) | st.sampled_from([fixed(0.1), exponential(2)])
source = st.tuples(source, table(size=size)).map(lambda parts: parts[0] | parts[1])
term = st.sampled_from([0, 0.1, 1])
linear = table(
    {"kind": st.just("linear"), "base": term},
    shape=lasting,
    **dict.fromkeys(["per_member", "per_size", "per_largest", "per_padded"], term),
)
servers = st.integers(1, 3) | st.tuples(st.integers(0, 3), st.integers(1, 3)).map(
    lambda staff: {"period": 12, "steps": [[0, staff[0]], [5, staff[1]]]}
)
failures = table({"uptime": whole(4, 7, 10), "repair": law}, speed=st.sampled_from([0, 0.5]))
group_law = st.one_of(
    law,
    linear,
    table(
        {"kind": st.just("table"), "points": st.just([[1.5, 1], [2, 0.7], [4, 3.3]])},
        by=st.just("total"),
        shape=lasting,
    ),
    table({"kind": st.just("slowest"), "each": law}),
    table({"kind": st.just("setup_plus_each"), "setup": law, "each": whole(0, 1)}),
    st.just({"kind": "scaled", "first": 2, "per_extra": 1, "shape": fixed(1)}),
    st.just({"kind": "two_phase", "first": 2, "per_extra": 1, "up_to": 6}),
)
speed, staff, priority = st.sampled_from([0, 0.5, 2]), st.integers(0, 4), st.integers(0, 2)
state = table(
    arrival_factor=speed,
    stage1_speed=speed,
    stage2_speed=speed,
    stage1_servers=staff,
    stage2_servers=staff,
    leave_probability=chance,
    loss_probability=chance,
)
own1 = table(service=lasting, patience=law, leave_probability=chance, priority=priority)
own2 = table(patience=law, priority=priority)


some_servers = st.integers(0, 2) | servers
pool1 = {"speed": st.sampled_from([0.5, 2]), "cost": st.just(1)}
pool2 = pool1 | {"max_group": st.integers(1, 4), "max_size": st.sampled_from([2, 4])}
departures = st.sampled_from(
    [
        {"every": 2},
        {"every": 0.7},
        ["00:00:05", "00:00:06", "00:01"],
        {"every": 3, "to": "00:01:30"},
    ]
)
own_group = table(service=group_law, min_group=st.just(1) | st.just(2), max_group=st.integers(2, 4))


def fleet(names, own):
    entries = (table({"name": st.just(name), "servers": some_servers}, **own) for name in names)
    return st.tuples(*entries)


comparison = st.tuples(
    st.sampled_from(COUNTS), st.sampled_from(["<", "<=", "==", "!=", ">=", ">"]), st.integers(0, 3)
).map(lambda parts: "{} {} {}".format(*parts))
condition = st.lists(comparison, min_size=1, max_size=2).map(" and ".join)
target = st.sampled_from("xyz")
switch = table({"to": target, "when": condition}) | table(
    {"to": target, "after": law | st.integers(1, 3)}, when=condition
)
modes = st.tuples(
    *(
        table(
            {"name": st.just(name), "next": st.lists(switch, min_size=1, max_size=3).map(tuple)},
            **{
                f"stage{n}_{key}": x
                for n in (1, 2)
                for key, x in [("speed", speed), ("servers", staff)]
            },
            **dict.fromkeys(["leave_probability", "loss_probability", "admit"], chance),
            min_group=st.just(1),
        )
        for name in "xyz"
    )
)


def without(stage, tables):
    """With no such stage, and none of the keys that need it."""
    if isinstance(tables, tuple):
        return [without(stage, one) for one in tables]
    if not stage or not isinstance(tables, dict):
        return tables
    needing = (stage, "leave_probability", "loss_probability", "when_full")
    if stage == "stage2":
        needing += ("min_group",)
    if stage in tables.get("when", ""):
        return {"to": tables["to"], "after": 2}
    return {key: without(stage, one) for key, one in tables.items() if not key.startswith(needing)}


def in_steps(draw, tables):
    """Turn stage 2 into continuous batching, with memory tight enough for evictions."""
    stage2, kinds = tables["stage2"], tables.get("classes", ())
    for own in (stage2, *tables.get("modes", ()), *(kind.get("stage2", {}) for kind in kinds)):
        for key in ("min_group", "max_wait", "delivery", "turnaround", "group_by", "departures"):
            own.pop(key, None)
        if "name" not in own and own is not stage2:
            own.pop("service", None), own.pop("max_group", None)
    short = st.sampled_from([0, 0.01, 0.1])
    base = st.sampled_from([0.1, 0.25, 1])
    law = {"kind": st.just("continuous"), "base": base, "per_token": short, "per_context": short}
    stage2["service"] = draw(table(law) | table(law) | table(law, shape=lasting))
    stage2["max_size"] = draw(st.sampled_from([None, 1, 3, 8]))
    stage2["max_group"] = draw(st.sampled_from([None, 2, 5]))
    stage2["memory"] = draw(st.sampled_from([None, 4, 12, 12, 30]))
    output = whole(1, 2, 6, 15) | st.just(exponential(6))
    tables["arrivals"] = tables["arrivals"] | {"output": draw(output)}
    for kind in kinds:
        kind.update(draw(table(output=output)))
    for pool in stage2.get("fleet", ()):
        pool.update(draw(table(memory=st.just(9))))
    if draw(st.booleans()):  # at a steady speed, steps come in runs
        stage2.pop("failures", None)
        for own in (*tables.get("modes", ()), *tables.get("environment", {}).get("states", ())):
            own.pop("stage2_speed", None)


@st.composite
def scenarios(draw, continuous=False):
    stage1 = draw(
        table(
            {"servers": servers, "service": lasting},
            patience=law,
            leave_probability=st.sampled_from([0, 0.3]),
            buffer=st.integers(0, 3),
            failures=failures,
            per_size=term,
            service_factor=st.just({"period": 7, "steps": [[0, 0.5], [3, 2]]}),
            balking=st.lists(chance, min_size=1, max_size=3),
        )
    )
    if "buffer" in stage1 and draw(st.booleans()):
        stage1["retrial"] = draw(table({"delay": lasting}, persistence=chance))
    sizes = sorted(draw(st.lists(st.integers(1, 6), min_size=3, max_size=3)))
    stage2 = dict(zip(("min_group", "max_group", "buffer"), sizes, strict=True)) | draw(
        table(
            {"servers": servers, "service": group_law},
            patience=law,
            loss_probability=chance,
            max_wait=st.integers(0, 5),
            when_full=st.just("block"),
            failures=failures,
            arrivals=source,
            max_size=st.sampled_from([0.3, 2, 4, 7]),
            delivery=st.just("in_turn"),
            turnaround=law,
            min_group=st.lists(st.integers(1, sizes[1]), min_size=1, max_size=3),
        )
    )
    stage1 |= draw(table(fleet=fleet("pq", pool1)))
    routing = st.sampled_from(["random", "round_robin", "least"])
    stage2 |= draw(
        table(
            fleet=fleet("uvw", pool2),
            group_by=st.just("class"),
            departures=departures,
            routing=routing,
        )
    )
    if "routing" in stage2:
        stage2 |= {"when_full": "refuse", "min_group": sizes[0]}
    left_out = draw(st.sampled_from([(), (), (), ("buffer",), ("buffer", "max_group")]))
    if stage2["service"]["kind"] != "two_phase":
        stage2 = {key: value for key, value in stage2.items() if key not in left_out}
    extras = draw(
        table(
            classes=st.tuples(
                *(
                    table(
                        {"name": st.just(name), "share": st.just(0.5)},
                        stage1=own1,
                        stage2=own2,
                        size=size,
                    )
                    for name in "ab"
                )
            ),
            modes=modes,
            environment=table(
                {
                    "generator": st.just([[-0.2, 0.2], [0.3, -0.3]]),
                    "states": st.tuples(state, state),
                }
            ),
        )
    )
    for kind in extras.get("classes", ()) if "group_by" in stage2 else ():
        kind["stage2"] = kind.get("stage2", {}) | draw(own_group)
    for number, stage in enumerate((stage1, stage2), 1):
        states = extras.get("environment", {}).get("states", ())
        for own in (stage, *states, *extras.get("modes", ())) if "fleet" in stage else ():
            own.pop("servers" if own is stage else f"stage{number}_servers", None)
    levels = {"stage1_wait": 1, "stage2_wait": 2, "time_in_system": 6}
    tables = {"arrivals": draw(source), "stage1": stage1, "stage2": stage2, **extras}
    if continuous:
        in_steps(draw, tables)
        levels |= {"ttft": 2, "tpot": 0.5}
    absent = draw(st.sampled_from([None, None, None, None, "stage1", "stage1", "stage2"]))
    absent = "stage1" if continuous and absent else absent
    try:
        scenario = Scenario(
            **without(absent, tables | {"service_levels": levels, "time_unit": "s"})
        )
        if scenario.modes:
            simulate(scenario, RunOptions(warmup=0, horizon=HORIZON, replications=2, plain=True))
    except InputError:  # an environment in which nothing works, or modes that circle or strand
        assume(False)
    return scenario


def raw_events(scenario, engine, seed=1):
    started = {"simpy": Tandem, "compiled": CompiledTandem}[engine](scenario, Seed(seed, 0))
    blocks = []
    for block in started.run(HORIZON):
        blocks.append(block.copy())
        assume(len(blocks) < 3)  # on this seed the modes circle
    return np.concatenate(blocks)


@settings(max_examples=120)
@given(scenarios(), st.integers(0, 1000))
def test_both_engines_give_the_same_events(scenario, seed):
    simpy, compiled = (raw_events(scenario, engine, seed) for engine in ("simpy", "compiled"))
    assert simpy.tolist() == compiled.tolist()


@settings(max_examples=60)
@given(scenarios(continuous=True), st.integers(0, 1000))
def test_both_engines_give_the_same_steps(scenario, seed):
    simpy, compiled = (raw_events(scenario, engine, seed) for engine in ("simpy", "compiled"))
    assert simpy.tolist() == compiled.tolist()


@settings(max_examples=25)
@given(scenarios(continuous=True))
def test_steps_keep_the_laws_of_conservation_and_a_request_makes_each_output_once(scenario):
    plan = make_plan(scenario, RunOptions(warmup=0, horizon=HORIZON, plain=True))
    assert not imbalances(plan, HORIZON)[1]
    found = raw_events(scenario, "compiled")
    steps, done = (found[found["what"] == what] for what in (events.STEPS, events.LAST_OUTPUT))
    started = np.count_nonzero(found["what"] == events.PICKUP)
    made, finished = steps["number"] @ steps["group"], done["number"].sum()
    assert made == finished if started == len(done) else made >= finished
    assert len(done) == np.count_nonzero(found["what"] == events.DONE)


@settings(max_examples=6)
@given(scenarios())
def test_both_engines_give_the_same_measures(scenario):
    options = {"warmup": 0, "horizon": 40, "replications": 2, "workers": 1, "bins": 10}
    simpy, compiled = (
        simulate(scenario, RunOptions(engine=engine, **options)) for engine in ("simpy", "compiled")
    )
    assert (simpy.estimates, simpy.bins) == (compiled.estimates, compiled.bins)


@settings(max_examples=70)
@given(scenarios())
def test_no_capacity_is_exceeded_and_no_server_is_shared(scenario):
    level, staff, stage2 = Counter(), {}, scenario.stage(2)
    for number in (1, 2):
        staff[number] = scenario.stage(number).constant_servers
    holder, last, departed = {}, {}, None
    for event in raw_events(scenario, "compiled"):
        what, who, number = event["what"], event["customer"], event["number"]
        departed = event["time"] if what == events.DEPARTURE else departed
        if what in (events.STAFF_1, events.STAFF_2):
            staff[1 + what - events.STAFF_1] = number
            continue
        if events.PLACE_AFTER[what] == events.GAUGE or what in (events.DEPARTURE, events.ROUTE):
            continue
        if who >= 0:
            assert last.get(who, (events.NOTHING, 0)) == (event["before"], event["since"])
            last[who] = what, event["time"]
        level[events.PLACE_AFTER[event["before"]]] -= 1
        level[events.PLACE_AFTER[what]] += 1
        assert level[events.BUFFER_2] <= stage2.places or stage2.is_routed
        if what == events.START:
            held = level[events.SERVICE_1] + level[events.BLOCKED]
            assert held <= (scenario.most_servers(1) if scenario.stage(1).fleet else staff[1])
            assert number not in holder.values()
            holder[who] = number
        else:
            holder.pop(who, None)
        if what == events.BLOCK:
            holder[who] = number
        if events.PLACE_AFTER[what] == events.BUSY_2:
            is_one_pool = not (stage2.fleet or stage2.is_routed)
            assert level[events.BUSY_2] <= (staff[2] if is_one_pool else scenario.most_servers(2))
            assert not stage2.departures or event["time"] == departed
            assert number in scenario.group_sizes
        if what in (events.JOIN_1, events.REJOIN) and scenario.stage(1).buffer is not None:
            present = level[events.QUEUE_1] + level[events.SERVICE_1] + level[events.BLOCKED]
            assert present <= scenario.stage(1).buffer + scenario.most_servers(1)


@settings(max_examples=25)
@given(scenarios())
def test_customers_are_conserved_and_areas_equal_their_own_times(scenario):
    """Little's law on one path: the area under a number is the sum of the customers' stays."""
    log = log_of(scenario, horizon=HORIZON, plain=True).dropna(subset="customer")
    log = log[log.event != "route"]
    ends = log[
        log.event.isin(["leave", "done", "lost", "abandon", "balk", "turned_away", "inside"])
    ]
    assert sorted(ends.customer) == list(log[log.event == "arrive"].customer)

    stay = log.groupby("customer").time.diff(-1).abs().fillna(0)
    options = RunOptions(warmup=0, horizon=HORIZON, replications=1, plain=True)
    found = simulate(scenario, options).estimates
    in_queue_1 = log.event.isin(["join", "rejoin", "return"]) & (log.stage == 1)
    for name, rows in {
        "stage1_waiting": in_queue_1,
        "stage1_busy": log.event == "start",
        "stage1_customers": in_queue_1 | log.event.isin(["start", "block"]),
        "stage2_customers": log.event.isin(["join", "pickup"]) & (log.stage == 2),
    }.items():
        area = found[name].value * HORIZON if name in found else 0
        assert area == pytest.approx(stay[rows].sum(), abs=1e-7)


@settings(max_examples=30)
@given(scenarios(), st.sampled_from([0.3, 2, 4, 7]))
def test_a_group_keeps_to_max_size_and_leaves_behind_nobody_who_is_next_and_fits(scenario, most):
    assume(scenario.stage2 and not scenario.stage2.fleet)
    shared = {"stage2.max_size": most, "stage2.routing": None}
    scenario = scenario.replace(shared | ({"classes": None} if scenario.stage2.group_by else {}))
    stage, ranks = scenario.stage2, [kind.rank2 for kind in scenario.kinds]
    sizes = []
    for block in customers(scenario, Seed(1, 0)):
        sizes += block["size"].tolist()
        if block["time"][-1] >= HORIZON:
            break
    waiting = {}
    for event in raw_events(scenario, "compiled"):
        if event["what"] == events.JOIN_2:
            waiting[event["customer"]] = ranks[event["kind"]]
        elif event["what"] in (events.PICKUP, events.ABANDON_2):
            del waiting[event["customer"]]
        elif events.PLACE_AFTER[event["what"]] == events.BUSY_2:
            totals = np.cumsum([sizes[one] for one in sorted(waiting, key=waiting.get)])
            fit = np.count_nonzero(totals <= stage.max_size + 1e-9)
            assert event["number"] == min(max(fit, 1), stage.largest_group)


@settings(max_examples=30)
@given(scenarios() | scenarios(continuous=True))
def test_what_is_called_impossible_does_not_happen(scenario):
    options = RunOptions(warmup=0, horizon=HORIZON, replications=1, plain=True)
    table = formulas(scenario)
    tally = Tally(make_plan(scenario, options), HORIZON)
    tally.count(raw_events(scenario, "compiled"), until=HORIZON)
    top, bottom = table.apply(tally.cells).sum(axis=1)
    for name, value, whole in zip(table.names, top, bottom, strict=True):
        if table.high[table.names.index(name)] == 0 and whole:
            assert value == pytest.approx(0, abs=1e-9), name
