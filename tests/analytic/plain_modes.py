"""The rules of modes for the plain walk, which reads a condition as Python does."""

from collections import Counter

from tandemq_core.scenario.modes import NO_MODE
from tests.analytic.plain_chains import steps, then


class Circle(Exception):
    """The switches go round for ever."""


class PlainModes:
    """A state's `clocks` are (place of the switch, phase), for those that run."""

    def mode(self, s):
        return self.scenario.modes[s.mode] if self.scenario.modes else NO_MODE

    def setting(self, s, key, usual):
        """The mode's value, or else the environment's, or else the usual one."""
        values = getattr(self.mode(s), key), getattr(self.scenario.states[s.weather], key), usual
        return next(value for value in values if value is not None)

    def is_true(self, s, when):
        first, second = (
            [server.job[0] for server in own.servers if server.job] for own in s.stages
        )
        counts = {
            "stage1_waiting": len(s.stages[0].queue),
            "stage1_busy": first.count("serves"),
            "stage1_free": self.openings(s, 0),
            "stage1_customers": len(s.stages[0].queue) + len(first),
            "stage2_waiting": len(s.stages[1].queue),
            "stage2_busy": len(second),
            "stage2_free": self.openings(s, 1),
        }
        return eval(when or "True", dict(self.scenario.thresholds or {}), counts)

    def switched(self, s, switch):
        to = [mode.name for mode in self.scenario.modes].index(switch.to)
        return self.lined_up(s._replace(mode=to, clocks=())), Counter([f"entered {switch.to}"])

    def look(self, s, depth=0):
        if depth > 40:
            raise Circle
        holding = [(k, way) for k, way in enumerate(self.mode(s).next) if self.is_true(s, way.when)]
        for _, switch in holding:
            if not switch.after:
                settled = then([(1, *self.switched(s, switch))], self.settle)
                return then(settled, lambda after: self.look(after, depth + 1))
        running, outcomes = dict(s.clocks), [(1, ())]
        for k, switch in holding:
            phases = (
                {running[k]: 1} if k in running else dict(enumerate(switch.after.phase_type()[0]))
            )
            outcomes = [
                (chance * own, (*clocks, (k, phase)))
                for chance, clocks in outcomes
                for phase, own in phases.items()
            ]
        return [(chance, s._replace(clocks=clocks), Counter()) for chance, clocks in outcomes]

    def ticks(self, s):
        for k, phase in s.clocks:
            switch = self.mode(s).next[k]
            for rate, new in steps(switch.after.phase_type()[1], phase):
                if new is None:
                    yield rate, *self.switched(s, switch)
                else:
                    yield (
                        rate,
                        s._replace(clocks=tuple((dict(s.clocks) | {k: new}).items())),
                        Counter(),
                    )

    def admits(self, s, n, kind, goes):
        """`goes` is the way of an arrival who is let in."""
        yield 1 - self.mode(s).admit, s, Counter([(f"turned away {n}", kind)])
        yield from then([(self.mode(s).admit, s, Counter())], goes)

    def mode_measures(self):
        """Each mode's two measures, and their cost."""
        found, cost = {}, 0
        for mode in self.scenario.modes:
            share, rate = self.totals[f"in {mode.name}"], self.totals[f"entered {mode.name}"]
            found |= {f"p_mode[{mode.name}]": share, f"mode_rate[{mode.name}]": rate}
            cost += mode.cost * share + mode.entry_cost * rate
        return found, cost
