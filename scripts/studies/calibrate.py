"""Measures how often intervals cover, how often validate cries wolf, and what it catches."""

import argparse
import sys
import warnings
from collections import Counter
from functools import partial
from unittest.mock import patch

import numpy as np
from days import PERIOD, random_day
from decisions import decisions
from scipy import stats
from times import drawn as with_times

import analytic
import tandemq as tq
from analytic.transient.solution import solve_in_time
from sim import CUSTOMERS as DEFAULT_CUSTOMERS
from sim import REPLICATIONS, Experiment, RunOptions, simulate
from tandemq_core.support.errors import (
    InputError,
    NoAnswerError,
    TooLargeError,
    UnstableError,
    UnsupportedError,
)
from tandemq_core.support.workers import in_order
from tests.faults import (
    BIN_FAULTS,
    CHECK_FAULTS,
    DRAWING_FAULTS,
    EXTENDED,
    EXTENDED_FAULTS,
    FAULTS,
    MODE_FAULTS,
    NO_CHAIN,
    PERCENTILE_FAULTS,
    SWITCHING,
    answering,
    skewing,
)
from tests.systems import (
    UNLIKE,
    parcels,
    random_extended,
    random_markovian,
    random_modes,
    stage1_alone,
)
from validation import validate
from validation.claims import read_claims
from validation.verdicts import judge

CUSTOMERS = 128_000  # a twenty-fifth of a default run; a slow system still gets a longer horizon
# Loose enough to be quick, and tight enough that the stopping rule sets the length.
PRECISION = {
    "the example": ("p_loss", 0.035),
    "heavy load": ("time_in_system", 0.03),
    "slow phases": ("p_loss", 0.02),
    "rare loss": ("p_loss", 0.012),
    "no patience": ("p_loss", 0.05),
}
STOPPINGS = ("fixed", "precision")
SHARPER = 3  # control variates reach about this much further in the same run
IN_BINS = "stage1_wait_p90", "stage2_wait_p80", "time_in_system_p50", "time_to_done_p90"
side_by_side = partial(in_order, processes=True)


def covered(name, exact, stopping, settings, seed):
    """For each measure that can vary: whether its interval held, and whether it was rare."""
    measure, precision = PRECISION[name] if stopping else ((), None)
    size = settings.customers / CUSTOMERS
    if precision:
        precision /= size**0.5 * (1 if settings.plain else SHARPER)
    options = RunOptions(
        seed=seed, workers=1, precision=precision, measures=measure, plain=settings.plain
    )
    # With a precision, the first round is a fifth of this, and so half of a fixed run.
    result = simulate(
        UNLIKE[name](), options, customers=size * CUSTOMERS * (2.5 if stopping else 1)
    )
    outcomes = {
        measure: (found.low <= exact[measure] <= (found.high or np.inf), found.basis == "rare")
        for measure, found in result.estimates.items()
        if found.basis in ("often", "rare") and measure in exact
    }
    return outcomes, result.run.customers, bool(result.doubts)


def coverage(options):
    print("| system | stopping | customers a run | doubted | often seen | rare |")
    print("|---|---|---|---|---|---|")
    passed = True
    for name in options.systems or UNLIKE:
        exact = dict(analytic.solve(UNLIKE[name](), "direct").measures)
        for stopping in (one == "precision" for one in options.stoppings or STOPPINGS):
            seeds = range(options.first, options.first + options.seeds)
            runs, customers, doubted = zip(
                *side_by_side(
                    partial(covered, name, exact, stopping, options), seeds, workers=options.workers
                ),
                strict=True,
            )
            means = {key: np.mean([run[key] for run in runs], axis=0) for key in runs[0]}
            often = {key: held for key, (held, rare) in means.items() if rare < 0.05}
            rare = {key: held for key, (held, _) in means.items() if key not in often}
            slack = max(0.02, 3 * np.sqrt(0.95 * 0.05 / len(seeds)))  # few seeds cannot resolve 2%
            passed &= all(abs(held - 0.95) <= slack for held in often.values())
            passed &= all(held >= 0.95 - slack for held in rare.values())
            print(
                f"| {name} | {'precision' if stopping else 'fixed'} | {np.mean(customers):,.0f}"
                f" | {np.mean(doubted):.1%} | {spread(often)} | {spread(rare)} |",
                flush=True,
            )
            if options.verbose:
                print({key: np.round(both, 3).tolist() for key, both in means.items()})
    return passed


