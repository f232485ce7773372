"""A plan as a grid of days by intervals, and its shifts as bars."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from tandemq.problem.rosters import Shift
from tandemq.report.charts.figures import COLOURS, is_narrow
from tandemq.report.charts.hover import Area, Spot, on_hover
from tandemq.results.staffing import Staffed
from tandemq.text.numbers import count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NUMBERED = 48  # intervals of a day
LANE = 0.15  # inches, for a bar
TALLEST = 8.0  # inches, so that a picture prints on one page


class Days(NamedTuple):
    """A week is cut into its days. Any other period is one nameless day."""

    names: list[str]
    times: list[str]  # at which a day's intervals start

    @staticmethod
    def of(result: Staffed) -> "Days":
        problem = result.problem
        labels = [problem.label(time) for time in problem.edges[:-1]]
        if not labels[0].startswith("Mon") or len(labels) % 7:
            return Days([""], labels)
        each = len(labels) // 7
        return Days([label[:3] for label in labels[::each]], [label[4:] for label in labels[:each]])

    def ticks(self, most: int) -> tuple[list[int], list[str]]:
        """At most so many, evenly spaced."""
        length = len(self.times)
        step = next(n for n in range(1, length + 1) if length <= n * most and not length % n)
        return [*range(0, length, step)], self.times[::step]


def draw_grid(figure: "Figure", result: Staffed) -> None:
    """The servers who serve. On a phone, the time of day runs downward."""
    days, is_upright = Days.of(result), is_narrow(figure)
    servers = np.reshape(result.servers, (len(days.names), -1))
    cells = servers.T if is_upright else servers
    figure.set_figheight(min((0.16 if is_upright else 0.32) * len(cells) + 0.6, TALLEST))
    axes = figure.add_subplot()
    shades = LinearSegmentedColormap.from_list("", ["#f3f5f7", COLOURS[0]])
    axes.pcolormesh(cells, cmap=shades, vmin=0, edgecolors="white", linewidth=0.4)
    room = 72 * (figure.get_figwidth() - 0.7) / cells.shape[1] / len(str(cells.max()))
    for (row, column), number in np.ndenumerate(cells) if servers.shape[1] <= MOST_NUMBERED else ():
        if number:
            style = {"color": "white" if number > 0.6 * cells.max() else "black"}
            style |= {"ha": "center", "va": "center_baseline"}
            axes.text(column + 0.5, row + 0.5, str(number), style, fontsize=min(8, 1.4 * room))
    of_days, of_times = (axes.xaxis, axes.yaxis) if is_upright else (axes.yaxis, axes.xaxis)
    of_days.set_ticks(np.arange(len(days.names)) + 0.5, days.names)
    of_times.set_ticks(*days.ticks(24 if is_upright else 12))
    _plain(axes)
    on_hover(axes, _cells(result, days, is_upright))


def _cells(result: Staffed, days: Days, is_upright: bool) -> Iterator[Spot]:
    on_shift, problem = result.rules.on_shift(result.roster), result.problem
    for at, serving in enumerate(result.servers):
        day, time = divmod(at, len(days.times))
        x, y = (day, time) if is_upright else (time, day)
        text = f"From {problem.label(problem.edges[at])}\n{count(serving, 'server')}"
        text += f", of {on_shift[at]} on shift" if result.rules.shrinkage else ""
        yield Spot((x + 0.5, y + 0.5), text, area=Area(x, x + 1, y, y + 1))


def draw_shifts(figure: "Figure", result: Staffed) -> None:
    """A bar for each shift, with how many work it. One may go on into the next day."""
    days, problem = Days.of(result), result.problem
    axes = figure.add_subplot()
    colours = dict(zip(result.rules.lengths, COLOURS * len(result.rules.lengths), strict=False))
    lanes = [_lanes(result, day, len(days.times)) for day in range(len(days.names))]
    tops = np.cumsum([0, *(max(len(own), 1) + 0.6 for own in lanes)])
    figure.set_figheight(min(LANE * tops[-1] + 0.7, TALLEST))
    size = min(7, 62 * (figure.get_figheight() - 0.7) / tops[-1])
    spots = []
    for top, own in zip(tops, lanes, strict=False):
        axes.axhline(top - 0.3, color="#c9ced4", linewidth=0.6)
        for lane, bars in enumerate(own):
            for start, end, shift in bars:
                y, begins = top + lane + 0.5, problem.label(problem.edges[shift.start])
                axes.barh(y, end - start - 0.1, 0.88, start, color=colours[shift.length])
                label = _label(
                    shift, begins, (end - start) / len(days.times) * figure.get_figwidth()
                )
                axes.text(
                    start + 0.15, y, label, color="white", fontsize=size, va="center_baseline"
                )
                ends = problem.label(
                    problem.edges[(shift.start + shift.length) % problem.intervals]
                )
                area = Area(start, end, y - 0.5, y + 0.5)
                spots.append(
                    Spot(((start + end) / 2, y), f"{begins} to {ends}: {shift.count}", area=area)
                )
    axes.set(xlim=(0, len(days.times)), ylim=(-0.3, tops[-1] - 0.3))
    axes.set_yticks((tops[:-1] + tops[1:] - 0.6) / 2, days.names)
    axes.set_xticks(*days.ticks(4 if is_narrow(figure) else 12))
    _plain(axes)
    axes.grid(axis="x")
    on_hover(axes, spots)


def _label(shift: Shift, begins: str, inches: float) -> str:
    """As much as the bar has room for."""
    if inches > 0.55:
        return f"{shift.count}× {begins.rpartition(' ')[2]}"
    return f"{shift.count}×" if inches > 0.2 else ""


def _lanes(result: Staffed, day: int, length: int) -> list[list[tuple[int, int, Shift]]]:
    """The parts of shifts that lie in this day, each in the first lane that is free."""
    parts = []
    for shift in result.roster:
        for start in (shift.start - day * length - back for back in (0, result.problem.intervals)):
            if start < length and start + shift.length > 0:
                parts.append((max(start, 0), min(start + shift.length, length), shift))
    lanes: list[list[tuple[int, int, Shift]]] = []
    for part in sorted(parts):
        if free := next((lane for lane in lanes if lane[-1][1] <= part[0]), None):
            free.append(part)
        else:
            lanes.append([part])
    return lanes


def _plain(axes: "Axes") -> None:
    axes.invert_yaxis()
    axes.xaxis.tick_top()
    axes.grid(visible=False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
