"""What the layers below cannot do, in the words of the scenario."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from analytic.linalg.room import NoRoom
from analytic.methods.direct import ManySteadyStates
from analytic.model.keys import group_laws
from analytic.model.phases import in_phases
from analytic.model.regimes import Regimes
from tandemq_core.scenario.arrivals import Profile
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import NoAnswerError, TooLargeError, UnsupportedError

MULTIPLY = (
    "stage1.retrial stage1.failures stage2.failures stage2.when_full stage2.turnaround"
    " stage2.arrivals classes environment modes stage1.fleet stage2.fleet stage2.group_by"
)
NOTABLE = 100  # a key that multiplies the states by less is not singled out


@contextmanager
def guarded(scenario: Scenario) -> Iterator[None]:
    """Overflow is left to the checks, and a misjudged need for memory becomes a refusal."""
    try:
        with np.errstate(all="ignore"):
            yield
    except NoRoom as failure:
        raise too_large(scenario, failure) from None
    except ManySteadyStates:
        raise UnsupportedError(
            "The steady state depends on the first arrival phase: arrivals cycle through their"
            " phases, every group has the same size, and nobody is lost. Raise"
            " stage2.max_group, or add a patience."
        ) from None
    except MemoryError:
        largest = max(_factors(in_phases(scenario)))
        raise TooLargeError(
            f"The solver ran out of memory. {largest.key} multiplies the states by"
            f" {_count(largest.states)}, with {largest.how}. Make the model smaller, or simulate."
        ) from None


class Factor(NamedTuple):
    """A key, and the number by which it multiplies the states."""

    states: int
    key: str
    how: str


def too_large(scenario: Scenario, failure: NoRoom) -> TooLargeError:
    """The refusal, which leads with the key that multiplies the states the most."""
    scenario = in_phases(scenario)
    largest = max(_factors(scenario))
    causes = []
    if scenario.stage1:
        causes.append("stage 1 (stage1.servers, stage1.service, stage1.patience and the load)")
    if stage := scenario.stage2:
        servers = scenario.most_servers(2)
        causes.append(
            f"stage 2 (stage2.servers = {servers}, stage2.buffer = {stage.buffer or 'none'},"
            f" stage2.min_group, and {_group_phases(scenario)} phases in stage2.service)"
        )
    causes.append("the phases of the arrivals")
    causes += [key for key in scenario.extensions() if key in MULTIPLY.split()]
    sentences = [
        f"The chain is too large: it has {_count(failure.states)} states or more, and"
        f" {failure.reason}."
    ]
    if largest.states >= NOTABLE:
        sentences.append(
            f"{largest.key} alone multiplies them by {_count(largest.states)}, with {largest.how}."
        )
    sentences.append(f"They multiply with {', '.join(causes)}.")
    if scenario.classes:
        sentences.append("Classes that share a line are held in order.")
    return TooLargeError(" ".join([*sentences, "Lower one of these, or use `simulate`."]))


def _factors(scenario: Scenario) -> Iterator[Factor]:
    for number, source in scenario.sources.items():
        process = source.bursts if isinstance(source, Profile) else source
        matrices = process.matrices() if process else None
        key = "arrivals" if number == 1 else "stage2.arrivals"
        yield Factor(len(matrices[0]) if matrices else 1, key, "its phases")
    yield Factor(len(scenario.states), "environment", "its states")
    yield Factor(len(Regimes(scenario).listed), "modes", "their clocks")
    yield Factor(scenario.stage(2).buffer or 1, "stage2.buffer", "its places")
    for number in scenario.stages:
        servers = scenario.most_servers(number)
        for key, phases in _phases_by_key(scenario, number).items():
            occupancies = math.comb(servers + phases - 1, servers)
            how = f"{phases:,} phases and stage{number}.servers = {servers}"
            yield Factor(occupancies, key, how)


def _phases_by_key(scenario: Scenario, number: int) -> dict[str, int]:
    """The laws in whose phases a server of the stage can be."""
    stage = scenario.stage(number)
    laws: dict[str, list[Duration]] = {}
    if stage.failures:
        laws[f"stage{number}.failures"] = [stage.failures.uptime, stage.failures.repair]
    if number == 1:
        for index, kind in enumerate(scenario.kinds, 1):
            is_own = kind.service is not scenario.stage(1).service
            key = f"classes[{index}].stage1.service" if is_own else "stage1.service"
            laws[key] = [kind.service]
    elif turnaround := scenario.stage(2).turnaround:
        laws["stage2.turnaround"] = [turnaround]
    counts = {key: sum(map(_phase_count, own)) for key, own in laws.items()}
    return counts | {"stage2.service": _group_phases(scenario)} if number == 2 else counts


def _phase_count(law: Duration) -> int:
    phases = law.phase_type()
    return len(phases.S) if phases else 1


def _group_phases(scenario: Scenario) -> int:
    laws = (
        scenario.groups_of(scenario.kinds[kinds[0]]).group_law.phase_count(rows or range(1, 2))
        for _, kinds, rows in group_laws(scenario)
    )
    return sum(count or 1 for count in laws)


def failed_checks(fault: str) -> NoAnswerError:
    return NoAnswerError(f"The solution failed its checks: {fault}. Use `simulate` instead.")


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**18 else f"1e{int((number.bit_length() - 1) * 0.30103)}"
