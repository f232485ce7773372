"""What a page needs to play a stretch of one replication."""

import math
from collections import Counter
from typing import TYPE_CHECKING, Any

from tandemq.report.page.flows import diagram
from tandemq.report.words.amounts import amount
from tandemq.report.words.wording import Wording, capitalised
from tandemq.text.numbers import down_to, power
from tandemq_core.scenario.arrivals import Profile
from tandemq_core.scenario.capacity import may_work_overtime
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.limits import UNLIMITED
from tandemq_core.support.units import SECONDS, clock_label

if TYPE_CHECKING:
    from sim import Plan, Stretch

ARRIVALS = 150  # in a stretch, unless that would be too short to see services end
SERVICES = 4
MOST_MOVES = 12_000
MOST_SEEN = 400  # of those who wait in one place throughout: the rest are only counted
STEPS = 1_000  # of the time bar


def replay(plan: "Plan", say: Wording) -> dict[str, Any] | None:
    """The data of a page's animation of a run.

    None if nothing happens. The first replication is run again, as far as the stretch.
    """
    from sim import stretch

    scenario, workload = plan.scenario, plan.workload
    services = [time for time in workload.service_times if math.isfinite(time)]
    length = max(
        ARRIVALS / (workload.arrival_rate or math.inf), SERVICES * max(services, default=0)
    )
    played = stretch(plan, _busy_time(plan), length, MOST_MOVES)
    if not played.moves or not (length := played.end - played.start):
        return None
    before, unseen = _in_view(played)
    departures = [move.time - played.start for move in played.moves if move.effect == "departure"]
    lasting = amount(Estimate(length, error=0), "time", scenario.time_unit).value
    return {
        "start": played.start,
        "length": length,
        "times": _times(plan, played, [length * step / STEPS for step in range(STEPS + 1)]),
        "stages": _stages(scenario, say, played),
        "classes": [kind.name for kind in scenario.classes] or [say("a customer")],
        "modes": [mode.name for mode in scenario.modes],
        "departures": _times(plan, played, departures) if scenario.stage(2).departures else None,
        "looks": _looks(scenario, played),
        "before": [(0, *move[1:]) for move in before],
        "unseen": unseen,
        "moves": [(move.time - played.start, *move[1:]) for move in played.moves],
        "caption": say(
            f"A stretch of {lasting} from the first replication, event for event. A dot is a"
            " customer, and a box is a server. The head of a queue is on the right, and those who"
            " leave are counted from the start of the stretch. It shows how the model behaves, and"
            " is too short to judge the means by."
        ),
    }


def _looks(scenario: Scenario, played: "Stretch") -> dict[str, str]:
    """For the legend: the states in which a server may be seen, by their class in the page."""
    effects = {move.effect for move in (*played.before, *played.moves)}
    looks = {"idle": "idle", "busy": "busy"}
    if "blocked" in effects:
        looks["blocked"] = "blocked"
    if effects & {"fail1", "fail2"}:
        looks["down"] = "in repair"
    if any(may_work_overtime(scenario, stage) for stage in scenario.stages):
        looks |= {"off": "off shift", "overtime": "in overtime: finishing after the shift"}
    return looks


def _busy_time(plan: "Plan") -> float:
    """The end of the warm-up, or the next peak of a profile: at night there is nothing to see."""
    source = plan.scenario.arrivals
    if not isinstance(source, Profile):
        return plan.warmup
    peak = float(source.edges[source.levels.argmax()])
    return plan.warmup + (peak - plan.warmup) % source.period


def _in_view(played: "Stretch") -> tuple[list[Any], dict[str, int]]:
    """The moves that set the scene, and by place the number of customers left out of them."""
    moving = {move.customer for move in played.moves}
    seen: Counter[str] = Counter()
    unseen: Counter[str] = Counter()
    kept = []
    for move in played.before:
        seen[move.effect] += 1
        is_waiting = move.effect in ("queue1", "queue2", "orbit")
        if is_waiting and seen[move.effect] > MOST_SEEN and move.customer not in moving:
            unseen[move.effect] += 1
        else:
            kept.append(move)
    return kept, dict(unseen)


def _times(plan: "Plan", played: "Stretch", passed: list[float]) -> list[str]:
    """What the clock shows at each of these times since the start of the stretch."""
    unit, length = plan.scenario.time_unit, played.end - played.start
    if unit and clock_label(0, plan.workload.period, unit) and length * SECONDS[unit] > 600:
        minute = 60 / SECONDS[unit]
        times = [minute * math.floor((played.start + time) / minute + 1e-6) for time in passed]
        return [str(clock_label(time, plan.workload.period, unit)) for time in times]
    return [f"{down_to(time, power(length) - 2)} {unit or ''}".rstrip() for time in passed]


def _pools(scenario: Scenario, stage: int) -> list[dict[str, Any]]:
    """`entry` is a pool's place among those of both fleets, and None if it is in none."""
    names = [pool.name for pool in scenario.fleet]
    return [
        {
            "name": pool.name,
            "entry": names.index(pool.name) if pool.name else None,
            "servers": size,
            "onShift": pool.constant,
        }
        for pool, size in zip(scenario.stage(stage).pools, scenario.pool_sizes(stage), strict=True)
    ]


def _stages(scenario: Scenario, say: Wording, played: "Stretch") -> list[dict[str, Any]]:
    groups = Counter((move.time, move.number) for move in played.moves if move.effect == "group")
    groups += Counter(
        (0, move.number) for move in played.before if move.effect == "group" and move.customer >= 0
    )
    stages = []
    for number, drawn in zip(scenario.stages, diagram(scenario, say, {}).shape.stages, strict=True):
        ways = {branch.way for box in (drawn.queue, drawn.servers) for branch in box.branches}
        is_last, largest = number == scenario.stages[-1], scenario.group_sizes[-1]
        seats = largest if largest < UNLIMITED else max(groups.values(), default=1)
        stages.append(
            {
                "number": number,
                "name": drawn.name,
                "crew": capitalised(say("servers", number)),
                "pools": _pools(scenario, number),
                "routed": number == 2 and scenario.stage(2).is_routed,
                "seats": 1 if number == 1 else min(seats, max(*groups.values(), 32, 0)),
                "ranks": [kind.rank1 if number == 1 else kind.rank2 for kind in scenario.kinds],
                "orbit": "orbit" in ways,
                "loses": "lost" in ways,
                "serves": "served" in ways or is_last,
                "exit": "served" if is_last else "left after this stage",
            }
        )
    return stages
