"""Where one more departure might go."""

from collections.abc import Iterator

import numpy as np

from tandemq.studies.explain.steps import Step
from tandemq_core.markov import PeriodicRate
from tandemq_core.scenario.arrivals import Profile, Trace
from tandemq_core.scenario.departures import DepartureTimes, Regular
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.units import DAY, SECONDS, clock_label, days_of

MOST_TRIED = 3
MOST_IN_A_DAY = 48  # among more, one more would not show


def more_departures(scenario: Scenario) -> Iterator[Step]:
    """A shorter gap; or a departure added to a list, in each of the gaps with the most waiting."""
    departures, timetable = scenario.stage(2).departures, scenario.departures
    if not (departures and timetable):
        return
    if isinstance(departures, Regular):
        yield _closer(departures, timetable, scenario.time_unit)
        return
    unit = scenario.time_unit or "s"
    starts, gaps = timetable.instants, timetable.gaps
    # A departure at the share x of a gap saves those before it the rest of the gap.
    shares = np.linspace(0, 1, 25)[1:-1]
    times = starts[:, None] + gaps[:, None] * shares
    before = _arrived_by(scenario, timetable, times) - _arrived_by(
        scenario, timetable, starts[:, None]
    )
    saved = before * gaps[:, None] * (1 - shares)
    for gap in np.argsort(-saved.max(axis=1), kind="stable")[:MOST_TRIED]:
        grain = (300 if gaps[gap] * SECONDS[unit] >= 1800 else 1) / SECONDS[unit]
        time = round(times[gap, saved[gap].argmax()] / grain) * grain % timetable.period
        text = str(clock_label(time, timetable.period, unit))
        yield Step("stage2.departures", [*departures, text], f"one more departure at {text}")


def _closer(departures: Regular, timetable: DepartureTimes, unit: str | None) -> Step:
    count = DAY / SECONDS[unit] / departures.every if unit else np.inf
    if departures.window:
        days = len(days_of(departures.window[0])[0]) or 1
        count = max(np.count_nonzero(np.isclose(timetable.gaps, departures.every)) / days, 1)
    if count > MOST_IN_A_DAY:
        return Step("stage2.departures.every", departures.every / 2, "departures twice as often")
    every = departures.every * count / (count + 1)
    return Step("stage2.departures.every", float(every), "one more departure a day")


def _arrived_by(scenario: Scenario, timetable: DepartureTimes, times: Floats) -> Floats:
    """In proportion to the arrivals from the start of a period to each time."""
    source, period = scenario.arrivals, timetable.period
    if isinstance(source, Profile):
        return PeriodicRate(source.edges, source.levels).expected_by(times)
    if isinstance(source, Trace):
        clock = np.sort((source.recording.start + source.recording.values / source.pace) % period)
        return np.asarray(times // period * len(clock) + clock.searchsorted(times % period))
    return times
