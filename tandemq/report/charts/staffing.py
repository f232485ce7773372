"""A plan's demand, servers and service over the period, beside those of Erlang C's."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from tandemq.report.charts.figures import COLOURS, GREY, panels
from tandemq.report.charts.hover import Area, Spot, on_hover
from tandemq.report.words.headlines import axis_unit, human, reading
from tandemq.results.staffing import Staffed
from tandemq.text.numbers import count, number
from tandemq_core.scenario.measures import declared

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_plan(figure: "Figure", result: Staffed) -> None:
    """A panel for the demand, point for the servers, and point for each measure shown."""
    problem, unit = result.problem, result.scenario.time_unit
    every = panels(figure, 2 + len(result.shown), across=1, height=1.9)
    demand, servers, *others = every
    demand.stairs(problem.demand, problem.edges, fill=True, color=GREY, alpha=0.4)
    demand.set(title="demand", ylabel=declared("arrival_rate").unit_label(unit))
    on_hover(
        demand, _spots(result, problem.demand, [f"Demand: {number(x, 3)}" for x in problem.demand])
    )
    both = zip(result.servers, result.erlang_servers, strict=True)
    counts = [f"{count(planned, 'server')}\nErlang C: {other}" for planned, other in both]
    on_hover(servers, _spots(result, result.servers, counts))
    ours: dict[str, Any] = {"color": COLOURS[0], "baseline": None, "linewidth": 1.8}
    theirs: dict[str, Any] = {"color": COLOURS[1], "baseline": None, "linestyle": "--"}
    servers.stairs(result.servers, problem.edges, label="this plan", **ours)
    servers.stairs(result.erlang_servers, problem.edges, label="Erlang C", **theirs)
    servers.set(title="servers", ylim=(0, None))
    servers.locator_params(axis="y", integer=True)
    servers.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, borderpad=0)
    for axes, name in zip(others, result.shown, strict=True):
        value, low, high = np.array([point[name][:3] for point in result.intervals], float).T
        sides = np.repeat(problem.edges, 2)[1:-1]
        axes.fill_between(sides, low.repeat(2), high.repeat(2), color=COLOURS[0], alpha=0.25)
        axes.stairs(value, problem.edges, **ours)
        if erlang := result.erlang.performance:
            fared = [point.value(name) for point in erlang.intervals]
            axes.stairs(fared, problem.edges, **theirs)
        for constraint in result.targets.constraints:
            if constraint.measure == name:
                axes.axhline(constraint.bound, color=GREY, linestyle=":")
        on_hover(axes, _readings(result, name))
        axes.set(title=name, ylabel=axis_unit(name, unit))
    is_week = problem.label(0).startswith("Mon")
    ticks = np.linspace(0, problem.edges[-1], 7 if is_week else 6, endpoint=False)
    for axes in every:
        axes.set_xlim(0, problem.edges[-1])
        axes.set_xticks(ticks, [problem.label(at).replace(" ", "\n") for at in ticks])


def _readings(result: Staffed, name: str) -> Iterator[Spot]:
    texts = [reading(name, point[name], result.scenario) for point in result.intervals]
    if erlang := result.erlang.performance:
        fared = (human(name, point[name], result.scenario) for point in erlang.intervals)
        texts = [f"{text}\nErlang C: {other}" for text, other in zip(texts, fared, strict=True)]
    return _spots(result, [point.value(name) for point in result.intervals], texts)


def _spots(result: Staffed, heights: Iterable[float], texts: Iterable[str]) -> Iterator[Spot]:
    """A spot in the middle of each interval."""
    problem = result.problem
    for start, height, text in zip(problem.edges[:-1], heights, texts, strict=True):
        middle, area = start + problem.width / 2, Area(start, start + problem.width)
        yield Spot((middle, height), f"From {problem.label(start)}\n{text}", area=area)
