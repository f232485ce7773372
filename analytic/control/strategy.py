"""Choosing a method and the windows, and changing either when the answer cannot be trusted."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from analytic.control.accuracy import (
    FINE,
    TOLERANCE_SHARE,
    USUAL,
    Accuracy,
    Approximation,
    check_truncation,
    differences,
    direct_answer,
)
from analytic.control.convergence import Stalled, converged
from analytic.control.counting import require_listable
from analytic.control.refusals import too_large
from analytic.control.tails import Repeating
from analytic.control.truncation import plan
from analytic.linalg.room import NoRoom, require_fit
from analytic.measures.means import Means
from analytic.methods.direct import DirectSolve, NoRepetition, eliminate, truncated_solve
from analytic.methods.iterative import WORK_PER_STATE, iterates, memory_of
from analytic.model.tandem import Tandem
from analytic.network.states import Windows
from tandemq_core.support.errors import NoAnswerError, TooLargeError
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import blas_threads

STIFF = 1e5  # rates further apart than this can hide an error from the iteration
HOPELESS = 1e14  # and these, from a second start too
QUICK_WORK = 1e11  # elimination that takes a few seconds
MOST_WIDENINGS = 12
Method = Callable[[Windows], Approximation]


class Strategy:
    """Solves one model, never widening the `pinned` windows. Then `method` and `notes` say how."""

    def __init__(
        self,
        tandem: Tandem,
        method: str,
        threads: int | None,
        pinned: Windows | None = None,
        prefers_direct: bool = False,
    ) -> None:
        self.tandem = tandem
        self.asked = method
        self.prefers_direct = prefers_direct
        self.threads = threads
        self.pinned = pinned or {}
        self.accuracy: Accuracy = FINE if method == "direct" else USUAL
        self.method = method
        self.notes: list[str] = []
        self.repeating = None if pinned else Repeating.of(tandem)
        self.unproven = False  # whether it may be unstable

    def solve(self) -> Approximation:
        if self.asked != "iterative" and self.repeating and (boundary := self.boundary()):
            self.method = "matrix-geometric" if self.asked == "auto" else "direct"
            with suppress(NoRepetition):
                return self._widening(self._eliminate_with_tail, boundary, self.repeating.pinned)
        return self.solve_truncated()

    def solve_truncated(self) -> Approximation:
        def using(method: Method) -> Approximation:
            return self._widening(method, self.truncation, self.pinned)

        if self.asked == "direct":
            return using(self._eliminate)
        wanted = self.doubt or self.prefers_direct
        direct = truncated_solve(self.tandem.chain(self.truncation)) if wanted else None
        if self.asked == "auto" and direct and direct.possible and direct.work < QUICK_WORK:
            reason = str(self.doubt)
        else:
            try:
                self.method = "iterative"
                return using(self._iterate)
            except Stalled as failure:
                reason = str(failure)
                if self.asked == "iterative":
                    advice = option("method", "direct")
                    raise NoAnswerError(f"No answer: {reason}. Try {advice}.") from None
        self.method = "direct"
        self.notes = [f"Turned to the direct method, because {reason}."]
        try:
            return using(self._eliminate)
        except NoRoom as failure:
            size = too_large(self.tandem.scenario, failure)
            raise NoAnswerError(f"No answer: {reason}. {size}") from None

    def boundary(self) -> Windows | None:
        """The windows below a matrix-geometric tail, if such a tail is the better way."""
        if not self.repeating:
            return None
        windows = plan(self.tandem, self.accuracy.negligible, self.repeating.pinned)
        require_listable(self.tandem, windows)
        first = self.tandem.first
        if (busy := windows.get(first.servers)) and self.repeating.line in first.lines:
            if busy.top < first.pool.servers:  # nobody ever waits
                return None
            windows[first.servers] = busy._replace(low=min(busy.low, first.pool.servers - 1))
        direct = self.repeating.solve(windows, self.accuracy.negligible)
        if direct.work < QUICK_WORK / 2:
            return windows
        try:
            chain = self.tandem.chain(self.truncation)
        except (TooLargeError, NoRoom):
            return windows
        iterating = self.asked == "auto" and not self.doubt
        truncated_work = WORK_PER_STATE * chain.size if iterating else truncated_solve(chain).work
        return windows if direct.possible and direct.work < truncated_work else None

    @cached_property
    def truncation(self) -> Windows:
        return plan(self.tandem, self.accuracy.negligible, self.pinned)

    @cached_property
    def stiffness(self) -> float:
        """The ratio of the fastest rate to the slowest that mixes the phases or the queues."""
        tandem = self.tandem
        paces = list(tandem.paces)
        patience_rates = [0.0]
        for station in tandem.stations:
            patience_rates += [rate for line in station.lines for rate in line.rates.values()]
            work = station.work
            if len(work.exits):
                own = [*(work.S.sum(axis=1) + work.exits), *(1 / work.means)]
                speeds = np.outer(station.speed, station.pool.conditions[1])
                paces += np.outer(speeds, own).ravel().tolist()
        if tandem.second.lines:
            paces += [tandem.scenario.arrivals.mean_rate * (1 - tandem.leave).max()]
        return float(max(*paces, *patience_rates) / min(pace for pace in paces if pace > 0))

    @cached_property
    def doubt(self) -> str | None:
        """Why the iteration might settle on a wrong answer, if it might."""
        if self.stiffness > STIFF:
            return f"some rates are {self.stiffness:.0e} times slower than others"
        if self.tandem.step > 1:
            return "groups can stay in step with the arrivals"
        return None if self.tandem.regimes.all_recur else "some modes are left for good"

    def _widening(self, method: Method, windows: Windows, pinned: Windows) -> Approximation:
        """Solve, in wider windows each time, until the truncation costs little enough."""
        answer = None
        for attempt in range(MOST_WIDENINGS):
            try:
                found = replace(method(windows), windows=windows)
            except NoRoom:
                if not answer or self._worst_ratio(answer) > 1:
                    raise
                self.notes.append("Tiny probabilities have few digits: more levels would not fit.")
                return answer
            answer, wider = check_truncation(self.tandem, found, self.accuracy, pinned, attempt)
            if wider == windows:
                return answer
            if self.unproven and attempt > 1 and answer.truncated_mass > 0.1:
                break
            windows = wider
        raise NoAnswerError(
            "No answer: no truncation of the queues left a negligible mass beyond it, so the"
            " system may be unstable. Use `simulate`, which reports a queue that keeps growing."
        )

    def _worst_ratio(self, answer: Approximation) -> float:
        return USUAL.error_ratio(answer, answer.errors + answer.misplaced(answer.truncated_mass))

    def _iterate(self, windows: Windows) -> Approximation:
        chain = self.tandem.chain(windows)
        require_fit(chain.size, memory_of(chain) / chain.size)
        if self.stiffness > HOPELESS:
            raise Stalled(self.doubt)
        means = Means(self.tandem, chain)
        with blas_threads(1):  # its products are too thin to gain from more
            answer = converged(means, iterates(chain, self.threads))
            answer = answer.with_rounding(1e-15 * min(self.stiffness, STIFF))
            if not self.doubt:
                return answer
            second = converged(means, iterates(chain, self.threads, random_start=True))
        apart = differences(answer.values, second.values)
        if USUAL.error_ratio(answer, apart) > TOLERANCE_SHARE:
            raise Stalled(f"{self.doubt}, and iterations from two starts disagreed")
        self.notes = [f"Confirmed from a second start, because {self.doubt}."]
        return answer.with_errors(apart)

    def _eliminate(self, windows: Windows) -> Approximation:
        return self._run(truncated_solve(self.tandem.chain(windows)))

    def _eliminate_with_tail(self, windows: Windows) -> Approximation:
        assert self.repeating
        return self._run(self.repeating.solve(windows, self.accuracy.negligible))

    def _run(self, direct: DirectSolve) -> Approximation:
        with blas_threads(self.threads):
            steady = eliminate(direct)
        means = Means(self.tandem, steady.chain)
        totals = means.totals.under(steady.pi)
        if steady.tail and (repeating := self.repeating):
            waiting = means.totals.selecting((f"waiting {repeating.side + 1}",))
            totals += waiting * steady.tail.excess * repeating.jump
        return direct_answer(means, steady, totals)
