"""Choosing a method and the levels, and changing either when the answer cannot be trusted."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from analytic.accuracy import FINE, SHARE, USUAL, Accuracy, Answer, check_cuts, gaps
from analytic.capacity import passing_share
from analytic.cut import window
from analytic.direct import cut_route, eliminate, repeating_route
from analytic.iterative import WORK_PER_STATE, iterate, memory_of
from analytic.model import Model
from analytic.resources import blas_threads, require_room
from analytic.stage1 import Stage1
from tandemq_core.support.errors import NoAnswerError, TooLargeError

STIFF = 1e5  # rates further apart than this can hide an error from the iteration
HOPELESS = 1e14  # and these, from a second start too
QUICK_WORK = 1e11  # elimination that takes a few seconds
SMALL_BLOCK = 600  # repeating levels up to this size are never cut
MOST_WIDENINGS = 12


class Solver:
    """Solves one model. Afterwards `method` and `notes` say how."""

    def __init__(self, model: Model, method: str, threads: int | None) -> None:
        self.model, self.asked, self.threads = model, method, threads
        self.accuracy: Accuracy = FINE if method == "direct" else USUAL
        self.method = method
        self.notes: list[str] = []

    def solve(self) -> Answer:
        if self.asked != "iterative" and (boundary := self.boundary()):
            self.method = "matrix-geometric" if self.asked == "auto" else "direct"
            return self._widening(self._eliminate_repeating, boundary)
        return self.solve_cut()

    def solve_cut(self, fixed: Stage1 | None = None) -> Answer:
        """On levels that are widened as needed, or on `fixed` ones."""

        def using(method: Callable[[Stage1], Answer]) -> Answer:
            return method(fixed) if fixed else self._widening(method, self.cut)

        if self.asked == "direct":
            return using(self._eliminate)
        route = cut_route(self.model, fixed or self.cut) if self.doubt else None
        if self.asked == "auto" and route and route.possible and route.work < QUICK_WORK:
            reason = self.doubt
        else:
            try:
                self.method = "iterative"
                return using(self._iterate)
            except NoAnswerError as failure:
                reason = str(failure)
                if self.asked == "iterative":
                    raise NoAnswerError(f"No answer: {reason}. Try the method direct.") from None
        self.method = "direct"
        self.notes = [f"Turned to the direct method, because {reason}."]
        try:
            return using(self._eliminate)
        except TooLargeError as failure:
            raise NoAnswerError(f"No answer: {reason}. {failure}") from None

    def boundary(self) -> Stage1 | None:
        """The levels below a matrix-geometric tail, if such a tail is the better way."""
        model, stage1 = self.model, self.model.stage1
        if not stage1.repeats:
            return None
        below = replace(stage1, room=stage1.servers + 1)
        boundary = replace(window(model, below, self.passing, self.accuracy.negligible), room=None)
        if boundary.top <= stage1.servers:  # nobody ever waits
            return None
        boundary = replace(boundary, low=min(boundary.low, stage1.servers - 1))
        route = repeating_route(model, boundary, self.accuracy)
        if model.block <= SMALL_BLOCK and route.work < QUICK_WORK:
            return boundary
        try:
            iterating = self.asked == "auto" and not self.doubt
            states = self.cut.size * model.stage2.size
            cutting = WORK_PER_STATE * states if iterating else cut_route(model, self.cut).work
        except TooLargeError:
            return boundary
        return boundary if route.possible and route.work < cutting else None

    @cached_property
    def cut(self) -> Stage1:
        return window(self.model, self.model.stage1, self.passing, self.accuracy.negligible)

    @cached_property
    def passing(self) -> float:
        return passing_share(self.model, roughly=not self.model.stage1.repeats)

    @cached_property
    def doubt(self) -> str:
        """Why the iteration might settle on a wrong answer, if it might."""
        if (ratio := self.model.stiffness) > STIFF:
            return f"some rates are {ratio:.0e} times slower than others"
        return "groups can stay in step with the arrival phases" * self.model.locks_step

    def _widening(self, method: Callable[[Stage1], Answer], stage1: Stage1) -> Answer:
        answer = None
        for _ in range(MOST_WIDENINGS):
            try:
                answer, wider = check_cuts(self.model, method(stage1), self.accuracy)
            except TooLargeError:
                if not answer or USUAL.excess(self.model, answer.values, answer.errors) > 1:
                    raise
                self.notes.append("Tiny probabilities have few digits: more levels would not fit.")
                return answer
            top = stage1.top if answer.steady.tail else wider.top
            if (wider.low, top) == (stage1.low, stage1.top):
                return answer
            stage1 = replace(wider, top=top)
        raise NoAnswerError("no cut of queue 1 left a negligible mass beyond it")

    def _iterate(self, stage1: Stage1) -> Answer:
        model, levels = self.model, len(stage1.levels)
        require_room(model, levels, memory_of(model, levels))
        if model.stiffness > HOPELESS:
            raise NoAnswerError(self.doubt)
        with blas_threads(1):  # its products are too thin to gain from more
            answer = iterate(model, stage1, USUAL).rounded(1e-15 * min(model.stiffness, STIFF))
            if not self.doubt:
                return answer
            apart = gaps(answer.values, iterate(model, stage1, USUAL, scrambled=True).values)
        if USUAL.excess(model, answer.values, apart) > SHARE:
            raise NoAnswerError(f"{self.doubt}, and iterations from two starts disagreed")
        self.notes = [f"Confirmed from a second start, because {self.doubt}."]
        return answer.doubting(apart)

    def _eliminate(self, stage1: Stage1) -> Answer:
        with blas_threads(self.threads):
            return eliminate(self.model, stage1, cut_route(self.model, stage1))

    def _eliminate_repeating(self, stage1: Stage1) -> Answer:
        with blas_threads(self.threads):
            return eliminate(self.model, stage1, repeating_route(self.model, stage1, self.accuracy))
