"""Every Markovian rule applied state by state, sharing nothing with the solver.

It walks from the empty system. Each server has its number, each customer its class from the
moment it arrives, and each group its members. Queues are cut at `cut` customers.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from tests.analytic.plain_chains import chance_in_time, explore, iterated, steps, then
from tests.analytic.plain_modes import PlainModes


class Server(NamedTuple):
    condition: tuple = ("up", 0)
    job: tuple = ()  # (what it does, its phase, its customers)


class Stage(NamedTuple):
    queue: tuple = ()  # of (class, whether it is tagged)
    servers: tuple = ()
    free: tuple = ()  # the numbers of those who can take work, longest free first


class State(NamedTuple):
    stages: tuple
    weather: int = 0
    phases: tuple = (0, 0)
    orbit: tuple = ()
    blocked: tuple = ()  # numbers of servers, oldest first
    mode: int = 0
    clocks: tuple = ()


def phases_of(law):
    beta, S = law.phase_type()
    return beta, S


class Plain(PlainModes):
    """Each step is a list of outcomes: (rate or chance, state, what is counted)."""

    def __init__(self, scenario, cut=0):
        self.scenario, self.cut, self.kinds = scenario, cut, scenario.kinds
        self.tables = scenario.stage(1), scenario.stage(2)
        self.tagging = None
        self.entries = [  # the fleet's entry of each server
            [pool for pool in table.fleet for _ in range(pool.servers)] or [None] * table.servers
            for table in self.tables
        ]

    def entry(self, n, k, key, usual):
        own = getattr(self.entries[n][k], key, None) if self.tables[n].fleet else None
        return usual if own is None else own

    def empty(self):
        stages = [Stage(servers=(self.new(n),) * self.scenario.most_servers(n + 1)) for n in (0, 1)]
        outcomes = self.look(self.lined_up(State(tuple(stages))))
        return max(outcomes, key=lambda outcome: outcome[0])[1]

    def new(self, n):
        failures = self.tables[n].failures
        return Server(("up", int(phases_of(failures.uptime)[0].argmax()) if failures else 0))

    # Servers

    def on_shift(self, s, n):
        return self.setting(s, f"stage{n + 1}_servers", len(self.entries[n]))

    def speed(self, s, n, k):
        server = s.stages[n].servers[k]
        slow = self.tables[n].failures.speed if server.condition[0] == "down" else 1
        own = self.mode(s).stage2_speed if n else self.mode(s).stage1_speed
        return (
            self.scenario.states[s.weather].speed(n + 1) * own * slow * self.entry(n, k, "speed", 1)
        )

    def lined_up(self, s):
        for n, stage in enumerate(s.stages):
            able = [
                k
                for k, server in enumerate(stage.servers)
                if not server.job and k < self.on_shift(s, n) and self.speed(s, n, k)
            ]
            free = [k for k in stage.free if k in able] + [k for k in able if k not in stage.free]
            s = put(s, n, free=tuple(free if self.tables[n].failures else able))
        return s

    def with_server(self, s, n, k, **changes):
        stage = s.stages[n]
        new = stage.servers[k]._replace(**changes)
        moved = new.condition[0] != stage.servers[k].condition[0]
        free = tuple(other for other in stage.free if other != k or not moved)
        servers = (*stage.servers[:k], new, *stage.servers[k + 1 :])
        return self.lined_up(put(s, n, servers=servers, free=free))

    def openings(self, s, n):
        held = sum(bool(server.job) for server in s.stages[n].servers)
        return max(0, min(len(s.stages[n].free), self.on_shift(s, n) - held))

    def has_room(self, s, n):
        places = self.tables[n].buffer
        spare = self.openings(s, 0) if n == 0 else 0
        return places is None or len(s.stages[n].queue) < places + spare

    # What happens in an instant

    def join(self, s, n, kind):
        rank = [one.rank2 if n else one.rank1 for one in self.kinds]
        for tagged in [False, True] if self.tagging == (n, kind) and not is_tagged(s) else [False]:
            queue = sorted([*s.stages[n].queue, (kind, tagged)], key=lambda one: rank[one[0]])
            yield (
                1,
                put(s, n, queue=tuple(queue)),
                Counter({(f"entry {n}", kind): 1, "tag": tagged}),
            )

    def offered(self, s, n):
        """The free servers, in the order in which they are offered work."""
        stage, fleet = s.stages[n], self.tables[n].fleet

        def turn(k):
            return stage.servers[k].condition[0] == "down", fleet.index(
                self.entries[n][k]
            ) if fleet else 0

        return sorted(stage.free, key=turn) if self.openings(s, n) else []

    def pickup(self, s):
        """The first server for whom a group is ready, and the places of its members; or None."""
        table, queue = self.tables[1], s.stages[1].queue
        for k in self.offered(s, 1):
            for kind in dict.fromkeys(kind for kind, _ in queue):  # by priority, then by waiting
                own = self.kinds[kind].at_stage2
                places = [
                    at for at, (other, _) in enumerate(queue) if other == kind or not table.group_by
                ]
                most = min(
                    table.largest_group,
                    own.max_group or 10**9,
                    self.entry(1, k, "max_group", 10**9),
                )
                needs = np.atleast_1d(self.mode(s).min_group or own.min_group or table.min_group)
                if len(places) >= min(needs[min(self.openings(s, 1), len(needs)) - 1], most):
                    return k, places[:most]
        return None

    def start(self, s, n, k, places):
        stage, size = s.stages[n], len(places)
        rest = tuple(one for at, one in enumerate(stage.queue) if at not in places)
        members = tuple(sorted(stage.queue[at][0] for at in places))
        beta = self.law(n, "serves", members)[0]
        counts = Counter((f"start {n}", kind) for kind in members)
        counts.update([f"job {n}", f"job {n} of {size}"])
        counts.update({"in time": any(stage.queue[at][1] for at in places)})
        for phase, chance in enumerate(beta):
            taken = put(s, n, queue=rest)
            yield chance, self.with_server(taken, n, k, job=("serves", phase, members)), counts

    def law(self, n, doing, members):
        if n == 0:
            return phases_of(self.kinds[members[0]].service)
        if doing == "turns":
            return phases_of(self.tables[1].turnaround)
        table = self.tables[1]
        table = table.model_copy(
            update={"service": self.kinds[members[0]].at_stage2.service or table.service}
        )
        beta, S = table.group_law.phases(range(len(members), len(members) + 1))
        return beta[0], S

    def settle(self, s, only_if_full=False):
        ready = self.pickup(s)
        if s.blocked and self.has_room(s, 1):
            k = s.blocked[0]
            freed = self.with_server(s._replace(blocked=s.blocked[1:]), 0, k, job=())
            step = self.join(freed, 1, s.stages[0].servers[k].job[2][0])
        elif ready and not (only_if_full and self.has_room(s, 1)):
            step = self.start(s, 1, *ready)
        elif s.stages[0].queue and self.openings(s, 0) and not only_if_full:
            step = self.start(s, 0, self.offered(s, 0)[0], [0])
        else:
            return [(1, s, Counter())]
        return then(step, lambda after: self.settle(after, only_if_full))

    def tries(self, s, kind, first_time):
        stage = self.tables[0]
        if not self.has_room(s, 0):
            stays = stage.retrial.persistence if stage.retrial else 0
            yield stays, s._replace(orbit=tuple(sorted([*s.orbit, kind]))), Counter()
            yield 1 - stays, s, Counter([("lost 0", kind)])
            return
        seen = len(s.stages[0].queue) - self.openings(s, 0)
        table = stage.balking if stage.balking and first_time and seen >= 0 else [0]
        balks = table[min(max(seen, 0), len(table) - 1)]
        yield balks, s, Counter([("balked", kind)])
        joined = Counter({("joined", kind): first_time})
        yield from then([(1 - balks, s, joined)], lambda after: self.join(after, 0, kind))

    def crosses(self, s, kind):
        if not self.has_room(s, 1):
            return [(1, s, Counter([("lost 1", kind)]))]
        return then(self.join(s, 1, kind), lambda after: self.settle(after, only_if_full=True))

    def comes(self, s, n):
        for kind, one in enumerate(self.kinds):
            came = [(one.share, s, Counter([(f"came {n}", kind)]))]
            yield from then(came, lambda s, kind=kind: self.enters(s, n, kind))

    def enters(self, s, n, kind):
        return self.admits(
            s, n, kind, lambda s: self.crosses(s, kind) if n else self.tries(s, kind, 1)
        )

    def finishes(self, s, k, kind):
        leaves = self.kinds[kind].leave_probability if self.scenario.stage2 else 1
        if leaves is None:
            leaves = self.setting(s, "leave_probability", self.tables[0].leave_probability)
        freed = self.with_server(s, 0, k, job=())
        yield leaves, freed, Counter([("left", kind)])
        onward = Counter([("went on", kind)])
        if self.has_room(s, 1):
            yield from then([(1 - leaves, freed, onward)], lambda s: self.join(s, 1, kind))
        elif self.tables[1].when_full == "block":
            held = self.with_server(s, 0, k, job=("is blocked", 0, (kind,)))
            yield 1 - leaves, held._replace(blocked=(*s.blocked, k)), onward
        else:
            lost = self.setting(s, "loss_probability", self.tables[1].loss_probability)
            yield (1 - leaves) * lost, freed, onward + Counter([("lost 1", kind)])
            back = [((1 - leaves) * (1 - lost), freed, onward + Counter([("returned", kind)]))]
            yield from then(then(back, self.settle), lambda s: self.join(s, 0, kind))

    # What takes time

    def arrivals(self, s):
        for index, source in enumerate(self.scenario.sources.values()):
            n = 1 if index or not self.scenario.stage1 else 0
            D0, D1 = np.array(source.matrices()) * self.scenario.states[s.weather].arrival_factor
            for new in range(len(D0)):
                old = s.phases[index]
                moved = s._replace(phases=(*s.phases[:index], new, *s.phases[index + 1 :]))
                yield D0[old, new] * (new != old), moved, Counter()
                batch = [(D1[old, new], moved, Counter())]
                for share in source.batch or [1]:
                    batch = then(batch, lambda s, n=n: self.comes(s, n))
                    earlier = Counter(kind for kind, _ in s.stages[0].queue)
                    for rate, after, counts in then(then(batch, self.settle), self.look):
                        at_once = {
                            ("at once", c): counts["start 0", c] - earlier[c]
                            for c in range(len(self.kinds))
                        }
                        yield rate * share, after, counts + Counter(at_once)

    def servers(self, s, n):
        failures = self.tables[n].failures
        for k, server in enumerate(s.stages[n].servers):
            if failures:
                state, phase = server.condition
                laws = {"up": phases_of(failures.uptime), "down": phases_of(failures.repair)}
                other = "down" if state == "up" else "up"
                for rate, new in steps(laws[state][1], phase):
                    starts = [((other, p), c) for p, c in enumerate(laws[other][0])]
                    for condition, chance in starts if new is None else [((state, new), 1)]:
                        yield (
                            rate * chance,
                            self.with_server(s, n, k, condition=condition),
                            Counter(),
                        )
            if server.job and server.job[0] != "is blocked":
                doing, phase, members = server.job
                for rate, new in steps(self.law(n, doing, members)[1], phase):
                    step = [(rate * self.speed(s, n, k), s, Counter())]
                    yield from then(step, lambda s, k=k, new=new: self.advances(s, n, k, new))

    def advances(self, s, n, k, phase):
        doing, _, members = s.stages[n].servers[k].job
        if phase is not None:
            yield 1, self.with_server(s, n, k, job=(doing, phase, members)), Counter()
        elif n == 0:
            yield from self.finishes(s, k, members[0])
        elif doing == "serves" and self.tables[1].turnaround:
            for first, chance in enumerate(self.law(1, "turns", ())[0]):
                yield chance, self.with_server(s, 1, k, job=("turns", first, ())), Counter()
        else:
            yield 1, self.with_server(s, 1, k, job=()), Counter(["group"])

    def timed(self, s):
        yield from self.arrivals(s)
        yield from self.ticks(s)
        for n, stage in enumerate(s.stages):
            yield from self.servers(s, n)
            for place, (kind, _) in enumerate(stage.queue):
                patience = self.kinds[kind].patience2 if n else self.kinds[kind].patience1
                rest = put(s, n, queue=stage.queue[:place] + stage.queue[place + 1 :])
                yield (
                    1 / patience.expectation if patience else 0,
                    rest,
                    Counter([(f"quit {n}", kind)]),
                )
        for place, kind in enumerate(s.orbit):
            out = s._replace(orbit=s.orbit[:place] + s.orbit[place + 1 :])
            step = [(1 / self.tables[0].retrial.delay.expectation, out, Counter())]
            yield from then(step, lambda s, kind=kind: self.tries(s, kind, 0))
        if self.scenario.environment:
            for new, rate in enumerate(self.scenario.environment.generator[s.weather]):
                yield rate, self.lined_up(s._replace(weather=new)), Counter()

    def events(self, s):
        for rate, after, counts in then(then(self.timed(s), self.settle), self.look):
            for n, stage in enumerate(after.stages):
                if self.tables[n].buffer is None:
                    after = put(after, n, queue=stage.queue[: self.cut])
            yield rate, after._replace(orbit=after.orbit[: self.cut]), counts

    # What is measured

    def solve(self, method=None):
        """`method` gives π from the number of states and the moves. By default, `iterated`."""
        known = {}
        states, moves = explore([self.empty()], lambda s: known.setdefault(s, [*self.events(s)]))
        x = (method or iterated)(len(states), moves)
        self.x = dict(zip(states, x, strict=True))
        self.totals = Counter()
        for s, p in self.x.items():
            for rate, counts in [(1, self.holds(s)), *((rate, n) for rate, _, n in known[s])]:
                for name, count in counts.items():
                    self.totals[name] += p * rate * count
        return self

    def holds(self, s):
        counts = Counter(("orbit", kind) for kind in s.orbit)
        counts[f"in {self.mode(s).name}"] = 1
        for n, stage in enumerate(s.stages):
            counts.update((f"waits {n}", kind) for kind, _ in stage.queue)
            counts[f"on shift {n}"] = self.on_shift(s, n)
            usual = dict(self.scenario.prices or {}).get(f"server{n + 1}_cost", 0)
            for k, ((condition, _), job) in enumerate(stage.servers):
                counts["own costs"] += self.entry(n, k, "cost", usual) - usual
                is_busy = bool(job) and job[0] != "is blocked"
                counts[f"fleet_busy[{self.entry(n, k, 'name', '')}]"] += is_busy
                counts.update({f"{condition} {n}": 1, f"busy {n}": bool(job)})
                counts.update((f"{job[0]} {n}", kind) for kind in (job[2] if job else ()))
        return counts

    def measures(self):
        found = self.of_classes(range(len(self.kinds)))
        for kind, one in enumerate(self.scenario.classes):
            found |= {f"{name}[{one.name}]": x for name, x in self.of_classes([kind]).items()}
        return found

    def of_classes(self, kinds):
        def n(*names):
            return sum(
                self.totals[name] + sum(self.totals[name, k] for k in kinds) for name in names
            )

        def ratio(top, bottom):
            return top / bottom if bottom > 1e-13 else None

        came, lost1, lost2 = (
            n("came 0", "came 1"),
            n("quit 0", "lost 0", "balked", "turned away 0"),
            n("quit 1", "lost 1", "turned away 1"),
        )
        first, second = n("waits 0", "serves 0", "is blocked 0"), n("waits 1", "serves 1")
        found = {
            "arrival_rate": came,
            "stage1_waiting": n("waits 0"),
            "stage1_busy": n("serves 0"),
            "stage1_customers": first,
            "stage2_waiting": n("waits 1"),
            "stage2_busy": n("busy 1"),
            "stage2_waiting_plus_busy": n("waits 1", "busy 1"),
            "stage1_throughput": n("left", "went on"),
            "group_rate": n("group"),
            "stage2_offered_rate": n("went on", "came 1"),
            "stage2_accepted_rate": n("entry 1"),
            "pickup_rate": n("start 1"),
            "group_size": ratio(n("start 1"), n("job 1")),
            "p_start_at_once": ratio(n("at once"), n("came 0")),
            "p_wait": ratio(n("joined") - n("at once"), n("came 0")),
            "p_reach_stage2": n("entry 1") / came,
            "p_loss_full": n("lost 1") / came,
            "p_loss_full_1": n("lost 0") / came,
            "p_balk": n("balked") / came,
            "p_abandon_1": n("quit 0") / came,
            "p_abandon_2": n("quit 1") / came,
            "p_abandon_2_accepted": ratio(n("quit 1"), n("entry 1")),
            "p_loss_1": lost1 / came,
            "p_loss_2": lost2 / came,
            "p_loss": (lost1 + lost2) / came,
            "return_rate": n("returned"),
            "stage1_wait": ratio(n("waits 0"), n("entry 0")),
            "stage2_wait": ratio(n("waits 1"), n("entry 1")),
            "stage2_customers": second,
            "time_in_system": (first + second + n("orbit")) / came,
            "stage1_blocked": n("is blocked 0"),
            "orbit_customers": n("orbit"),
            "stage1_down": n("down 0"),
            "stage2_down": n("down 1"),
            "stage1_utilisation": ratio(n("serves 0"), n("on shift 0")),
            "stage2_utilisation": ratio(n("busy 1"), n("on shift 1")),
        }
        found["p_turned_away"] = n("turned away 0", "turned away 1") / came
        of_modes, cost_of_modes = self.mode_measures()
        found |= of_modes
        found |= {
            name: n(name) for name in (f"fleet_busy[{pool.name}]" for pool in self.scenario.fleet)
        }
        if prices := self.scenario.prices:
            found["profit"] = (
                prices.stage1_revenue * n("left")
                + prices.stage2_revenue * n("start 1")
                - prices.stage1_loss_cost * lost1
                - prices.stage2_loss_cost * lost2
                - prices.server1_cost * n("on shift 0")
                - prices.server2_cost * n("on shift 1")
                - prices.place_cost * (self.tables[1].max_group or 0)
                - prices.group_cost * n("job 1")
                - n("own costs")
                - cost_of_modes
            )
        return found

    def distributions(self):
        chances = defaultdict(Counter)
        for s, p in self.x.items():
            for n, stage in enumerate(s.stages):
                chances[f"stage{n + 1}_waiting"][len(stage.queue)] += p
                chances[f"stage{n + 1}_busy"][
                    sum(bool(server.job) for server in stage.servers)
                ] += p
        sizes = range(1, self.tables[1].max_group + 1) if self.totals["job 1"] else ()
        shares = {size: self.totals[f"job 1 of {size}"] / self.totals["job 1"] for size in sizes}
        return chances | {"group_size": Counter(shares)}

    def started_within(self, n, kind, limit):
        """The share of a class's entries to a stage that start within the limit."""

        def fate(after, counts):
            return "served" if counts["in time"] else after if is_tagged(after) else "gone"

        def events(s):
            if s not in ("served", "gone"):
                yield from ((rate, fate(after, counts)) for rate, after, counts in self.events(s))

        self.tagging, start = (n, kind), Counter()
        for s, p in self.x.items():
            for rate, after, counts in self.events(s):
                if counts["tag"] == 1:
                    start[fate(after, counts)] += p * rate
        self.tagging = None
        return chance_in_time(start, events, limit) if start else None


def is_tagged(s):
    return any(tagged for stage in s.stages for _, tagged in stage.queue)


def put(s, n, **changes):
    stages = list(s.stages)
    stages[n] = stages[n]._replace(**changes)
    return s._replace(stages=tuple(stages))