def spread(shares):
    if not shares:
        return "none"
    held = list(shares.values())
    return f"{len(held)}: {min(held):.1%} to {max(held):.1%}, mean {np.mean(held):.1%}"


def erlang_c_wait(servers, rate):
    """The quantile function of the wait in M/M/c, with a mean service of 1."""
    blocked = stats.poisson.pmf(servers, rate) / stats.poisson.cdf(servers, rate)
    waits = blocked / (1 - rate / servers * (1 - blocked))
    return lambda level: max(np.log(waits / (1 - level)), 0) / (servers - rate)


# The arrival rate, the servers, the time that is judged, and its exact quantile function.
QUEUES = {
    "M/M/1 at 0.5": (0.5, 1, "time_to_done", stats.expon(scale=2).ppf),
    "M/M/1 at 0.9": (0.9, 1, "time_in_system", stats.expon(scale=10).ppf),
    "M/M/5 at 0.8": (4, 5, "stage1_wait", erlang_c_wait(5, 4)),
}
PERCENTS = (50, 95, 99)
# The customers of a run, and the share of the seeds that it gets.
LENGTHS = {"very short": (8_000, 1), "short": (CUSTOMERS, 1), "default": (DEFAULT_CUSTOMERS, 0.25)}


def percentiles_covered(name, customers, piloted, seed):
    """For each percentile: whether its interval held, and whether it was doubted."""
    rate, servers, time, quantile = QUEUES[name]
    names = [f"{time}_p{percent}" for percent in PERCENTS]
    options = RunOptions(seed=seed, workers=1, measures=names)
    window = piloted._replace(horizon=customers / REPLICATIONS / rate)
    found = simulate(stage1_alone(rate, servers=servers), options, window=window).estimates
    return [
        (one.low <= quantile(percent / 100) <= (one.high or np.inf), one.basis == "rare")
        for percent, one in zip(PERCENTS, map(found.get, names), strict=True)
    ]


def percentiles(options):
    print(f"\n| system | customers a run | seeds | {' | '.join(f'p{at}' for at in PERCENTS)} |")
    print("|---" * (3 + len(PERCENTS)) + "|")
    passed = True
    for length in options.lengths or LENGTHS:
        customers, share = LENGTHS[length]
        seeds = range(options.first, options.first + int(share * options.seeds))
        slack = max(0.02, 3 * np.sqrt(0.95 * 0.05 / len(seeds)))  # few seeds cannot resolve 2%
        for name, (rate, servers, *_) in QUEUES.items():
            piloted = Experiment(stage1_alone(rate, servers=servers), RunOptions()).window
            one_run = partial(percentiles_covered, name, customers, piloted)
            runs = np.array(list(side_by_side(one_run, seeds, workers=options.workers)))
            cells = []
            for held, doubted in runs.transpose(1, 2, 0):
                misled = np.mean(~held & ~doubted)
                passed &= misled <= 0.05 + slack
                passed &= doubted.mean() > 0.05 or held.mean() <= 0.95 + slack
                doubts = f" ({doubted.mean():.0%} doubted, {misled:.1%} missed calmly)"
                cells.append(f"{held.mean():.1%}" + (doubts if doubted.any() else ""))
            print(f"| {name} | {customers:,} | {len(seeds):,} | {' | '.join(cells)} |", flush=True)
    return passed


def verdict(seed, length=1):
    # Every scenario has one arrival in a unit of time. A longer run takes fresh random numbers.
    options = RunOptions(seed=seed + (length - 1) * 10**9, horizon=31_250 * length, workers=1)
    try:
        return validate(random_extended(seed), options).verdict
    except UnstableError:
        return "unstable"
    except TooLargeError:
        return "too large"


