"""The measures that need a tagged customer, and what each asks of it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from analytic.measures.means import ARRIVED
from analytic.model.journey import STARTED
from analytic.model.tagged import DELIVERED
from tandemq_core.scenario.measures import measures_of, require_measure, split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import TIMES, percentile_named

USUAL_PERCENTS = 50, 90, 95, 99
END_OF_A_CURVE = 99.99
DONE = "left", DELIVERED
# By time: the chain that is followed, and the labels that count its customers under π.
CHAINS = {time: time for time in TIMES} | {"time_to_done": "time_in_system"}
FLOWS = {
    "stage1_wait": ("entered 1",),
    "stage2_wait": ("entered 2",),
    "time_in_system": ARRIVED,
    "time_to_done": ("left", "picked up"),
}
STARTS = {"stage1_wait": ("started", "started at once"), "stage2_wait": ("picked up",)}
# By measure: its key in [service_levels], its time, and the fates that are in time.
SERVICE_LEVELS = {
    "p_served_1_within": ("stage1_wait", "stage1_wait", (STARTED,)),
    "p_picked_within": ("stage2_wait", "stage2_wait", (STARTED,)),
    "p_done_within": ("time_in_system", "time_to_done", DONE),
}


class Question(NamedTuple):
    """A percentile, a share within a limit, or else the mean."""

    name: str  # of the measure
    time: str
    fates: tuple[str, ...] | None  # those that count; None for all
    kind: int | None  # the class
    needed: bool  # or else it is left out if it is too much work
    percent: float | None = None
    limit: float | None = None

    @property
    def chain(self) -> str:
        return CHAINS[self.time]

    @property
    def is_mean(self) -> bool:
        return self.percent is None and self.limit is None

    @property
    def cause(self) -> str:
        """What a user wrote to get it."""
        whole = split_class(self.name).whole
        return f"service_levels.{SERVICE_LEVELS[whole][0]}" if whole in SERVICE_LEVELS else whole


def questions(scenario: Scenario, named: Iterable[str], extras: bool = True) -> Iterator[Question]:
    """A measure that is named for one class, or for none, is found for all."""
    named = list(named)
    measures = [measure.name for measure in measures_of(scenario, named)]
    for name in named:
        require_measure(name, measures)
    wanted = {split_class(name).whole for name in named}
    classes = {kind.name: index for index, kind in enumerate(scenario.classes)}
    for name in measures:
        whole, _, of_class = split_class(name)
        kind = classes.get(of_class)
        if percentile := percentile_named(whole):
            time = percentile.time
            yield Question(name, time, _fates(time), kind, True, percentile.percent)
        elif whole == "time_to_done" and whole in wanted:
            yield Question(name, whole, DONE, kind, True)
        elif whole in SERVICE_LEVELS:
            key, time, fates = SERVICE_LEVELS[whole]
            needed = whole in wanted or time != "time_to_done"
            if needed or extras:
                limit = getattr(scenario.service_levels, key)
                yield Question(name, time, fates, kind, needed, limit=limit)


def for_distributions(scenario: Scenario) -> Iterator[Question]:
    measures = {measure.name for measure in measures_of(scenario)}
    for time in TIMES:
        for percent in (*USUAL_PERCENTS, END_OF_A_CURVE) if time in measures else ():
            yield Question(f"{time}_p{percent}", time, _fates(time), None, False, percent)


def _fates(time: str) -> tuple[str, ...] | None:
    return DONE if time == "time_to_done" else None
