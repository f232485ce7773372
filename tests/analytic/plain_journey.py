"""One customer followed through the plain chain, as the only member of a class of its own."""

from collections import Counter

import numpy as np
from scipy.sparse.linalg import expm_multiply, spsolve

from tests.analytic.plain import Plain
from tests.analytic.plain_chains import explore, then, transposed_generator

LOSSES = "lost 0", "lost 1", "quit 0", "quit 1", "balked", "turned away 0", "turned away 1"
FATES = ["done", "lost"]


class PlainJourney(Plain):
    def __init__(self, solved, kind):
        super().__init__(solved.scenario, solved.cut)
        self.own, self.share = len(self.kinds), self.kinds[kind].share
        self.usual, self.kinds = self.kinds, [*self.kinds, self.kinds[kind]]
        self.may_come = True
        start = Counter()
        for s, p in solved.x.items():
            for rate, after, counts in self.events(s):
                if counts["own came"] == 1:
                    start[self.fate(after, counts)] += p * rate
        self.may_come = False
        states, moves = explore([*FATES, *(s for s in start if s not in FATES)], self.onward)
        self.Q = transposed_generator(len(states), moves)
        self.start = np.array([start[s] for s in states]) / start.total()

    def comes(self, s, n):
        outcomes = [(one.share, kind, 0) for kind, one in enumerate(self.usual)]
        if self.may_come and not self.is_inside(s):
            outcomes.append((self.share, self.own, 1))
        for share, kind, own in outcomes:
            step = self.enters(s, n, kind)
            yield from then([(share, s, Counter({"own came": own}))], lambda _, step=step: step)

    def is_inside(self, s):
        waiting = [kind for stage in s.stages for kind, _ in stage.queue]
        jobs = [server.job for stage in s.stages for server in stage.servers if server.job]
        return self.own in [*s.orbit, *waiting, *(kind for job in jobs for kind in job[2])]

    def fate(self, after, counts):
        if self.is_inside(after):
            return after
        return "lost" if any(counts[loss, self.own] for loss in LOSSES) else "done"

    def onward(self, s):
        if s not in FATES:
            yield from ((rate, self.fate(after, counts)) for rate, after, counts in self.events(s))

    def ended_by(self, time):
        """The chances of being done, and of being lost."""
        return expm_multiply(self.Q * time, self.start)[:2]

    def done(self):
        """Its chance, and the mean time until then."""
        inner, exits = -self.Q[2:, 2:].tocsc(), self.Q[[0], 2:].toarray()[0]
        stays = spsolve(inner, self.start[2:])
        chance = self.start[0] + exits @ stays
        return chance, exits @ spsolve(inner, stays) / chance
