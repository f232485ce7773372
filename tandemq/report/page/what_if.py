"""What the sliders of a study's page look up: every point's figures and diagram, ready to show."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from tandemq.evaluate.points import Point, Value
from tandemq.report.blocks import Tone
from tandemq.report.charts.landscape import Scale, address, scales_of
from tandemq.report.page.diagram import Diagram, Shape
from tandemq.report.page.flows import diagram
from tandemq.report.page.html import Exhibits
from tandemq.report.words.headlines import chart_label, human, key_label, label
from tandemq.report.words.labels import told_apart
from tandemq.report.words.wording import Wording, capitalised
from tandemq.results.grid import GridResult
from tandemq_core.scenario.measures import declared

TICK_LETTERS = 12
_WHY_NOT = {
    "impossible": "This point is not a possible system.",
    "unstable": "This point has no steady state.",
    "unanswered": "This point has no answer.",
}


class _Texts(dict[str, int]):
    """Numbers each text, so that one which many points share is stored once."""

    def __missing__(self, text: str) -> int:
        return self.setdefault(text, len(self))


def what_if(
    result: GridResult,
    say: Wording,
    bounds: Mapping[str, Sequence[float]],
    standing: Callable[[Point], tuple[Tone, str]],
) -> Exhibits:
    """The sliders' data. `bounds` has each measure to show, and `standing` judges a point."""
    scales = scales_of(result.varied, result.scenario.time_unit)
    start, names = result.featured or result.points[0], list(bounds)
    texts, slots = _Texts(), _Texts()
    diagrams: dict[Shape, Diagram] = {}
    points = {}
    for point in dict.fromkeys([start, *result.points]):
        scenario = result.at(point)
        drawn = diagram(scenario, say, point)
        diagrams.setdefault(drawn.shape, drawn)
        filled = {slots[slot]: texts[text] for slot, text in drawn.values.items()}
        values = [point.get(name) for name in names]
        figures = [
            texts[text]
            for name, value in zip(names, values, strict=True)
            for text in (capitalised(say(label(name, scenario))), *human(name, value, scenario))
        ]
        tone, remark = _with_method(point, *standing(point))
        points[address(scales, point.set)] = [
            *(texts[tone], texts[say(remark)], list(diagrams).index(drawn.shape), figures),
            [filled.get(slot, texts[""]) for slot in range(len(slots))],
            [*map(_plotted, values)],
        ]
    skipped = {
        address(scales, point.set): texts[
            say(f"{_WHY_NOT.get(point.kind, 'This point was refused.')} {point.reason}")
        ]
        for point in result.skipped
    }
    data = {
        "sliders": [_slider(key, scale, say) for key, scale in scales.items()],
        "measures": [_measure(name, result, bounds[name], say) for name in names],
        "start": address(scales, start.set),
        "points": points,
        "skipped": skipped,
        "slots": list(slots),
        "texts": list(texts),
    }
    return Exhibits(list(diagrams.values()), what_if=data)


def _with_method(point: Point, tone: Tone, remark: str) -> tuple[Tone, str]:
    how = "Solved exactly." if point.method == "exact" else "Simulated."
    if point.doubts:
        return "doubtful", f"{remark} Not to be trusted: {point.doubts[0]}".strip()
    return tone, f"{remark} {how}".strip()


def _plotted(value: Value) -> list[float | None]:
    parts = [value.value] if value.error is not None else [value.value, value.low, value.high]
    return [None if x is None or not math.isfinite(x) else float(f"{x:.6g}") for x in parts]


def _slider(key: str, scale: Scale, say: Wording) -> Mapping[str, Any]:
    """Evenly spaced whole numbers are the input's own values. Otherwise it counts them from 0."""
    places = scale.places.tolist()
    steps = {after - before for before, after in pairwise(places)} or {1}
    is_even = scale.whole and len(steps) == 1 and max(map(abs, places)) < 1e9
    return {
        "key": key,
        "label": capitalised(say(key_label(key))),
        "axis": say(chart_label(scale.label)),
        "names": list(scale.ranks),
        "ticks": [] if scale.numeric else told_apart(list(scale.ranks), TICK_LETTERS),
        "places": places,
        "numeric": scale.numeric,
        "first": int(places[0]) if is_even else 0,
        "step": int(steps.pop()) if is_even else 1,
    }


def _measure(
    name: str, result: GridResult, bounds: Sequence[float], say: Wording
) -> Mapping[str, Any]:
    measure, time_unit = declared(name), result.scenario.time_unit
    return {
        "name": name,
        "label": capitalised(say(label(name))),
        "axis": say(chart_label(f"{name} ({measure.unit_label(time_unit)})")),
        "isShare": measure.unit == "probability",
        "bounds": bounds,
    }
