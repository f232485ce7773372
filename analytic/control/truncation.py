"""Truncation of the counts. Windows are chosen from each side alone, and checked after a solve."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analytic.control.counting import (
    count_states,
    has_many_servers,
    is_quick_to_list,
    require_listable,
)
from analytic.linalg.kronecker import BACK, FRONT, SIDES, KroneckerChain
from analytic.linalg.room import NoRoom
from analytic.linalg.steady_state import SteadyState
from analytic.methods.marginals import context_means, product_form
from analytic.model.lines import Line, OrderedLine
from analytic.model.tandem import Tandem
from analytic.network.states import Window, Windows
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import TooLargeError

TRUNCATED_MASS = 1e-14  # beyond the top of a line
TRUNCATED_SHARE_OF_RARE = 1e-11  # the same, relative to the chance that anyone waits
TRUNCATED_MASS_IN_ORDER = 1e-12  # each place of an ordered line multiplies the states
UNRESOLVED_SHARE = 1e-5  # of what is negligible: the mass that any other end may leave out
LONG_LINE = 1_000  # states of one line, from which it is to blame for a chain that is too large
FEW_RETURNS = 0.1  # of those served: no more than this hardly lengthens queue 1
USUAL_LENGTH, SHORTEST_LENGTH = 96, 3  # of a line in a first trial
LEAST_LENGTH = 8  # that a line needs, even at a light load
LOW, TOP = 0, -1


class Count(NamedTuple):
    """Something that may be truncated: the length of a line, or the busy servers of stage 1."""

    name: str
    side: int
    most: float
    line: Line | None

    def values(self, tandem: Tandem, chain: KroneckerChain) -> Indices:
        column = chain.sides[self.side].columns[self.name]
        return column if self.line else tandem.first.pool.held[column]

    def cut_ends(self, window: Window, values: Indices) -> Iterator[int]:
        """The ends of the window that keep states out."""
        step = self.line.step if self.line else 1
        if window.low and values.min() < window.low + step:
            yield LOW
        if window.top < self.most and values.max() > window.top - step:
            yield TOP

    def widened(self, window: Window, end: int, masses: Floats, log_factor: float) -> Window:
        """So that the mass beyond this end should shrink by exp(log_factor)."""
        more = math.ceil(min(log_factor / _decay(masses), 3 * len(masses)))
        if isinstance(self.line, OrderedLine):
            more = max(1, min(more // 2, 3))
        else:
            more += 4
        if end == LOW:
            return Window(max(0, window.low - more), window.top)
        return Window(window.low, int(min(window.top + more, self.most)))


def counts(tandem: Tandem) -> list[Count]:
    found = []
    for side in SIDES:
        for line in tandem.lines(side):
            # A plain finite buffer 2 is held whole, since its last place makes a measure.
            is_plain = tandem.second.lines == [line] and len(line.rates) == 1
            if line not in tandem.whole and not (is_plain and line.most < math.inf):
                found.append(Count(line.name, side, line.most, line))
    if has_many_servers(tandem):
        found.append(Count(tandem.first.servers, FRONT, tandem.first.pool.servers, None))
    return found


def first_windows(tandem: Tandem, length: int = USUAL_LENGTH) -> dict[str, Window]:
    """Those of a first trial. A line that has its stage to itself gets this `length`."""
    truncated = {count.line for count in counts(tandem)}
    windows = {}
    for side in SIDES:
        lines, station = tandem.lines(side), tandem.stations[side]
        for line in lines:
            top = 4 if isinstance(line, OrderedLine) else length // len(station.lines or [0]) ** 2
            top = max(top, 2) + station.least_top
            windows[line.name] = Window(
                0, int(min(top, line.most) if line in truncated else line.most)
            )
    return windows


def quick_windows(tandem: Tandem, pinned: Windows) -> dict[str, Window]:
    """Those of a first trial, shortened on a side that would be long to list."""
    windows = first_windows(tandem) | dict(pinned)
    for side in SIDES:
        names = [line.name for line in tandem.lines(side) if line.name not in pinned]
        length = USUAL_LENGTH
        while length > SHORTEST_LENGTH and not is_quick_to_list(tandem, side, windows):
            length //= 2
            shorter = first_windows(tandem, length)
            windows |= {name: shorter[name] for name in names}
    return windows


def fewest_states(tandem: Tandem, pinned: Windows) -> int:
    """Those of the chain if its lines turn out to be short."""
    return count_states(tandem, first_windows(tandem, LEAST_LENGTH) | dict(pinned))


def plan(tandem: Tandem, negligible: float, pinned: Windows) -> dict[str, Window]:
    """The windows that matter, by solving each side with the other averaged out."""
    usual = first_windows(tandem)
    windows = quick_windows(tandem, pinned)
    states = fewest_states(tandem, pinned)
    free = [count for count in counts(tandem) if count.name not in pinned]
    order: tuple[int, ...] = (FRONT,)
    is_coupled = tandem.first.keeps or tandem.modes_watch_stage2
    if tandem.feeds_back and (is_coupled or tandem.most_returning > FEW_RETURNS):
        order += (BACK, FRONT) * (3 if is_coupled else 1)
    if any(count.side == BACK for count in free):
        order += (BACK,)
    widest = None
    while free:
        try:
            require_listable(tandem, windows, states)
            trial = Trial(tandem, windows, order, negligible)
        except NoRoom:
            if not (widest and widest.line and widest.line.size(windows) > LONG_LINE):
                raise
            raise _too_long(widest, windows[widest.name]) from None
        wider = {count: window for count in free if (window := trial.widened(count))}
        if not wider:
            return windows | {count.name: trial.narrowed(count) for count in free}
        too_few = count_states(tandem, windows)
        was_short = all(windows[count.name].top <= 2 * LEAST_LENGTH for count in wider)
        for count, window in wider.items():
            if not window.low and windows[count.name].top < usual[count.name].top:  # shortened
                window = min(window, usual[count.name])
            windows[count.name] = window
        states = count_states(tandem, windows)
        if not was_short:  # a long window is widened generously, so less may be needed
            states = math.isqrt(too_few * states)
        widest = max(wider, key=lambda count: count.line.size(windows) if count.line else 0)
    return windows


def shortened(
    tandem: Tandem, steady: SteadyState, windows: Windows, allowance: float
) -> tuple[Windows, float]:
    """Lower tops for the lines, beyond which lies at most this mass; and the mass that does."""
    lines = [count for count in counts(tandem) if count.line and count.name in windows]
    shorter, left_out = {}, 0.0
    for count in lines:
        masses = np.bincount(count.values(tandem, steady.chain), steady.marginal(count.side))
        from_here = np.cumsum(masses[::-1])[::-1]
        top = int(np.count_nonzero(from_here > allowance / len(lines)))
        top = max(top, tandem.stations[count.side].least_top + LEAST_LENGTH)
        if top < len(masses) - 1 and tandem.step == 1:
            shorter[count.name] = windows[count.name]._replace(top=top)
            left_out += float(from_here[top])
    return shorter, left_out


class Trial:
    def __init__(
        self, tandem: Tandem, windows: Windows, order: tuple[int, ...], negligible: float
    ) -> None:
        self.tandem = tandem
        self.windows = windows
        self.negligible = negligible
        self.chain = tandem.chain(windows)
        self.masses = product_form(self.chain, order)

    def widened(self, count: Count) -> Window | None:
        """A window to try next, unless this one holds all that matters."""
        if not count.line:
            return None
        window = wider = self.windows[count.name]
        values, masses = self._distribution(count)
        for end in count.cut_ends(window, values):
            outward = masses if end == TOP else masses[::-1]
            excess = outward[-1] * (1 + mass_beyond(outward)) / self._allowance(count, masses, end)
            if excess <= 1:
                continue
            if isinstance(count.line, OrderedLine):
                return Window(0, int(min(self._top_in_order(count.line, masses), count.most)))
            if end == TOP and masses[: len(masses) // 2].sum() < 1e-6 * masses.sum():
                if far := self._beyond_an_overload(count.line, window):
                    return far
                if count.most == math.inf and not any(count.line.rates.values()):
                    return None  # the averaging has hidden a stable load, so only a solve can tell
            wider = count.widened(wider, end, outward, math.log(100 * excess))
        return None if wider == window else wider

    def narrowed(self, count: Count) -> Window:
        values, masses = self._distribution(count)
        window = self.windows.get(count.name) or Window(0, int(count.most))
        if isinstance(count.line, OrderedLine):
            return window
        below = int(np.searchsorted(np.cumsum(masses), self._allowance(count, masses, LOW)))
        above = int(np.searchsorted(np.cumsum(masses[::-1]), self._allowance(count, masses, TOP)))
        low = int(values.min()) + below - 1
        top = max(int(values.max()) - above, self.tandem.stations[count.side].least_top)
        if self.tandem.step > 1 or low < 8:
            low = 0
        return Window(max(window.low, low), min(window.top, top + 2))

    def _distribution(self, count: Count) -> tuple[Indices, Floats]:
        values = count.values(self.tandem, self.chain)
        return values, np.bincount(values - values.min(), self.masses[count.side]).astype(float)

    def _allowance(self, count: Count, masses: Floats, end: int) -> float:
        """The mass that an end may leave out, so that rare events keep their digits too."""
        if end == LOW or not count.line:
            return UNRESOLVED_SHARE * self.negligible
        if isinstance(count.line, OrderedLine):
            return TRUNCATED_MASS_IN_ORDER
        anyone_waits = max(float(masses[1:].sum()), self.negligible)
        return min(TRUNCATED_MASS, TRUNCATED_SHARE_OF_RARE * anyone_waits)

    def _beyond_an_overload(self, line: Line, window: Window) -> Window | None:
        """Around the length at which customers leave as fast as they come, if that is far."""
        (patience_rate,) = line.rates.values()
        reach = self._overflow(line) / patience_rate if patience_rate else math.inf
        centre = min(window.top + reach, line.most)
        if centre == math.inf or centre < 2 * window.top - window.low or self.tandem.step > 1:
            return None
        centre = int(min(centre, 1e17))
        spread = 96 + 10 * math.isqrt(centre)
        return Window(max(0, centre - spread), int(min(centre + spread, line.most)))

    def _top_in_order(self, line: OrderedLine, masses: Floats) -> int:
        """As in a birth-and-death process, with one more customer to give up at each place."""
        slope = np.mean([*line.rates.values()]) * masses[-1] / (self._overflow(line) + 1e-300)
        fall = masses[-3] / masses[-2] + slope
        top, mass = len(masses) - 1, masses[-1]
        while mass > TRUNCATED_MASS_IN_ORDER / 2 and top < 100:
            fall += slope
            mass /= fall
            top += 1
        return max(top, len(masses))

    def _overflow(self, line: Line) -> float:
        """The rate at which the truncation removes customers."""
        total = 0.0
        for _, side, tally, partner in self.chain.tallies(f"beyond {line.name}"):
            mean = context_means(self.chain, 1 - side, self.masses[1 - side], partner[None])[0]
            total += (self.masses[side] * mean)[tally.state] @ (tally.rate * tally.amount)
        return total


def mass_beyond(masses: Floats) -> float:
    """r / (1 - r): the mass past the last value, over its own, if it falls by r a value."""
    return 1 / math.expm1(min(_decay(masses), 700))


def _decay(masses: Floats) -> float:
    """-log r, near the last value. That value is skipped, since the truncation distorts it."""
    span = max(1, len(masses) // 16) * (2 if len(masses) > 8 else 1)
    inner, outer = masses[-1 - 2 * span : -1 - span].sum(), masses[-1 - span : -1].sum()
    if len(masses) < 3:
        inner, outer = masses[0], masses[-1]
    if outer < 1e-55:  # the floor of a marginal chain, or of a float
        return 1.0
    return max(math.log((inner + 1e-300) / outer) / span, 0.01 / len(masses))


def _too_long(count: Count, window: Window) -> TooLargeError:
    where = f"{count.name[0].upper()}{count.name[1:]}"
    if isinstance(count.line, OrderedLine):
        orders = min(count.line.size({count.name: window}), 10**18)
        return TooLargeError(
            f"{where} is too long to solve: it reaches {window.top:,} customers or more, whose"
            f" classes must be held in order, in {orders:,} states or more."
            " Give it a smaller buffer, give each class a priority of its own"
            " there, or use `simulate`."
        )
    return TooLargeError(
        f"{where} is too long to solve: it spreads over {(window.top - window.low) // 2:,} levels"
        " or more. Add servers, shorten the patience or the buffer, or use `simulate`."
    )
