"""Measures speed and memory, as ratios to baselines measured in the same run."""

import argparse
import os
import tempfile
import tracemalloc
from importlib.util import find_spec
from pathlib import Path

import ciw
import controls
import numpy as np
import plain_simpy
import rules
import solving
from data_error import data_error
from days import days
from llm import llm
from measuring import baseline, command, in_turns, row, simulating, table, timed
from peers import cimba
from reading import reading
from releases import releases
from staffing import staffing
from times import times
from whole_model import whole_model

import analytic
import tandemq as tq
from sim import RunOptions
from sim.planning.planner import make_plan
from sim.running.replication import replicate
from tests.systems import REFERENCE, exponential, parcels, stage1_alone

GRID = "--vary stage2.min_group=1:30 --vary stage2.max_group=1:30"


def with_ciw():
    """The example's load without groups, which Ciw does not have."""
    rate = ciw.dists.Exponential
    network = ciw.create_network(
        arrival_distributions=[rate(0.8), None],
        service_distributions=[rate(0.2), rate(0.113)],
        reneging_time_distributions=[rate(0.02), rate(0.03)],
        routing=[[0.0, 0.9], [0.0, 0.0]],
        number_of_servers=[10, 5],
        queue_capacities=[float("inf"), 30],
    )
    ciw.seed(1)
    ciw.Simulation(network).simulate_until_max_time(15_000)
    return 0.8 * 15_000


def simulators():
    works = {
        "plain SimPy": lambda: plain_simpy.run(40_000)["arrivals"],
        "Ciw, without groups": with_ciw,
        "our SimPy engine": simulating(parcels(), "simpy", 32_000),
        "compiled, one core": simulating(parcels(), "compiled", 3e6),
        "compiled, one core, `--plain`": simulating(parcels(), "compiled", 4e6, plain=True),
        "compiled, two cores": simulating(parcels(), "compiled", 6e6, workers=2),
    }
    speeds = in_turns(works, 12)
    table("simulator", "customers a second", "against plain SimPy")
    for name, speed in speeds.items():
        row(name, f"{speed:,.0f}", f"{speed / speeds['plain SimPy']:.3g}")
    *_, one, _, two = speeds.values()
    print(f"\nTwo cores give {two / one:.2f} times one.")
    table("example", "compiled, customers a second", "against our SimPy engine")
    for name in ("food_delivery", "gpu_batching", "lab", "llm_serving"):
        sizes = {"compiled": 2e6, "simpy": 2e4}
        works = {engine: simulating(tq.example(name), engine, n) for engine, n in sizes.items()}
        fast, slow = in_turns(works, 5).values()
        row(f"`{name}`", f"{fast:,.0f}", f"{fast / slow:.0f}")


