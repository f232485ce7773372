"""What can happen in a scenario at all. It tells a constant from an event not yet seen."""

import math

from tandemq_core.scenario.capacity import may_work_overtime
from tandemq_core.scenario.classes import ResolvedClass
from tandemq_core.scenario.measures import split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.limits import UNLIMITED


class Possible:
    """What can befall the customers of these classes, and how many there can be of each thing.

    `has_rule`: a user's pickup rule may take groups below min_group.
    """

    def __init__(self, scenario: Scenario, kinds: list[ResolvedClass], has_rule: bool) -> None:
        stage1, stage2, states = scenario.stage(1), scenario.stage(2), scenario.all_states
        kinds = [kind for kind in kinds if kind.share]
        leaving = [[scenario.leave_probability(kind, state) for state in states] for kind in kinds]
        losing = [scenario.loss_probability(state) for state in states]
        going_on = [kind for kind, chances in zip(kinds, leaving, strict=True) if min(chances) < 1]
        direct = bool(kinds and (stage2.arrivals or not scenario.stage1))  # straight to stage 2
        fills_2 = stage2.buffer is not None
        refused_2 = bool(going_on) and fills_2 and stage2.when_full == "refuse"
        persistence = stage1.retrial.persistence if stage1.retrial else 0

        self.leave = any(map(any, leaving))
        self.reach_2 = bool(going_on) or direct
        self.block = bool(going_on) and fills_2
        self.come_back = refused_2 and min(losing) < 1
        self.wait_on_arrival = stage1.buffer != 0
        self.queue_1 = bool(kinds) and (self.wait_on_arrival or self.come_back)
        self.retry = persistence > 0
        self.overflow_1 = stage1.buffer is not None and persistence < 1
        self.overflow_2 = (direct and fills_2) or (refused_2 and max(losing) > 0)
        self.abandon_1 = self.queue_1 and any(kind.patience1 for kind in kinds)
        self.abandon_2 = any(kind.patience2 for kind in (kinds if direct else going_on))
        self.balk = self.wait_on_arrival and any(stage1.balking or ())
        self.turn_away = any(mode.admit < 1 for mode in scenario.modes)
        turned_from_1 = self.turn_away and bool(scenario.stage1)
        self.lose_1 = self.abandon_1 or self.overflow_1 or self.balk or turned_from_1
        self.lose_2 = self.abandon_2 or self.overflow_2 or (self.turn_away and direct)
        self.miss_2 = self.lose_1 or self.overflow_2 or self.leave or self.turn_away

        self.servers_1 = scenario.most_servers(1)
        self.servers_2 = scenario.most_servers(2)
        self.overtime = [may_work_overtime(scenario, stage) for stage in (1, 2)]
        self.evict = self.reach_2 and any(stage2.limited(pool).memory for pool in stage2.pools)
        self.places_2 = math.inf if stage2.is_routed or self.evict else stage2.buffer or math.inf
        self.min_group = max(scenario.min_groups)
        self.smallest_group = 1 if has_rule else scenario.group_sizes[0]
        most = scenario.group_sizes[-1]
        self.largest_group = most if most < UNLIMITED else math.inf


def is_impossible_loss(scenario: Scenario, measure: str) -> bool:
    """Whether the measure is a share of customers lost in a way that the scenario rules out."""
    whole, suffix, _ = split_class(measure)
    suffixes = scenario.class_suffixes
    kinds = [scenario.kinds[suffixes.index(suffix)]] if suffix in suffixes else scenario.kinds
    can = Possible(scenario, kinds, has_rule=False)
    losses = {
        "p_abandon_1": can.abandon_1,
        "p_loss_full_1": can.overflow_1,
        "p_balk": can.balk,
        "p_turned_away": can.turn_away,
        "p_loss_1": can.lose_1,
        "p_abandon_2": can.abandon_2,
        "p_abandon_2_accepted": can.abandon_2,
        "p_loss_full": can.overflow_2,
        "p_loss_2": can.lose_2,
        "p_loss": can.lose_1 or can.lose_2,
    }
    return not losses.get(whole, True)