def false_alarms(options, verdict=verdict, count=None):
    found = {}
    seeds = range(options.first, 10**6)
    for seed, outcome in zip(
        seeds, side_by_side(verdict, seeds, workers=options.workers), strict=True
    ):
        if outcome != "unstable":
            found[seed] = outcome
        if len(found) == (options.scenarios or count or 1000):
            break
    alarms = [seed for seed, outcome in found.items() if outcome == "disagree"]
    longer = list(side_by_side(partial(verdict, length=10), alarms, workers=options.workers))
    judged = sum(outcome != "too large" for outcome in found.values())
    allowed = int(stats.binom.ppf(0.99, judged, 0.01))
    print(f"\n{len(found)} stable random scenarios: {dict(Counter(found.values()))}")
    print(f"Chance allows up to {allowed} to disagree (the 99th percentile at a rate of 1%).")
    print(f"Ten times as long: {dict(zip(alarms, longer, strict=True))}", flush=True)
    return len(alarms) <= allowed and "disagree" not in longer


def percentiles_check(seed):
    """Eight percentiles by name, and at every other seed the usual ones too."""
    scenario, asked = with_times(seed)
    return scenario, {"measures": asked, "distributions": seed % 2 == 0, "horizon": 10_000}


def bins_check(seed):
    """A third are periodic. The last bin of an empty start is shorter than the others."""
    scenario = random_day(seed)
    absent = {f"stage{number}" for number in {1, 2} - set(scenario.stages)}
    name = IN_BINS[seed % len(IN_BINS)]
    asked = {"measures": [] if seed % 5 or name[:6] in absent else [name]}
    if seed % 3 == 0 and scenario.timetables:
        return scenario, asked | {"bins": PERIOD / 4, "horizon": 500 * PERIOD, "warmup": "auto"}
    return scenario, asked | {"bins": 4, "horizon": 14, "warmup": 0, "replications": 1000}


def verdict_of(check, seed, length=1):
    """Through `tq.validate`, with the solver held to some seconds of work."""
    scenario, options = check(seed)
    options["replications"] = length * options.get("replications", REPLICATIONS)
    quick = partial(solve_in_time, quick=True, threads=1)
    try:
        with (
            patch("analytic.solving.solve_in_time", quick),
            warnings.catch_warnings(action="ignore"),
        ):
            found = tq.validate(scenario, seed=seed + (length - 1) * 10**9, workers=1, **options)
    except UnstableError:
        return "unstable"
    except (TooLargeError, NoAnswerError):
        return "too large"
    if found.verdict == "disagree":
        print(f"Seed {seed}: {found.summary}", flush=True)
    return found.verdict


def power(options):
    systems = {"the example": (parcels(), FAULTS), "many extensions": (EXTENDED, EXTENDED_FAULTS)}
    return min(power_on(title, *system, options) for title, system in systems.items())


def power_on(title, scenario, faults, options):
    runs = [validate(scenario, RunOptions(seed=seed)) for seed in range(1, options.runs + 1)]
    print(f"\nDefault runs on {title}: {dict(Counter(run.verdict for run in runs))}\n")
    print("| fault | caught | clearest in | by half-widths |\n|---|---|---|---|")
    passed = True
    for name, values in faults.items():
        claims = read_claims(values(), scenario)
        judged = [judge(run.simulation, claims) for run in runs]
        caught = sum(one.verdict == "disagree" for one in judged)
        away = {key: np.mean([distance(one.checks[key]) for one in judged]) for key in claims}
        clearest = max(away, key=away.get)
        print(f"| {name} | {caught} of {len(runs)} | `{clearest}` | {away[clearest]:.1f} |")
        passed &= caught == len(runs)
    return passed


def planted(options, cases):
    """Each fault is put into the solver's answer, and `tq.validate` must disagree."""
    print("\n| fault | caught |\n|---|---|")
    passed = True
    for name, (scenario, question, fault) in cases.items():
        with answering(fault):
            seeds = range(1, options.runs + 1)
            runs = (
                tq.validate(scenario, seed=seed, workers=options.workers, **question)
                for seed in seeds
            )
            caught = sum(run.verdict == "disagree" for run in runs)
        print(f"| {name} | {caught} of {options.runs} |", flush=True)
        passed &= caught == options.runs
    return passed


def exact_percentiles(options):
    calm = false_alarms(options, partial(verdict_of, percentiles_check), 100)
    return planted(options, PERCENTILE_FAULTS) and calm


