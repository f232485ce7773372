"""Our compiled engine beside cimba, on two M/M/c queues in a row. Both must get the answer."""

import sys
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
from measuring import in_turns, row, table
from scipy import stats

import tandemq as tq
from sim import RunOptions, Window, simulate
from tests.systems import exponential, poisson

RATE = 0.8
SERVERS, MEANS = (10, 5), (10.0, 5.0)  # both stages have a load of 0.8
REPLICATIONS, WARMUP = 16, 2000.0


def exact_stay():
    """By Burke's theorem each stage is M/M/c, whose wait follows from Erlang's C formula."""
    stay = 0
    for servers, mean in zip(SERVERS, MEANS, strict=True):
        offered = RATE * mean
        blocked = stats.poisson.pmf(servers, offered) / stats.poisson.cdf(servers, offered)
        waits = blocked / (1 - offered / servers * (1 - blocked))
        stay += mean + waits * mean / (servers - offered)
    return stay


def with_tandemq(horizon, plain):
    """A function that simulates, and gives the mean stay and the half-width of its 95% interval."""
    first, second = (
        {"servers": servers, "service": exponential(mean)}
        for servers, mean in zip(SERVERS, MEANS, strict=True)
    )
    scenario = tq.Scenario(arrivals=poisson(RATE), stage1=first, stage2=second | {"max_group": 1})
    # A window spares the pilot run, which cimba does not make either.
    window = Window(WARMUP, horizon, WARMUP / 10)
    options = RunOptions(replications=REPLICATIONS, workers=1, plain=plain)

    def run():
        stay = simulate(scenario, options, window=window).estimates["time_in_system"]
        return stay.value, stay.half_width

    return run


def with_cimba(horizon):
    """The same. As in cimba's own example, servers are the processes and customers are data."""
    import cimba as cb
    from cimba.inputs import dist

    class Tandem(cb.Model):
        gap: cb.Input[float] = dist.exponential(mean=1 / RATE)
        service1: cb.Input[float] = dist.exponential(mean=MEANS[0])
        service2: cb.Input[float] = dist.exponential(mean=MEANS[1])
        queue1: cb.Store[float]  # of the times of arrival
        queue2: cb.Store[float]
        stays: cb.Dataset
        stay: cb.Output[float]

        @cb.process
        def arrivals(self):
            while True:
                cb.hold(self.gap.next())
                self.queue1.put(cb.now())

        @cb.process(copies=SERVERS[0])
        def server1(self):
            while True:
                arrived = self.queue1.get()
                cb.hold(self.service1.next())
                self.queue2.put(arrived)

        @cb.process(copies=SERVERS[1])
        def server2(self):
            while True:
                arrived = self.queue2.get()
                cb.hold(self.service2.next())
                self.stays.record(cb.now() - arrived)

        @cb.on_end
        def measure(self):
            self.stay = self.stays.sample_mean()

    model = Tandem()
    window = cb.Window(warmup=WARMUP, duration=horizon)
    experiment = cb.Experiment(model, replications=REPLICATIONS, window=window, seed=1)

    def run():
        stays = np.ravel(experiment.run(workers=1)[model].stay.values)
        return stays.mean(), stats.t.isf(0.025, len(stays) - 1) * stats.sem(stays)

    return run


def cimba(customers=3e6, rounds=5):
    if not find_spec("cimba"):
        print("\nInstall cimba for the rows beside it.")
        return
    horizon = customers / REPLICATIONS / RATE
    runs = {
        f"cimba {version('cimba')}": with_cimba(horizon),
        "tandemq, `--plain`": with_tandemq(horizon, plain=True),
        "tandemq": with_tandemq(horizon, plain=False),
    }
    exact = exact_stay()
    answers = {name: run() for name, run in runs.items()}  # this also compiles them
    for name, (stay, half_width) in answers.items():
        if not abs(stay - exact) < 2 * half_width:
            sys.exit(f"{name} gives a mean stay of {stay:g} ± {half_width:g}, and not {exact:g}.")
    count = REPLICATIONS * RATE * (WARMUP + horizon)
    speeds = in_turns({name: lambda run=run: run() and count for name, run in runs.items()}, rounds)
    theirs = next(iter(speeds.values()))
    table("one core", f"mean stay (exactly {exact:.3f})", "customers a second", "against cimba")
    for name, speed in speeds.items():
        row(
            name, "{:.3f} ± {:.3f}".format(*answers[name]), f"{speed:,.0f}", f"{speed / theirs:.3g}"
        )
