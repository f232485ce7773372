"""The simulator. Everything outside uses it through the names here.

Data flows one way, and a folder imports only those above it in this list:

    streams/     random inputs: who comes, how long work takes, what breaks
    engines/     the rules of the model, once in SimPy and once compiled; both give events
    recording/   what is kept of the events: the tally, histograms and the log
    statistics/  each measure's formula, its interval, and reasons to doubt it
    running/     one replication, from streams to sums; and many, on workers
    planning/    the warm-up, the horizon and when to stop, chosen by pilot runs
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sim.options import CONFIDENCE, CUSTOMERS, REPLICATIONS, Observer, PickupRule, RunOptions

if TYPE_CHECKING:
    from sim.experiment import Experiment, simulate
    from sim.plan import Plan, Settling, Window
    from sim.planning.stopping import StoppingRule
    from sim.results import Bin, Run, Simulation
    from sim.running.audit import engine_difference, imbalances
    from sim.running.event_log import event_frames
    from sim.running.filling import waits_by_cause
    from sim.running.outputs import output_times
    from sim.running.overtime import server_times
    from sim.running.stretch import Stretch, stretch
    from sim.running.watchdog import OutOfTime
    from sim.running.workers import compiling_meanwhile
    from sim.statistics.formulas import constant_measures
    from sim.statistics.run_length import short_run_doubts
    from sim.statistics.sums import Replication
    from sim.variants import Resample, run_variants

__all__ = [
    "CONFIDENCE",
    "CUSTOMERS",
    "REPLICATIONS",
    "Bin",
    "Experiment",
    "Observer",
    "OutOfTime",
    "PickupRule",
    "Plan",
    "Replication",
    "Resample",
    "Run",
    "RunOptions",
    "Settling",
    "Simulation",
    "StoppingRule",
    "Stretch",
    "Window",
    "compiling_meanwhile",
    "constant_measures",
    "engine_difference",
    "event_frames",
    "imbalances",
    "output_times",
    "run_variants",
    "server_times",
    "short_run_doubts",
    "simulate",
    "stretch",
    "waits_by_cause",
]

# Imported on first use, so that a command which does not simulate loads no kernel.
_HOMES = {
    "sim.experiment": ("Experiment", "simulate"),
    "sim.plan": ("Plan", "Settling", "Window"),
    "sim.planning.stopping": ("StoppingRule",),
    "sim.results": ("Bin", "Run", "Simulation"),
    "sim.running.audit": ("engine_difference", "imbalances"),
    "sim.running.event_log": ("event_frames",),
    "sim.running.filling": ("waits_by_cause",),
    "sim.running.outputs": ("output_times",),
    "sim.running.overtime": ("server_times",),
    "sim.running.watchdog": ("OutOfTime",),
    "sim.running.workers": ("compiling_meanwhile",),
    "sim.running.stretch": ("Stretch", "stretch"),
    "sim.statistics.formulas": ("constant_measures",),
    "sim.statistics.run_length": ("short_run_doubts",),
    "sim.statistics.sums": ("Replication",),
    "sim.variants": ("Resample", "run_variants"),
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(home), name)
        raise AttributeError(f"module 'sim' has no attribute {name!r}")
