"""A plan's demand, servers and service over the period, beside those of Erlang C's."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from tandemq.display.numbers import count, number
from tandemq.results.headlines import axis_unit, human, reading
from tandemq.results.measures import declared
from tandemq.studies.staffing.evaluation import Evaluation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tandemq.display.hover import Spot
    from tandemq.results.staffing import Staffed


def draw_plan(result: "Staffed", figure: "Figure") -> None:
    from tandemq.display.figures import COLOURS, GREY, panels
    from tandemq.display.hover import on_hover

    rota, unit = result.findings.rota, result.scenario.time_unit
    every = panels(figure, 2 + len(result.shown), across=1, height=1.9)
    demand, servers, *others = every
    demand.stairs(rota.demand, rota.edges, fill=True, color=GREY, alpha=0.4)
    demand.set(title="demand", ylabel=declared("arrival_rate").unit_label(unit))
    on_hover(demand, _spots(result, rota.demand, [f"Demand: {number(x, 3)}" for x in rota.demand]))
    both = zip(result.servers, result.erlang_servers, strict=True)
    counts = [f"{count(own, 'server')}\nErlang C: {other}" for own, other in both]
    on_hover(servers, _spots(result, result.servers, counts))
    ours: dict[str, Any] = {"color": COLOURS[0], "baseline": None, "linewidth": 1.8}
    theirs: dict[str, Any] = {"color": COLOURS[1], "baseline": None, "linestyle": "--"}
    servers.stairs(result.servers, rota.edges, label="this plan", **ours)
    servers.stairs(result.erlang_servers, rota.edges, label="Erlang C", **theirs)
    servers.set(title="servers", ylim=(0, None))
    servers.locator_params(axis="y", integer=True)
    servers.legend()
    for axes, name in zip(others, result.shown, strict=True):
        value, low, high = np.array([one[name][:3] for one in result.intervals], float).T
        sides = np.repeat(rota.edges, 2)[1:-1]
        axes.fill_between(sides, low.repeat(2), high.repeat(2), color=COLOURS[0], alpha=0.25)
        axes.stairs(value, rota.edges, **ours)
        if isinstance(result.erlang, Evaluation):
            fared = [one.value(name) for one in result.erlang.intervals]
            axes.stairs(fared, rota.edges, **theirs)
        for constraint in result.findings.targets.constraints:
            if constraint.measure == name:
                axes.axhline(constraint.bound, color=GREY, linestyle=":")
        on_hover(axes, _readings(result, name))
        axes.set(title=name, ylabel=axis_unit(name, unit))
    is_week = rota.label(0).startswith("Mon")
    ticks = np.linspace(0, rota.edges[-1], 7 if is_week else 6, endpoint=False)
    for axes in every:
        axes.set_xlim(0, rota.edges[-1])
        axes.set_xticks(ticks, [rota.label(at).replace(" ", "\n") for at in ticks])


def _readings(result: "Staffed", name: str) -> Iterator["Spot"]:
    texts = [reading(name, one[name], result.scenario) for one in result.intervals]
    if isinstance(result.erlang, Evaluation):
        fared = (human(name, one[name], result.scenario) for one in result.erlang.intervals)
        texts = [f"{own}\nErlang C: {other}" for own, other in zip(texts, fared, strict=True)]
    return _spots(result, [one.value(name) for one in result.intervals], texts)


def _spots(result: "Staffed", heights: Iterable[float], texts: Iterable[str]) -> Iterator["Spot"]:
    """One in the middle of each interval."""
    from tandemq.display.hover import Area, Spot

    rota = result.findings.rota
    for start, height, text in zip(rota.edges[:-1], heights, texts, strict=True):
        middle, area = start + rota.width / 2, Area(start, start + rota.width)
        yield Spot((middle, height), f"From {rota.label(start)}\n{text}", area=area)
