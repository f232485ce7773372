"""A plan's demand, servers and service over the period, beside those of Erlang C's."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tandemq.results.measures import declared
from tandemq.studies.staffing.evaluation import Evaluation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tandemq.results.staffing import Staffed


def draw_plan(result: "Staffed", figure: "Figure") -> None:
    from tandemq.display.figures import COLOURS, GREY, panels

    rota, unit = result.findings.rota, result.scenario.time_unit
    every = panels(figure, 2 + len(result.shown), across=1, height=1.9)
    demand, servers, *others = every
    demand.stairs(rota.demand, rota.edges, fill=True, color=GREY, alpha=0.4)
    demand.set(title="demand", ylabel=declared("arrival_rate").unit_label(unit))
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
        axes.set(title=name, ylabel=declared(name).unit_label(unit))
    is_week = rota.label(0).startswith("Mon")
    ticks = np.linspace(0, rota.edges[-1], 7 if is_week else 6, endpoint=False)
    for axes in every:
        axes.set_xlim(0, rota.edges[-1])
        axes.set_xticks(ticks, [rota.label(at).replace(" ", "\n") for at in ticks])