def scaling():
    def crowded(servers, queue):
        rate = 1.25 * servers
        return stage1_alone(rate, servers=servers, patience=exponential(queue / (rate - servers)))

    table("one replication", "ns an event", "peak MB")
    for name, (scenario, customers) in {
        "the example, 1 million customers": (parcels(), 1e6),
        "the example, 10 million": (parcels(), 1e7),
        "100 servers, 100 waiting": (crowded(100, 100), 4e6),
        "1,000 servers, 100 waiting": (crowded(1000, 100), 4e6),
        "100 servers, 1,000 waiting": (crowded(100, 1000), 4e6),
        "100 servers, 10,000 waiting": (crowded(100, 1e4), 4e6),
        "100 servers, 100,000 waiting": (crowded(100, 1e5), 4e6),
    }.items():
        horizon = customers / scenario.arrivals.mean_rate
        plan = make_plan(scenario, RunOptions(warmup=0, horizon=horizon))
        seconds, result = timed(lambda plan=plan: replicate(plan, 0))
        tracemalloc.start()
        replicate(plan, 0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(name, f"{1e9 * seconds / result.events:.0f}", f"{peak / 1e6:.1f}")


def commands():
    table("command", "seconds", "peak MB")
    with tempfile.TemporaryDirectory() as cache:
        for name, words in {
            "`validate parcels`, first run": "validate parcels",
            "`validate parcels`, compiled": "validate parcels",
            "`--help`": "--help",
        }.items():
            seconds, peak = command(words, NUMBA_CACHE_DIR=cache)
            row(name, f"{seconds:.2f}", f"{peak:.0f}")


def solver():
    unit = baseline()
    table("solve", "seconds", "baseline solves", "peak MB")
    row("the baseline: `spsolve`, truncated at level 80", f"{unit:.3g}", "1", "")
    patient = parcels({"stage1.patience": None})
    capacity = analytic.stability(patient).capacity
    for name, scenario in {
        "the example, once loaded": parcels(),
        "without stage 1 patience": patient,
        "the same at a load of 0.5": patient.replace({"arrivals.rate": 0.5 * capacity}),
        "the same at a load of 0.9999": patient.replace({"arrivals.rate": 0.9999 * capacity}),
    }.items():
        seconds = timed(lambda scenario=scenario: tq.solve(scenario), 5)[0]
        row(name, f"{seconds:.3g}", f"{seconds / unit:.2g}", "")
    for name, words in {
        "`sweep`, 465 points, with start-up": f"sweep parcels {GRID}",
        "`large.toml`, with start-up": f"solve {REFERENCE / 'large.toml'}",
    }.items():
        seconds, peak = command(words)
        row(name, f"{seconds:.3g}", f"{seconds / unit:.2g}", f"{peak:.0f}")
    extensions(unit)
    table("`large.toml` with stage 2 servers", "states", "µs a state", "bytes a state")
    for servers in (1, 4, 8, 16, 29):
        scenario = tq.load(REFERENCE / "large.toml").replace({"stage2.servers": servers})
        tracemalloc.start()
        seconds, result = timed(lambda scenario=scenario: tq.solve(scenario), 1 + (servers < 9))
        states, peak = result.to_dict()["solver"]["states"], tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(str(servers), f"{states:,}", f"{1e6 * seconds / states:.2f}", f"{peak / states:.0f}")


def extensions(unit):
    priorities = {"two priorities at stage 1": {"classes": solving.PRIORITIES}}
    table("the example with", "seconds", "baseline solves", "peak MB of arrays")
    for name, changes in (solving.EXTENSIONS | priorities).items():
        scenario = parcels(changes)
        tracemalloc.start()
        tq.solve(scenario)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds = timed(lambda scenario=scenario: tq.solve(scenario), 1)[0]
        row(name, f"{seconds:.3g}", f"{seconds / unit:.2g}", f"{peak / 1e6:.0f}")
    large = tq.load(REFERENCE / "large.toml")
    one, two = (timed(lambda n=n: analytic.solve(large, threads=n), 2)[0] for n in (1, 2))
    print(f"\n`large.toml` on two cores is {one / two:.2f} times as fast as on one.")


def storm():
    if not find_spec("stormpy"):
        print("\nInstall stormpy for the rows beside Storm.")
        return
    table("chain", "our seconds", "Storm's seconds, for π alone", "Storm's best solver")
    for name, scenario in {
        "the example": parcels(),
        "with blocking": parcels(solving.EXTENSIONS["blocking"]),
        "with Erlang-2 service": parcels(solving.EXTENSIONS["Erlang-2 service"]),
        "`large.toml`, 4 servers": tq.load(REFERENCE / "large.toml").replace({"stage2.servers": 4}),
    }.items():
        ours = timed(lambda scenario=scenario: tq.solve(scenario))[0]
        theirs, solver = solving.storm_seconds(scenario)
        missed = "", f"none reached the accuracy in {solving.LONGEST} s"
        row(name, f"{ours:.3g}", *((f"{theirs:.3g}", solver) if solver else missed))


def studies():
    def sweeping(by, highs, workers):
        grid = {"stage2.min_group": range(1, 31), "stage2.max_group": highs}
        return lambda: len(tq.sweep(parcels(), grid, by=by, workers=workers).points)

    table("sweep, once loaded", "points a second, one worker", "two workers", "ratio")
    for by, highs in {"exact": range(1, 31), "simulation": [18, 22]}.items():
        one, two = in_turns({n: sweeping(by, highs, n) for n in (1, 2)}, 3).values()
        row(f"`--by {by}`", f"{one:.3g}", f"{two:.3g}", f"{two / one:.2f}")
    small = "parcels --set stage2.buffer=4 --set stage2.max_group=4 --set stage2.servers=1"
    small += " --set stage1.servers=2 --set stage1.patience.rate=2 --format csv"
    table("sweep of small points", "seconds", "peak MB")
    for points, values in {"1,000": "1:1000", "10,000": "1:1000.9:0.1"}.items():
        seconds, peak = command(f"sweep {small} --vary stage2.service.first={values}")
        row(points, f"{seconds:.3g}", f"{peak:.0f}")


def fitting():
    table("`fit arrivals`", "seconds", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        rng, logs = np.random.default_rng(1), {}
        for rows in (1000, 100_000, 1_000_000):
            busy = (rng.random(rows) < 0.02).cumsum() % 2
            logs[f"{rows:,} gaps, 2 phases"] = rng.exponential(np.where(busy, 1, 5)), 2
        if data := os.environ.get("TANDEMQ_DATA"):
            gaps = np.loadtxt(Path(data) / "bellcore_gaps.txt")[:10_000]
            logs["10,000 Bellcore gaps, 5 phases"] = gaps, 5
        for name, (gaps, phases) in logs.items():
            np.savetxt(path := Path(folder) / "gaps.txt", gaps, "%.8g")
            seconds, peak = command(f"fit arrivals {path} --holds gaps --phases {phases}")
            row(name, f"{seconds:.3g}", f"{peak:.0f}")


if __name__ == "__main__":
    engines = simulators, scaling, commands, solver, times, days, storm, cimba
    engines += controls.gains, controls.efficiency, rules.modes, rules.fleets, rules.servers
    built_on_them = studies, staffing, reading, fitting, whole_model, llm, data_error, releases
    parts = {part.__name__: part for part in (*engines, *built_on_them)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    for part in parser.parse_args().only or parts:
        parts[part]()
