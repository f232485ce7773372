"""What the layers below cannot do, in the words of the scenario."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from analytic.linalg.room import NoRoom
from analytic.methods.direct import ManySteadyStates
from analytic.model.keys import group_sizes
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import NoAnswerError, TooLargeError, UnsupportedError

MULTIPLY = (
    "stage1.retrial stage1.failures stage2.failures stage2.when_full stage2.turnaround"
    " stage2.arrivals classes environment"
)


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
        raise TooLargeError(
            "The solver ran out of memory. Lower stage2.servers or stage2.buffer, or simulate."
        ) from None


def too_large(scenario: Scenario, failure: NoRoom) -> TooLargeError:
    causes = []
    if stage := scenario.stage2:
        phases = stage.group_law.phase_count(group_sizes(scenario) or range(1, 2))
        causes.append(
            f"stage 2 (stage2.servers = {stage.servers}, stage2.buffer = {stage.buffer or 'none'},"
            f" stage2.min_group, and {phases} phases in stage2.service)"
        )
    if scenario.stage1:
        causes.append("stage 1 (stage1.servers, stage1.service, stage1.patience and the load)")
    causes.append("the phases of the arrivals")
    causes += [key for key in scenario.extensions() if key in MULTIPLY.split()]
    order = " Classes that share a line are held in order." if scenario.classes else ""
    return TooLargeError(
        f"The chain is too large: it has {_count(failure.states)} states or more, and"
        f" {failure.reason}. They multiply with {', '.join(causes)}.{order}"
        " Lower one of these, or use `simulate`."
    )


def failed_checks(fault: str) -> NoAnswerError:
    return NoAnswerError(f"The solution failed its checks: {fault}. Use `simulate` instead.")


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**18 else f"1e{int((number.bit_length() - 1) * 0.30103)}"
