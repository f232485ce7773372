"""Choosing a method and the levels, and changing either when the answer cannot be trusted."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from analytic.control.accuracy import (
    FINE,
    TOLERANCE_SHARE,
    USUAL,
    Accuracy,
    Answer,
    check_truncation,
    differences,
    direct_answer,
)
from analytic.control.convergence import converged
from analytic.methods.capacity import Capacity
from analytic.methods.direct import DirectSolve, eliminate, matrix_geometric_solve, truncated_solve
from analytic.methods.iterative import WORK_PER_STATE, iterates, memory_of
from analytic.methods.truncation import truncate
from analytic.model.size import require_fit
from analytic.model.stage1 import Stage1Chain
from analytic.model.tandem import Model
from tandemq_core.support.errors import NoAnswerError, TooLargeError
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import blas_threads

STIFF = 1e5  # rates further apart than this can hide an error from the iteration
HOPELESS = 1e14  # and these, from a second start too
QUICK_WORK = 1e11  # elimination that takes a few seconds
SMALL_LEVEL = 600  # repeating levels up to this size are never truncated
MOST_WIDENINGS = 12


class Strategy:
    """Solves one model. Afterwards `method` and `notes` say how."""

    def __init__(self, model: Model, method: str, threads: int | None) -> None:
        self.model = model
        self.capacity = Capacity(model)
        self.asked = method
        self.threads = threads
        self.accuracy: Accuracy = FINE if method == "direct" else USUAL
        self.method = method
        self.notes: list[str] = []

    def solve(self) -> Answer:
        if self.asked != "iterative" and (boundary := self.boundary()):
            self.method = "matrix-geometric" if self.asked == "auto" else "direct"
            return self._widening(self._eliminate_with_tail, boundary)
        return self.solve_truncated()

    def solve_truncated(self, fixed: Stage1Chain | None = None) -> Answer:
        """On levels that are widened as needed, or on `fixed` ones."""

        def using(method: Callable[[Stage1Chain], Answer]) -> Answer:
            return method(fixed) if fixed else self._widening(method, self.truncation)

        if self.asked == "direct":
            return using(self._eliminate)
        direct = truncated_solve(self.model, fixed or self.truncation) if self.doubt else None
        if self.asked == "auto" and direct and direct.possible and direct.work < QUICK_WORK:
            reason = str(self.doubt)
        else:
            try:
                self.method = "iterative"
                return using(self._iterate)
            except NoAnswerError as failure:
                reason = str(failure)
                if self.asked == "iterative":
                    advice = option("method", "direct")
                    raise NoAnswerError(f"No answer: {reason}. Try {advice}.") from None
        self.method = "direct"
        self.notes = [f"Turned to the direct method, because {reason}."]
        try:
            return using(self._eliminate)
        except TooLargeError as failure:
            raise NoAnswerError(f"No answer: {reason}. {failure}") from None

    def boundary(self) -> Stage1Chain | None:
        """The levels below a matrix-geometric tail, if such a tail is the better way."""
        model = self.model
        stage1 = model.stage1
        if not stage1.level_independent:
            return None
        below = replace(stage1, max_level=stage1.servers + 1)
        below = truncate(model, below, self.capacity.departing_share, self.accuracy.negligible)
        boundary = replace(below, max_level=None)
        if boundary.top <= stage1.servers:  # nobody ever waits
            return None
        boundary = replace(boundary, low=min(boundary.low, stage1.servers - 1))
        direct = matrix_geometric_solve(model, boundary, self.accuracy.negligible)
        if model.level_size <= SMALL_LEVEL and direct.work < QUICK_WORK:
            return boundary
        try:
            if self.asked == "auto" and not self.doubt:
                truncated_work = WORK_PER_STATE * self.truncation.size * model.stage2.size
            else:
                truncated_work = truncated_solve(model, self.truncation).work
        except TooLargeError:
            return boundary
        return boundary if direct.possible and direct.work < truncated_work else None

    @cached_property
    def truncation(self) -> Stage1Chain:
        share = self.capacity.departing_share
        return truncate(self.model, self.model.stage1, share, self.accuracy.negligible)

    @cached_property
    def doubt(self) -> str | None:
        """Why the iteration might settle on a wrong answer, if it might."""
        if (ratio := self.model.stiffness) > STIFF:
            return f"some rates are {ratio:.0e} times slower than others"
        if self.model.periodic:
            return "groups can stay in step with the arrival phases"
        return None

    def _widening(self, method: Callable[[Stage1Chain], Answer], stage1: Stage1Chain) -> Answer:
        """Solve, on more levels each time, until the truncation costs little enough."""
        answer = None
        for attempt in range(MOST_WIDENINGS):
            try:
                answer, wider = check_truncation(self.model, method(stage1), self.accuracy, attempt)
            except TooLargeError:
                if not answer or USUAL.error_ratio(self.model, answer.values, answer.errors) > 1:
                    raise
                self.notes.append("Tiny probabilities have few digits: more levels would not fit.")
                return answer
            top = stage1.top if answer.steady.tail else wider.top
            if (wider.low, top) == (stage1.low, stage1.top):
                return answer
            stage1 = replace(wider, top=top)
        raise NoAnswerError("no truncation of queue 1 left a negligible mass beyond it")

    def _iterate(self, stage1: Stage1Chain) -> Answer:
        model = self.model
        levels = len(stage1.levels)
        require_fit(model, levels, memory_of(model, levels))
        if model.stiffness > HOPELESS:
            raise NoAnswerError(self.doubt)
        with blas_threads(1):  # its products are too thin to gain from more
            answer = converged(model, iterates(stage1, model.stage2))
            answer = answer.with_rounding(1e-15 * min(model.stiffness, STIFF))
            if not self.doubt:
                return answer
            second = converged(model, iterates(stage1, model.stage2, random_start=True))
        apart = differences(answer.values, second.values)
        if USUAL.error_ratio(model, answer.values, apart) > TOLERANCE_SHARE:
            raise NoAnswerError(f"{self.doubt}, and iterations from two starts disagreed")
        self.notes = [f"Confirmed from a second start, because {self.doubt}."]
        return answer.with_errors(apart)

    def _eliminate(self, stage1: Stage1Chain) -> Answer:
        return self._run(stage1, truncated_solve(self.model, stage1))

    def _eliminate_with_tail(self, stage1: Stage1Chain) -> Answer:
        direct = matrix_geometric_solve(self.model, stage1, self.accuracy.negligible)
        return self._run(stage1, direct)

    def _run(self, stage1: Stage1Chain, direct: DirectSolve) -> Answer:
        with blas_threads(self.threads):
            steady = eliminate(self.model, stage1, direct)
            return direct_answer(self.model, steady, len(stage1.levels))
