"""What the sliders of a study's page look up: every point's figures and diagram, ready to show."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from tandemq.display.blocks import Tone
from tandemq.display.diagram import Diagram, Shape
from tandemq.display.labels import told_apart
from tandemq.display.page import Exhibits
from tandemq.display.wording import Wording, capitalised
from tandemq.results.flows import diagram
from tandemq.results.headlines import chart_label, human, key_label, label
from tandemq.results.measures import declared
from tandemq.results.pictures import Scale, address, scales_of
from tandemq.studies.points import Point, Value

if TYPE_CHECKING:
    from tandemq.results.grid import GridResult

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


def what_if(result: "GridResult", say: Wording) -> Exhibits:
    scales = scales_of(result.grid, result.scenario.time_unit)
    start, names = result.featured or result.points[0], result.key_measures
    texts, slots = _Texts(), _Texts()
    diagrams: dict[Shape, Diagram] = {}
    points = {}
    for point in dict.fromkeys([start, *result.points]):
        scenario = result.at(point)
        drawn = diagram(scenario, say, point, steady=result.options.warmup != 0)
        diagrams.setdefault(drawn.shape, drawn)
        filled = {slots[slot]: texts[text] for slot, text in drawn.values.items()}
        values = [point.get(name) for name in names]
        figures = [
            texts[text]
            for name, value in zip(names, values, strict=True)
            for text in (capitalised(say(label(name, scenario))), *human(name, value, scenario))
        ]
        tone, remark = _standing(result, point)
        points[address(scales, point.set)] = [
            *(texts[tone], texts[say(remark)], list(diagrams).index(drawn.shape), figures),
            [filled.get(slot, texts[""]) for slot in range(len(slots))],
            [*map(_plotted, values)],
        ]
    skipped = {
        address(scales, one.set): texts[
            say(f"{_WHY_NOT.get(one.kind, 'This point was refused.')} {one.reason}")
        ]
        for one in result.skipped
    }
    data = {
        "sliders": [_slider(key, scale, say) for key, scale in scales.items()],
        "measures": [_measure(name, result, say) for name in names],
        "start": address(scales, start.set),
        "points": points,
        "skipped": skipped,
        "slots": list(slots),
        "texts": list(texts),
    }
    return Exhibits(list(diagrams.values()), what_if=data)


def _standing(result: "GridResult", point: Point) -> tuple[Tone, str]:
    tone, remark = result.standing(point)
    how = "Solved exactly." if point.method == "exact" else "Simulated."
    if point.doubts:
        return "doubtful", f"{remark} Not to be trusted: {point.doubts[0]}".strip()
    return tone, f"{remark} {how}".strip()


def _plotted(value: Value) -> list[float | None]:
    parts = [value.value] if value.error is not None else [value.value, value.low, value.high]
    return [None if one is None or not math.isfinite(one) else float(f"{one:.6g}") for one in parts]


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


def _measure(name: str, result: "GridResult", say: Wording) -> Mapping[str, Any]:
    measure, time_unit = declared(name), result.scenario.time_unit
    return {
        "name": name,
        "label": capitalised(say(label(name))),
        "axis": say(chart_label(f"{name} ({measure.unit_label(time_unit)})")),
        "isShare": measure.unit == "probability",
        "bounds": result.bounds_on(name),
    }
