"""A scenario in the making, with what the log showed on the way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tandemq.fitting.scenario import groups, servers
from tandemq.fitting.scenario.entry import Entry, stated
from tandemq.fitting.scenario.visits import Visits
from tandemq_core.logs import JourneyLog
from tandemq_core.support.arrays import Floats, Indices

# What a user knows better than a log can show.
KEPT = (
    "stage1.servers",
    "stage1.buffer",
    "stage2.servers",
    "stage2.buffer",
    "stage2.min_group",
    "stage2.max_group",
    "stage2.max_wait",
    "stage2.departures",
    "stage2.delivery",
    "stage2.loss_probability",
)


@dataclass
class Draft:
    """A scenario in the making.

    `entries` hold the log's own value of each key, even where the user's file has the say.
    """

    log: JourneyLog
    tables: Mapping[str, Any]  # of the user's file
    seed: int
    entries: dict[str, Entry] = field(default_factory=dict)
    queued: dict[int, Visits] = field(default_factory=dict)
    turned_away: dict[int, Floats] = field(default_factory=dict)  # by stage, for each row
    staffing: dict[int, servers.Staffing] = field(default_factory=dict)
    together: dict[int, int] = field(default_factory=dict)  # the most servers seen at work
    own: list[tuple[int, Entry]] = field(default_factory=list)  # of the classes, by their numbers
    pickups: groups.Groups | None = None
    period: float | None = None  # of the arrivals
    arrivals_misfit: bool = False
    notes: list[str] = field(default_factory=list)
    doubts: list[tuple[str, str]] = field(default_factory=list)  # each with its key

    def add(self, *entries: Entry) -> None:
        self.entries |= {entry.key: entry for entry in entries}

    def is_kept(self, key: str) -> bool:
        return key in KEPT and stated(self.tables, key) is not None

    def kinds_of(self, rows: Indices) -> Indices | None:
        """The classes of these rows of the log, if it has several."""
        classes = self.log.classes
        return classes.numbers[rows] if classes and len(classes.names) > 1 else None

    @property
    def effective(self) -> list[str]:
        """The keys of the servers whose number only their effect on the queue shows."""
        earlier = [fit for fit in stated(self.tables, "fits") or () if isinstance(fit, Mapping)]
        keys = []
        for stage, plan in self.staffing.items():
            key = f"stage{stage}.servers"
            is_effective = not plan.orderly or self.most_servers(stage) < self.together[stage]
            if self.is_kept(key):
                is_effective = any(key in fit.get("effective", ()) for fit in earlier)
            keys += [key] if is_effective else []
        return keys

    def most_servers(self, stage: int) -> int:
        """At the peak of the fitted plan."""
        plan = self.entries[f"stage{stage}.servers"].value
        return int(max(level for _, level in plan["steps"]) if isinstance(plan, dict) else plan)

    def whole(self, key: str) -> int | None:
        """A count that the user's file states."""
        value = stated(self.tables, key)
        return value if isinstance(value, int) else None

    @property
    def changes(self) -> list[Entry]:
        """What goes into the scenario."""
        return [
            entry
            for key, entry in self.entries.items()
            if not self.is_kept(key) and (entry.value, stated(self.tables, key)) != (None, None)
        ]