def bins(options):
    calm = false_alarms(options, partial(verdict_of, bins_check), 100)
    return planted(options, BIN_FAULTS) and calm


def verdict_with_modes(seed, length=1):
    options = RunOptions(seed=seed + (length - 1) * 10**9, horizon=10_000 * length, workers=1)
    scenario = random_markovian(seed)
    try:
        scenario = scenario.replace({"modes": random_modes(scenario, np.random.default_rng(seed))})
        with analytic.limited_work(1e11):
            return validate(scenario, options, tagged=False).verdict
    except (UnstableError, InputError):  # or its modes circle, or strand customers
        return "unstable"
    except (TooLargeError, UnsupportedError, NoAnswerError):
        return "too large"


def modes(options):
    calm = false_alarms(options, verdict_with_modes, 100)
    return power_on("modes", SWITCHING, MODE_FAULTS, options) and calm


def verdict_without_chain(seed, length=1):
    """A random scenario, with a timer and a law that is not phase-type."""
    rng, scenario = np.random.default_rng(seed), random_markovian(seed)
    law = {"kind": rng.choice(["lognormal", "weibull", "gamma"]), "cv": rng.uniform(0.2, 1.2)}
    law["mean"] = scenario.stage1.service.expectation
    scenario = scenario.replace({"stage1.service": law, "stage2.max_wait": rng.uniform(0, 4)})
    run = {"seed": seed + (length - 1) * 10**9, "horizon": 10_000 * length, "workers": 1}
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            patch("validation.consistency.COMPARED", 2_000),
        ):
            return tq.validate(scenario, **run).verdict
    except UnstableError:
        return "unstable"


def consistency(options):
    passed = false_alarms(options, verdict_without_chain, 300)
    print("\n| check | caught its fault |\n|---|---|")
    for name, fault in CHECK_FAULTS.items():
        with fault(), warnings.catch_warnings(action="ignore"):
            seeds = range(1, options.runs + 1)
            runs = (tq.validate(NO_CHAIN.replace({}), seed=seed, horizon=10_000) for seed in seeds)
            caught = sum((name, "disagree") in [row[:2] for row in run.checks] for run in runs)
        print(f"| `{name}` | {caught} of {options.runs} |", flush=True)
        passed &= caught == options.runs
    return passed


def drawing(options):
    """A fault of 5% in each kind of input must be named."""

    def judged(scenario, seed):
        run = simulate(scenario, RunOptions(seed=seed, confidence=0.99), customers=1_000_000)
        return judge(run, {}).inputs

    seeds = range(1, options.runs + 1)
    print("\n| drawn 5% wrong | named |\n|---|---|")
    passed = True
    for fault, (scenario, stream, name) in DRAWING_FAULTS.items():
        with skewing(stream, 1.05):
            caught = sum(judged(scenario, seed)[name] == "disagree" for seed in seeds)
        print(f"| {fault} | {caught} of {len(seeds)} |", flush=True)
        passed &= caught == len(seeds)
    return passed


def distance(check):
    return abs(check.exact - check.value) / (check.half_width or np.inf)


PARTS = {
    "coverage": coverage,
    "percentiles": percentiles,
    "false-alarms": false_alarms,
    "power": power,
    "drawing": drawing,
    "exact-percentiles": exact_percentiles,
    "bins": bins,
    "modes": modes,
    "consistency": consistency,
    "decisions": decisions,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--seeds", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--system", dest="systems", choices=UNLIKE, action="append")
    parser.add_argument("--length", dest="lengths", choices=LENGTHS, action="append")
    parser.add_argument("--workers", type=int, help="by default one a core")
    parser.add_argument("--stopping", dest="stoppings", choices=STOPPINGS, action="append")
    parser.add_argument("--customers", type=int, default=CUSTOMERS, help="of a run, for coverage")
    parser.add_argument("--plain", action="store_true", help="coverage without control variates")
    parser.add_argument(
        "--scenarios", type=int, help="1,000; 300 for consistency; 100 for the other parts"
    )
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--verbose", action="store_true")
    arguments = parser.parse_args()
    missed = [name for name in arguments.only or PARTS if not PARTS[name](arguments)]
    print(f"\nMissed its target: {', '.join(missed)}" if missed else "\nEvery target is met.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
