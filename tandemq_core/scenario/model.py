"""A whole scenario."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self, TypeVar, overload

import numpy as np
from pydantic import BeforeValidator, ValidationError, model_validator

from tandemq_core.scenario import absent, combinations, modes, switching
from tandemq_core.scenario.arrivals import AnyArrivals, Arrivals, Profile
from tandemq_core.scenario.classes import Classes, ResolvedClass, logged_classes, resolved_classes
from tandemq_core.scenario.departures import DepartureTimes, departure_times
from tandemq_core.scenario.edits import fits_within, plain, replaced, unfolded, value_at
from tandemq_core.scenario.environment import Environment, State
from tandemq_core.scenario.fits import DoubtRecord, FitRecord, Fits
from tandemq_core.scenario.modes import NO_MODE, Mode, Modes, Switches, Thresholds
from tandemq_core.scenario.recorded import Recorded
from tandemq_core.scenario.stages import (
    NO_STAGE_1,
    NO_STAGE_2,
    AnyStage2,
    Pool,
    Stage,
    Stage1,
    Stage2,
)
from tandemq_core.scenario.tables import Number, Table, refusal, shown
from tandemq_core.scenario.times import Time
from tandemq_core.scenario.timetable import Timetable
from tandemq_core.scenario.words import Words
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import spelt_as
from tandemq_core.support.units import SCENARIO_UNITS, short_unit

MAY_BE_LEFT_OUT = ("stage1", "stage2", "stage2.buffer")  # their absence is the extension
_ASIDE = ("words", "fits")  # they are no part of the system
_NEUTRAL = (State.model_construct(),)
TimeUnit = Annotated[Literal["ms", "s", "min", "h", "day"], BeforeValidator(short_unit)]


class Profit(Table):
    """Revenues and costs: per customer or group, and for places and servers per unit of time."""

    stage1_revenue: Number = 0.0
    stage2_revenue: Number = 0.0
    stage1_loss_cost: Number = 0.0
    stage2_loss_cost: Number = 0.0
    place_cost: Number = 0.0
    server1_cost: Number = 0.0
    server2_cost: Number = 0.0
    group_cost: Number = 0.0


class ServiceLevels(Table):
    """Time limits. Each adds a measure: the share of customers who meet it."""

    stage1_wait: Time | None = None
    stage2_wait: Time | None = None
    time_in_system: Time | None = None
    ttft: Time | None = None
    tpot: Time | None = None


class Scenario(Table):
    """A system of one or two stages. It never changes, and its keys read as attributes.

    Each keyword is a key of the scenario file, with a dict for a table. docs/scenarios.md lists
    their keys. A law may also be a scipy.stats distribution, or a function (rng, n) -> array.
    A fit stands for its table, and the `file` of a trace may be a DataFrame.

    Attributes:
        name: For the titles of results.
        time_unit: ms, s, min, h or day. Every time and rate counts in it.
        arrivals: The arrival process of stage 1.
        stage1: Its servers, who serve one customer at a time.
        stage2: Its buffer and its servers, who serve groups.
        classes: Classes of customers, where they differ.
        environment: A random environment, which changes rates and servers.
        modes: Settings between which the system switches by what it sees. It starts in the first.
        thresholds: Whole numbers by name, which the conditions of the modes may use.
        profit: Revenues and costs. They add the measure `profit`.
        service_levels: Time limits. Each adds the share of customers who meet it.
        words: What results call the customers, stages, servers, groups and money.
        fits: The sampling error and the doubts of each fitted key. Fits write it. Like `words`,
            it is no part of the system, and so none of its fingerprint or of `==`.

    Example:
        >>> law = {"kind": "exponential", "mean": 1}
        >>> desk = tq.Scenario(
        ...     arrivals={"kind": "poisson", "rate": 0.5},
        ...     stage1={"servers": 1, "service": law},
        ...     stage2={"servers": 1, "buffer": 8, "service": law},
        ... )
        >>> desk.stage2.max_group
        8
    """

    name: str | None = None
    time_unit: TimeUnit | None = None
    arrivals: Arrivals
    stage1: Stage1 | None = None
    stage2: AnyStage2 | None = None
    classes: Classes = ()
    environment: Environment | None = None
    modes: Modes = ()
    thresholds: Thresholds | None = None
    profit: Profit | None = None
    service_levels: ServiceLevels | None = None
    words: Words | None = None
    fits: Fits = ()

    def __init__(self, /, **tables: Any) -> None:
        unit = short_unit(tables.get("time_unit"))
        context = {"time_unit": unit if unit in SCENARIO_UNITS else None}
        tables = plain(tables)
        if fits := fits_within(tables):
            tables = plain(replaced(tables, fits))
        try:
            with spelt_as("key"):
                self.__pydantic_validator__.validate_python(
                    tables, self_instance=self, context=context
                )
        except ValidationError as failure:
            raise refusal(failure) from None

    @model_validator(mode="after")
    def _has_what_its_keys_need(self) -> Self:
        lines = list(absent.mistakes(self.stages, self.tables))
        is_unbounded = self.stage2 and self.stage2.max_group is None
        if is_unbounded and self.profit and self.profit.place_cost:
            lines.append("profit.place_cost needs stage2.max_group, whose places it pays for.")
        lines += modes.mistakes(self.modes, self.thresholds, self.stages, self.stage(2))
        lines += combinations.of_shares(self.classes, self.sources)
        if self.stage2:
            lines += combinations.of_groups(self.classes, self.stage2)
        lines += combinations.of_discipline(self.stage(2), self.tables())
        if self.stage(2).is_routed or self.fleet:
            tables = list(self.tables())
            lines += combinations.of_fleets(self.stage(1), self.stage(2), tables)
            lines += combinations.of_routing(self.classes, self.stage(2), tables)
        if lines:
            raise ValueError("\n".join(lines))
        return self

    @model_validator(mode="after")
    def _cannot_jam(self) -> Self:
        """Classes may fill a shared buffer between them, each with too few for a group."""
        stage = self.stage(2)
        is_helped = stage.leaves_short or any(mode.min_group for mode in self.modes)
        if not (stage.group_by and stage.buffer) or is_helped:
            return self
        unready = 0
        for kind in self.kinds:
            smallest = min(self.groups_of(kind, pool).largest_group for pool in stage.pools)
            needed = min(self.groups_of(kind).thresholds[-1], smallest)
            unready += needed - 1 if kind.share and not kind.patience2 else 0
        if unready >= stage.buffer:
            raise ValueError(
                f"stage2.buffer is {stage.buffer}, and under stage2.group_by {unready} can wait"
                " with no class at its min_group. A full buffer would then stay full for ever. Set"
                f" stage2.max_wait, lower min_group, or raise stage2.buffer to {unready + 1}."
            )
        return self

    @model_validator(mode="after")
    def _modes_get_on(self) -> Self:
        if not self.modes:
            return self
        if circle := switching.sure_circle(self.switches):
            raise ValueError(switching.circle_error([self.modes[mode].name for mode in circle]))
        for stage in self.stages:
            if error := next(self.modes_at(stage).dead_ends(), None):
                raise ValueError(error)
        return self

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> Self:
        """The scenario that a mapping of the file's shape describes.

        Args:
            tables: What a scenario file holds, or what `to_dict` gives.

        Example:
            >>> lab = tq.example("lab")
            >>> tq.Scenario.from_dict(lab.to_dict()) == lab
            True
        """
        if not isinstance(tables, Mapping):
            raise InputError("A scenario is a table with arrivals, stage1 and stage2.")
        return cls(**{str(key): value for key, value in tables.items() if key != "$schema"})

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other values.

        Args:
            changes: Values by dotted key. None removes a key, and a fit stands for its table
                and that table's sampling error. A list's entry goes by its name or number from 1.

        Example:
            >>> tq.example("parcels").replace({"stage2.servers": 6}).stage2.servers
            6
        """
        # Logs and written times are read in the scenario's unit, so a new one rereads them.
        tables = unfolded(self) if "time_unit" in changes else self.given()
        return self.from_dict(replaced(tables, changes))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._system() == other._system()

    def __hash__(self) -> int:
        return hash(self._system())

    def _system(self) -> tuple[Any, ...]:
        return tuple(value for key, value in self if key not in _ASIDE)

    def identity(self) -> dict[str, Any]:
        return {key: value for key, value in super().identity().items() if key not in _ASIDE}

    def changed(self) -> dict[str, Any]:
        return {key: value for key, value in super().changed().items() if key not in _ASIDE}

    @property
    def sampled_fits(self) -> list[FitRecord]:
        """The entries of `fits` that have a sampling error."""
        return [fit for fit in self.fits if isinstance(fit, FitRecord)]

    def standing_fits(self) -> list[FitRecord]:
        """The sampled fits of which something still stands in the scenario."""
        latest = {fit.key: fit for fit in self.sampled_fits}
        return [fit for key, fit in latest.items() if any(fit.intact(value_at(self, key)))]

    def doubted_fits(self) -> list[DoubtRecord]:
        """The entries of `fits` whose doubts still hold."""
        return [fit for fit in self.fits if fit.doubts and fit.applies_to(value_at(self, fit.key))]

    def effective_counts(self) -> list[str]:
        """The keys of servers that a fit counted by their effect, and not from a roster."""
        return [key for fit in self.fits for key in fit.effective]

    def fingerprint(self) -> str:
        """A hash of the settings, and of the numbers in the logs that they name."""
        logs = [table.recording.digest for _, table in self.tables() if isinstance(table, Recorded)]
        return hashlib.sha256(json.dumps([self.identity(), logs]).encode()).hexdigest()

    def tables(self) -> Iterator[tuple[str, Table]]:
        """Every table inside but the words and the thresholds, with its dotted key."""
        return _inside("", self)

    def extensions(self) -> list[str]:
        """The keys that go beyond the paper's model: by being in use, or by being left out."""
        first, second = self.stage(1), self.stage(2)
        cross = second.arrivals
        in_use = {
            "arrivals.batch": any((self.arrivals.batch or ())[1:]),
            "arrivals.size": self.arrivals.size,
            "arrivals.size_column": self.arrivals.logged_sizes is not None,
            "arrivals.swing": isinstance(self.arrivals, Profile) and self.arrivals.swing,
            "arrivals.bursts": isinstance(self.arrivals, Profile) and self.arrivals.bursts,
            "stage1": not self.stage1,
            "stage1.servers": first.shifts,
            "stage1.fleet": first.fleet,
            "stage1.buffer": first.buffer is not None,
            "stage1.retrial": first.retrial,
            "stage1.failures": first.failures,
            "stage1.per_size": first.per_size,
            "stage1.balking": first.balking,
            "stage1.service_factor": first.service_factor,
            "stage2": not self.stage2,
            "stage2.servers": second.shifts,
            "stage2.service": second.is_continuous,
            "stage2.fleet": second.fleet,
            "stage2.group_by": second.group_by,
            "stage2.departures": second.departures,
            "stage2.routing": second.is_routed,
            "stage2.buffer": second.buffer is None,
            "stage2.min_group": isinstance(second.min_group, tuple),
            "stage2.max_wait": second.max_wait is not None,
            "stage2.max_size": second.max_size,
            "stage2.when_full": second.when_full == "block",
            "stage2.delivery": second.delivery == "in_turn",
            "stage2.turnaround": second.turnaround,
            "stage2.failures": second.failures,
            "stage2.arrivals": cross,
            "stage2.arrivals.batch": cross and any((cross.batch or ())[1:]),
            "stage2.arrivals.size": cross and cross.size,
            "stage2.arrivals.size_column": cross and cross.logged_sizes is not None,
            "classes": self.classes,
            "environment": self.environment,
            "modes": self.modes,
        }
        return [key for key, used in in_use.items() if used]

    @property
    def is_paper_model(self) -> bool:
        """Whether it is the paper's model, but for a finite queue 1 and Poisson cross traffic."""
        cross = self.stage(2).arrivals
        matrices = cross.matrices() if cross else None
        return (
            {"stage1.buffer", "stage2.arrivals"}.issuperset(self.extensions())
            and not self.timetables
            and self.stage(1).service.exponential_rate() is not None
            and not (matrices and len(matrices[0]) > 1)
        )

    @property
    def class_suffixes(self) -> list[str]:
        """What each class adds to the name of a measure, as in "[gold]"."""
        return [f"[{kind.name}]" for kind in self.classes]

    @property
    def stages(self) -> tuple[int, ...]:
        """The numbers of the stages that it has."""
        return tuple(number for number, stage in ((1, self.stage1), (2, self.stage2)) if stage)

    @overload
    def stage(self, number: Literal[1]) -> Stage1: ...
    @overload
    def stage(self, number: Literal[2]) -> Stage2: ...
    @overload
    def stage(self, number: int) -> Stage: ...
    def stage(self, number: int) -> Stage:
        """The stage; or, if it is left out, a stand-in that nobody enters."""
        return (self.stage1 or NO_STAGE_1) if number == 1 else (self.stage2 or NO_STAGE_2)

    @property
    def sources(self) -> dict[int, AnyArrivals]:
        """The outside arrivals, by the stage at which they enter. With no stage 1, 1 goes to 2."""
        cross = self.stage(2).arrivals
        return {1: self.arrivals} | ({2: cross} if cross else {})

    @property
    def kinds(self) -> list[ResolvedClass]:
        """The classes with their settings filled in; one nameless class if there are none."""
        shares = [kind.share or 0.0 for kind in self.classes]
        if any(source.logged_classes for source in self.sources.values()):
            rates = [source.mean_rate for source in self.sources.values()]
            by_source = [self.class_shares(stage) for stage in self.sources]
            shares = np.average(by_source, axis=0, weights=rates).tolist()
        return resolved_classes(self.classes, shares, self.stage(1), self.stage(2))

    def class_shares(self, stage: int) -> Floats:
        """Of a source's arrivals: those of its log, or those given, or else the other log's."""
        shares = [kind.share for kind in self.classes]
        if not self.sources[stage].logged_classes and None not in shares:
            return np.array(shares or [1.0], float)
        labels = self.sources[stage].logged_classes or self.sources[3 - stage].logged_classes
        assert labels
        counts = np.bincount(self.classes_named(labels.names), labels.counts, len(shares))
        return np.asarray(counts / counts.sum())

    def classes_named(self, names: Sequence[str]) -> Indices:
        """The number of the class that each name in a trace stands for."""
        return np.array(logged_classes(self.classes, names), np.int64)

    @property
    def grouped_kinds(self) -> list[ResolvedClass]:
        """One for each sort of group: every class under group_by, and else the first for all."""
        return self.kinds if self.stage(2).group_by else self.kinds[:1]

    def groups_of(self, kind: ResolvedClass, *pools: Pool) -> Stage2:
        """Stage 2 as it is for the groups of a class, and perhaps for the servers of one pool."""
        stage, own = self.stage(2), kind.at_stage2
        if not (stage.group_by or stage.fleet):
            return stage
        changes = {
            "service": own.service or stage.service,
            "min_group": own.min_group or stage.min_group,
        }
        return stage.limited(own, *pools).model_copy(update=changes)

    @property
    def fleet(self) -> tuple[Pool, ...]:
        """The entries of both stages' fleets."""
        return (*self.stage(1).fleet, *self.stage(2).fleet)

    @property
    def departures(self) -> DepartureTimes | None:
        """The instants of stage2.departures."""
        departures = self.stage(2).departures
        return departure_times(departures, self.time_unit) if departures else None

    @property
    def states(self) -> tuple[State, ...]:
        """The environment's states; one neutral state if there is no environment."""
        return self.environment.states if self.environment else _NEUTRAL

    @property
    def operating_modes(self) -> tuple[Mode, ...]:
        """The modes; one that changes nothing if there are none."""
        return self.modes or (NO_MODE,)

    def states_in(self, mode: Mode) -> list[State]:
        """The environment's states, as they are in this mode."""
        return [state if mode is NO_MODE else mode.applied_to(state) for state in self.states]

    @property
    def all_states(self) -> list[State]:
        """The environment's states in the first mode, then in the second, and so on."""
        return [state for mode in self.operating_modes for state in self.states_in(mode)]

    @property
    def switches(self) -> Switches:
        """By mode, the switches that lead out of it."""
        return modes.resolved_switches(self.modes, self.thresholds)

    def modes_at(self, number: int) -> switching.StageModes:
        """The modes as this stage meets them. The scenario must have some."""
        stage, second = self.stage(number), self.stage(2)
        places = self.stage(1).buffer if number == 1 else second.buffer
        waits_for_group = number == 2 and not second.leaves_short
        blocks = number == 1 and second.when_full == "block"
        return switching.StageModes(
            self.modes,
            self.switches,
            number,
            places=limits.UNLIMITED
            if places is None or (number == 2 and second.is_routed)
            else places,
            servers=self.most_servers(number),
            gives_up=any(kind.patience1 if number == 1 else kind.patience2 for kind in self.kinds),
            may_idle=bool(stage.has_shifts or stage.failures or self.environment or blocks),
            has_divisions=number == 2
            and bool(second.is_routed or second.group_by or second.departures or second.fleet),
            fewest=[min(mode.min_groups(second)) if waits_for_group else 1 for mode in self.modes],
            fed=[self._is_fed(number, mode) for mode in self.modes],
        )

    def _is_fed(self, stage: int, mode: Mode) -> bool:
        if stage == 1 or not self.stage1 or self.stage(2).arrivals:
            return mode.admit > 0
        chances = (self.leave_probability(k, s) for k in self.kinds for s in self.states_in(mode))
        return mode.admit > 0 and min(chances) < 1

    @property
    def min_groups(self) -> list[int]:
        """Every entry of min_group, for every class and in every mode."""
        stages = [self.groups_of(kind) for kind in self.grouped_kinds]
        return [
            n for mode in self.operating_modes for stage in stages for n in mode.min_groups(stage)
        ]

    @property
    def group_sizes(self) -> range:
        """The numbers of members that a group can have."""
        return self.sizes_of(self.grouped_kinds)

    def sizes_of(self, kinds: Sequence[ResolvedClass]) -> range:
        """The same for the groups of these classes. A full one leaves, whatever min_group."""
        stage = self.stage(2)
        most = [self.groups_of(kind, pool).largest_group for kind in kinds for pool in stage.pools]
        modes = self.operating_modes
        needed = [
            n for kind in kinds for mode in modes for n in mode.min_groups(self.groups_of(kind))
        ]
        return range(1 if stage.leaves_short else min(*needed, *most), max(most) + 1)

    @property
    def prices(self) -> Profit | None:
        """[profit]; or, if only modes or fleets have costs, a table with no prices."""
        has_costs = any(mode.cost or mode.entry_cost for mode in self.modes)
        has_costs |= any(pool.cost for pool in self.fleet)
        return self.profit or (Profit() if has_costs else None)

    @property
    def timetables(self) -> list[Timetable]:
        """Whatever follows the clock: profiles, shifts, departures and the service factor."""
        pools = (*self.stage(1).pools, *self.stage(2).pools)
        clocks = self.departures, self.stage(1).service_factor
        parts = [*self.sources.values(), *(pool.shifts for pool in pools), *clocks]
        return [part for part in parts if isinstance(part, Timetable)]

    def most_servers(self, stage: int) -> int:
        """How many servers the stage has in all, on shift or not."""
        usual = sum(pool.most for pool in self.stage(stage).pools)
        return max(_first(state.servers(stage), usual) for state in self.all_states)

    def pool_sizes(self, stage: int) -> list[int]:
        """The same for each of its pools."""
        return [pool.most for pool in self.stage(stage).fleet] or [self.most_servers(stage)]

    def fewest_servers(self, stage: int) -> int:
        """The fewest that the stage ever has on shift."""
        usual = sum(pool.fewest for pool in self.stage(stage).pools)
        return min(_first(state.servers(stage), usual) for state in self.all_states)

    def has_steady_speed(self, stage: int) -> bool:
        """Whether each server of the stage keeps one speed for ever."""
        is_changed = any(state.speed(stage) != 1 for state in self.all_states)
        return not (is_changed or self.stage(stage).failures)

    def leave_probability(self, kind: ResolvedClass, state: State) -> float:
        if not self.stage2:
            return 1.0
        own, usual = kind.leave_probability, self.stage(1).leave_probability
        return _first(own, _first(state.leave_probability, usual))

    def loss_probability(self, state: State) -> float:
        return _first(state.loss_probability, self.stage(2).loss_probability)


def require_scenario(scenario: object) -> None:
    """Refuse anything else, such as a path or a dict."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"The scenario is {shown(scenario)}, and must be a Scenario. Get one from"
            " load(path), example(name) or Scenario(**tables)."
        )


N = TypeVar("N", int, float)


def _first(special: N | None, usual: N) -> N:
    return usual if special is None else special


def _inside(key: str, value: Any) -> Iterator[tuple[str, Table]]:
    if isinstance(value, Table) and not isinstance(value, Words | Thresholds):
        yield key, value
        for name, entry in value:
            yield from _inside(f"{key}.{name}".lstrip("."), entry)
    elif isinstance(value, tuple) and value and isinstance(value[0], Table):
        for index, entry in enumerate(value, 1):
            yield from _inside(f"{key}[{index}]", entry)
