"""What can be checked of a scenario that has no exact solution. It never amounts to agreement."""

import time
from collections.abc import Sequence
from dataclasses import asdict, replace

import sim
from sim import RunOptions, Simulation
from tandemq_core.scenario.measures import measures_of, needs_tagging
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from validation.checks import Compared, Verdict
from validation.draws import check_draws
from validation.runs import validate
from validation.stability import require_steady
from validation.summary import Unchecked, omissions
from validation.verdicts import CONFIDENCE, Check, Validation, input_verdicts

# Shares of the false alarms. The other two checks are exact, and `input_verdicts` takes a tenth.
MARKOV_RISK, DRAWS_RISK = 0.5, 0.2
COMPARED, MOST_COMPARED = 20_000, 150_000  # customers on both engines; more to cover a period
BALANCED = 200_000  # customers on the path whose flows are balanced


def check_consistency(
    scenario: Scenario, options: RunOptions, markov: Scenario, changed: Sequence[str]
) -> Validation:
    """Simulate the scenario, and make four checks. `markov` is its nearest Markov model.

    `changed` are the keys in which that model differs, and so no exact value has checked.
    """
    started = time.time()
    options = replace(options, confidence=options.confidence or CONFIDENCE)
    risk = 1 - (options.confidence or CONFIDENCE)
    require_steady(scenario, options)
    limit = options.time_limit
    simulation = sim.simulate(scenario, replace(options, time_limit=limit and limit / 3))
    inputs = input_verdicts(simulation)
    others = _draws(simulation, inputs, DRAWS_RISK * risk), _engines(simulation), _flows(simulation)
    left = limit and max(limit - (time.time() - started), limit / 3)
    own = replace(options, confidence=1 - MARKOV_RISK * risk, time_limit=left)
    checks = (_nearest_model(markov, own), *others)

    verdicts = [check.verdict for check in checks]
    obstacles = {Unchecked.PICKUP_RULE} if options.pickup_rule else set()
    verdict: Verdict = "consistent"
    if "disagree" in verdicts:
        verdict = "disagree"
    elif "inconclusive" in verdicts or simulation.doubts or obstacles:
        verdict = "inconclusive"
    unchecked = dict.fromkeys(changed, Unchecked.KEY)
    failures = [check.summary for check in checks if check.verdict == "disagree"]
    return Validation(
        verdict=verdict,
        checks={name: Compared(**asdict(found)) for name, found in simulation.estimates.items()},
        tally=f"There is no exact solution. {verdicts.count('consistent')} of 4 checks hold.",
        grounds=" ".join([*failures, *omissions(unchecked)]),
        unchecked=unchecked,
        obstacles=obstacles,
        solution=None,
        simulation=simulation,
        inputs=inputs,
        consistency=checks,
    )


def _nearest_model(markov: Scenario, options: RunOptions) -> Check:
    """Its steady state, on the scenario's engine. What follows a tagged customer is left out."""
    known = {measure.name for measure in measures_of(markov)}
    named = [name for name in options.measures if name in known and not needs_tagging(name)]
    steady = replace(
        options,
        engine=options.chosen_engine,
        warmup="auto",
        horizon=None if options.warmup == 0 else options.horizon,
        replications=None if options.warmup == 0 else options.replications,
        measures=named,
        precision=options.precision if named else None,
        bins=None,
        distributions=False,
        pickup_rule=None,
        observers=(),
    )
    found = validate(markov, steady, tagged=False)
    verdict: Verdict = "consistent" if found.verdict == "agree" else found.verdict
    summary = " ".join(["In the nearest Markov model,", found.summary, *found.simulation.doubts])
    return Check("nearest_markov", verdict, summary)


def _draws(simulation: Simulation, inputs: dict[str, Verdict], risk: float) -> Check:
    """The laws by their distributions, and what the run itself drew by its means."""
    tests = check_draws(simulation.plan.scenario, simulation.plan.seed, risk)
    astray = [name for name, verdict in inputs.items() if verdict == "disagree"]
    if missed := list(dict.fromkeys([*tests.missed, *astray])):
        return Check("draws", "disagree", f"The draws miss their law: {', '.join(missed)}.")
    laws = f"{len(tests.tested)} law{'s' if len(tests.tested) != 1 else ''}"
    summary = f"The draws of {laws} follow their distributions, in {tests.draws:,} draws each."
    if tests.unknown:
        summary += f" No distribution is known for {', '.join(tests.unknown)}."
    return Check("draws", "consistent", summary)


def _engines(simulation: Simulation) -> Check:
    plan = replace(simulation.plan, pickup_rule=None)
    alike, difference = sim.engine_difference(plan, _time_for(plan.workload, COMPARED))
    if difference:
        return Check(
            "engines", "disagree", f"The engines part after {alike:,} events: {difference}"
        )
    return Check("engines", "consistent", f"Both engines give the same {alike:,} events.")


def _flows(simulation: Simulation) -> Check:
    plan = simulation.plan
    customers = BALANCED if plan.engine == "compiled" else COMPARED
    count, broken = sim.imbalances(plan, _time_for(plan.workload, customers))
    if broken:
        return Check("conservation", "disagree", f"These do not hold: {'; '.join(broken)}.")
    summary = f"Little's law and the balance of flows hold to rounding, over {count:,} customers."
    return Check("conservation", "consistent", summary)


def _time_for(workload: Workload, customers: int) -> float:
    period = min(workload.period or 0, MOST_COMPARED / workload.arrival_rate)
    return max(customers / workload.arrival_rate, period)
