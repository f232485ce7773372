"""The twin of sim.engines.simpy.modes."""

import math

from sim import events
from sim.engines.compiled.servers import later
from sim.engines.compiled.stages import draw, is_dry, note_gauge
from sim.engines.compiled.system import NONE, BasicSystem, Record, System
from tandemq_core.support.jit import inlined, inlined_unless


@inlined_unless(BasicSystem, otherwise=True)
def look(s: System) -> bool:
    """Start and drop the clocks, and find the first to run out. False if a stream is dry."""
    run = s.run[0]
    mode, counts = s.modes[run.mode], _counts(s)
    run.next_switch = math.inf
    for index in range(mode.first_switch, mode.switches_end):
        switch = s.switches[index]
        if not _holds(s, switch, counts):
            switch.ends = math.inf
        elif switch.stream == NONE:
            run.next_switch, run.switch = run.now, index
            return True
        elif switch.ends == math.inf:
            if is_dry(s, switch.stream):
                return False
            switch.ends = later(run.now, draw(s, switch.stream))
        if switch.ends < run.next_switch:
            run.next_switch, run.switch = switch.ends, index
    return True


@inlined
def _counts(s: System) -> tuple[int, ...]:
    """In the order of tandemq_core.scenario.conditions.COUNTS."""
    first, second = s.stages[0], s.stages[1]
    return (
        first.waiting,
        first.held - s.run[0].blocked,
        first.openings,
        first.waiting + first.held,
        second.waiting,
        second.held,
        second.openings,
    )


@inlined
def _holds(s: System, switch: Record, counts: tuple[int, ...]) -> bool:
    for index in range(switch.first_comparison, switch.comparisons_end):
        comparison = s.comparisons[index]
        if (comparison.low <= counts[comparison.counted] <= comparison.high) != comparison.inside:
            return False
    return True


@inlined
def switch_mode(s: System) -> None:
    """Make the switch that is due. The stages have yet to follow."""
    run = s.run[0]
    mode = s.modes[run.mode]
    for index in range(mode.first_switch, mode.switches_end):
        s.switches[index].ends = math.inf
    run.next_switch = math.inf
    note_gauge(run, s.events, events.LEAVE_MODE, run.mode, 0)
    run.mode = s.switches[run.switch].to
    note_gauge(run, s.events, events.ENTER_MODE, run.mode, 1)
