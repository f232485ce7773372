"""Stage 2's groups, and the rule by which they were picked up."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tandemq.fitting.scenario.entry import Entry
from tandemq.fitting.scenario.ties import grouping
from tandemq.fitting.scenario.visits import Visits
from tandemq_core.support.arrays import Flags, Floats, Indices

_STRAYS = 0.02  # the share of groups that may break a rule, as the last one of a day does


@dataclass(frozen=True)
class Groups:
    """The groups that the log shows at stage 2, with their times and sizes."""

    picked: Floats
    done: Floats  # its last member; nan if the log ends first
    sizes: Indices
    servers: Indices
    firsts: Indices  # where each group's members start in `joined`
    joined: Floats  # of all members: group by group, and the oldest first
    rows: Indices  # theirs in the log
    in_turn: bool  # members are done one after another
    tick: float

    @staticmethod
    def of(visits: Visits, labels: Indices) -> "Groups":
        """The groups of a stage's visits. `labels` is by the log's row, 0 for none."""
        members = visits.only(visits.served)
        order, firsts, in_turn = grouping(members, labels[members.rows])
        return Groups(
            members.started[order][firsts],
            np.maximum.reduceat(members.ended[order], firsts),
            np.diff(firsts, append=len(order)),
            members.servers[order][firsts],
            firsts,
            members.joined[order],
            members.rows[order],
            in_turn,
            visits.tick,
        )

    def only(self, kept: Flags) -> "Groups":
        members, sizes = np.repeat(kept, self.sizes), self.sizes[kept]
        return replace(
            self,
            picked=self.picked[kept],
            done=self.done[kept],
            sizes=sizes,
            servers=self.servers[kept],
            firsts=sizes.cumsum() - sizes,
            joined=self.joined[members],
            rows=self.rows[members],
        )

    @property
    def shows_limit(self) -> bool:
        """Whether the largest groups are many, or leave somebody of their line waiting."""
        is_full = self.sizes == self.sizes.max()
        times = self.picked[is_full]
        gone = np.sort(np.repeat(self.picked, self.sizes)).searchsorted(times, "right")
        left_behind = np.sort(self.joined).searchsorted(times - self.tick) > gone
        is_common = is_full.sum() > max((self.sizes == self.sizes.max() - 1).sum(), 2)
        return bool(is_common or left_behind.sum() >= 3)

    @property
    def oldest_waits(self) -> Floats:
        return np.asarray(self.picked - self.joined[self.firsts])

    @property
    def prompt(self) -> Flags:
        """Those picked up as their last member came, so by a server that was free."""
        return np.asarray(self.picked - self.joined[self.firsts + self.sizes - 1] <= self.tick / 2)

    def ready(self, rule: "PickupRule") -> Floats:
        """When each could have left, had a server been free."""
        complete = self.joined[self.firsts + np.minimum(self.sizes, rule.min_group) - 1]
        filled = np.where(self.sizes >= rule.min_group, complete, self.picked)
        return np.asarray(np.minimum(filled, self.joined[self.firsts] + rule.max_wait))


class PickupRule(NamedTuple):
    """The min_group and max_wait that explain when groups left."""

    min_group: int
    max_wait: float  # inf without a timer


def pickup_rule(groups: Groups) -> PickupRule:
    """A timer shows as many groups whose oldest waited equally long, and which are short."""
    waits, near = groups.oldest_waits, 1.5 * groups.tick
    timer = _commonest(waits[waits > near], near)
    if timer is not None:
        early = waits < timer - near
        least = _threshold(groups, early) if early.any() else int(groups.sizes.max()) + 1
        if (groups.sizes[np.abs(waits - timer) <= near] < least).mean() > 0.5:
            return PickupRule(min(least, int(groups.sizes.max())), timer)
    return _by_short_groups(groups) or PickupRule(_threshold(groups, waits >= 0), np.inf)


def least_size(groups: Groups, rule: PickupRule) -> int:
    """The min_group of some of the groups, which share the rule's timer with the others."""
    early = groups.oldest_waits < rule.max_wait - 1.5 * groups.tick
    return _threshold(groups, early) if (early & groups.prompt).sum() >= 10 else rule.min_group


def _by_short_groups(groups: Groups) -> PickupRule | None:
    """Where rounding or a short log blurs the timer: groups below the usual size wait as long."""
    if groups.prompt.sum() < 5:
        return None
    usual = int(np.bincount(groups.sizes[groups.prompt]).argmax())
    waits = groups.oldest_waits[groups.sizes < usual]
    if len(waits) < max(3, _STRAYS * len(groups.sizes)):
        return None
    least = np.quantile(waits, 0.05, method="lower")
    on_time = waits[np.abs(waits - least) <= 1.5 * groups.tick]
    if least <= 3 * groups.tick or len(on_time) < max(2, len(waits) / 4):
        return None
    return PickupRule(usual, float(f"{np.median(on_time):.6g}"))


def _commonest(values: Floats, near: float) -> float | None:
    """A value that comes far more often than those around it."""
    values = np.sort(values)
    if len(values) < 3:
        return None
    low, high = values.searchsorted(values - near), values.searchsorted(values + near, "right")
    below, above = (values.searchsorted(values + side * 11 * near) for side in (-1, 1))
    by_chance = (above - below - (high - low)) / 10
    excess = (high - low - by_chance) / np.sqrt(by_chance + 0.3)
    best = int(excess.argmax())
    if excess[best] < 6:
        return None
    return float(f"{np.median(values[low[best] : high[best]]):.6g}")


def _threshold(groups: Groups, among: Flags) -> int:
    """The size at which a free server leaves."""
    prompt = among & groups.prompt
    sizes = groups.sizes[prompt if prompt.sum() >= 5 else among]
    least = np.quantile(groups.sizes[among], _STRAYS, method="lower")
    return int(min(np.quantile(sizes, _STRAYS, method="lower"), least))


def limits(groups: Groups, rule: PickupRule) -> list[Entry]:
    """The scenario's entries for the pickup rule and the largest group."""
    largest, count = int(groups.sizes.max()), len(groups.sizes)
    full = int((groups.sizes == largest).sum())
    origin = f"the largest of {count:,} groups, {full:,} times"
    if not groups.shows_limit:
        origin += "; the true limit may be higher"
    if (tied := count - len(np.unique(groups.picked))) and not groups.servers.any():
        origin += (
            f"; {tied:,} that left at the instant of another were taken as groups of their own"
        )
    entries = [
        Entry("stage2.min_group", rule.min_group, "the size at which a free server left"),
        Entry("stage2.max_group", largest, origin),
    ]
    if np.isfinite(rule.max_wait):
        timed = (np.abs(groups.oldest_waits - rule.max_wait) <= 1.5 * groups.tick).sum()
        origin = f"{timed:,} groups left when their oldest had waited just so long"
        origin = "no short group left before its oldest had waited so long" if timed < 3 else origin
        entries.append(Entry("stage2.max_wait", rule.max_wait, origin))
    if groups.in_turn:
        origin = "the members of a group are done at different times"
        entries.append(Entry("stage2.delivery", "in_turn", origin))
    return entries
