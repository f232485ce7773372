"""A periodic M/M/c queue by its forward equations, with no code of the product's.

A state is (busy, waiting). A server that goes off shift finishes its job, and nobody starts one
while as many are busy as are on shift.
"""

from functools import cache
from itertools import combinations, count, product

import numpy as np
from scipy.linalg import expm


class PeriodicQueue:
    """Services have a mean of 1, and each rate holds for `width`."""

    def __init__(self, rates, width, most=14, longest=24):
        self.rates, self.width, self.most = rates, width, most
        self.states = list(product(range(most + 1), range(longest + 1)))
        self.longest = longest
        self.interval = cache(self._interval)

    def _place(self, busy, waiting, servers):
        starting = min(waiting, max(servers - busy, 0))
        return (busy + starting) * (self.longest + 1) + min(waiting - starting, self.longest)

    def _interval(self, rate, servers):
        """From the state just before the interval: the state at its end, and its p_wait."""
        size = len(self.states)
        generator = np.zeros((size + 1, size + 1))  # the last column integrates "all are busy"
        for place, (busy, waiting) in enumerate(self.states):
            generator[place, self._place(busy, waiting + 1, servers)] += rate
            if busy:
                generator[place, self._place(busy - 1, waiting, servers)] += busy
            generator[place, place] -= rate + busy
            generator[place, size] = (busy >= servers) / self.width
        moved = expm(generator * self.width)[[self._place(*one, servers) for one in self.states]]
        return moved[:, :size], moved[:, size]

    def p_wait(self, plan):
        """In each interval, once the period repeats. It is 0 where nobody comes."""
        state = np.eye(1, len(self.states))[0]
        for _ in range(200):
            before, found = state, []
            for rate, servers in zip(self.rates, plan, strict=True):
                onward, all_busy = self.interval(rate, servers)
                found.append(state @ all_busy if rate else 0.0)
                state = state @ onward
            if np.abs(state - before).sum() < 1e-7:
                break
        return np.array(found)

    def overall(self, plan):
        return self.p_wait(plan) @ self.rates / sum(self.rates)

    def least(self, holds):
        """Descend from ample servers: take one away, or take two away and add one elsewhere."""
        unit = np.eye(len(self.rates), dtype=int)
        swaps = [up - one - two for one, two in combinations(unit, 2) for up in unit]
        plan = np.full(len(self.rates), self.most)

        def allowed(plan):
            return 0 <= plan.min() <= plan.max() <= self.most and holds(plan.tolist())

        while True:
            by_surplus = np.argsort(np.array(self.rates) - plan)
            moves = [*-unit[by_surplus], *swaps]
            better = next((plan + move for move in moves if allowed(plan + move)), None)
            if better is None:
                return plan
            plan = better

    def least_paid(self, holds, lengths, serving=lambda on_shift: on_shift):
        """Try every roster in order of paid time, in intervals, until its plan holds."""
        size = len(self.rates)
        unit, ample = np.eye(size, dtype=int), np.full(size, self.most)
        # What misses with ample servers in all other intervals need not be tried with fewer.
        fewest = [next(c for c in count() if holds(ample + (c - ample) * one)) for one in unit]
        shifts = [np.roll(np.arange(size) < n, start) for n in lengths for start in range(size)]
        by_paid = [{(0,) * size}]
        while True:
            paid = len(by_paid)
            longer = (
                tuple(shift + earlier)
                for shift in shifts
                if shift.sum() <= paid
                for earlier in by_paid[paid - shift.sum()]
            )
            by_paid.append(set(longer))
            plans = {tuple(min(serving(n), self.most) for n in one) for one in by_paid[paid]}
            if any(holds(plan) for plan in plans if np.all(np.array(plan) >= fewest)):
                return paid
