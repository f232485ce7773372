"""A system as boxes and arrows, laid out across for a desk and downward for a phone.

The shape holds what stays the same from one point of a study to the next. Every number stands in a
named slot, which a slider can fill anew.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from tandemq.report.words.labels import clipped, wrapped

LINE = 17  # all lengths are in the SVG's own units
BOX, PAD, GAP, LINK, HEADER = 152, 10, 22, 104, 30
BOX_LETTERS, NAME_LETTERS, SIDE_LETTERS, LINK_LETTERS = 23, 36, 18, 15
SIDE, PHONE = 126, 344  # the room of a branch's label, and the width of the downward drawing
MOST_LINES = 3


class Branch(NamedTuple):
    """A way out of a box, or into it, beside the main one."""

    slot: str
    label: str
    way: Literal["lost", "served", "in", "orbit", "back"]


class Box(NamedTuple):
    """The first slot is its title. `gauge` names a slot with a percentage, to be drawn as a bar."""

    slots: tuple[str, ...]
    branches: tuple[Branch, ...]
    gauge: str = ""

    @property
    def height(self) -> int:
        return 14 + LINE * len(self.slots) + 14 * bool(self.gauge)


class Link(NamedTuple):
    """An arrow with a flow on it."""

    slot: str
    label: str


class Stage(NamedTuple):
    """A stage in the diagram: its queue, its servers, and the arrow that leaves it."""

    name: str
    queue: Box
    servers: Box
    onward: Link


class Shape(NamedTuple):
    """The diagram without its numbers, which several points of a study may share."""

    inflow: Link
    stages: tuple[Stage, ...]
    modes: tuple[Box, ...] = ()


class Diagram(NamedTuple):
    """A shape, with the text for each of its slots."""

    shape: Shape
    values: Mapping[str, str]
    caption: str
    title: str = "The system"


class Mark(NamedTuple):
    """An element of the SVG."""

    tag: str
    attributes: dict[str, Any]
    text: str = ""


@dataclass
class Drawing:
    """A diagram laid out as the marks of an SVG."""

    values: Mapping[str, str]
    marks: list[Mark] = field(default_factory=list)
    width: float = 0
    height: float = 0

    def rectangle(self, style: str, x: float, y: float, width: float, height: float) -> None:
        place = {"x": x, "y": y, "width": width, "height": height}
        self.marks.append(Mark("rect", {"class": style, "rx": min(8, height / 2), **place}))
        self.height = max(self.height, y + height + 2)

    def text(
        self, style: str, x: float, y: float, room: float, text: str = "", slot: str = ""
    ) -> None:
        """The page's script shrinks a text that its font makes wider than `room`."""
        attributes = {"class": style, "x": x, "y": y, "data-room": room, "data-slot": slot or None}
        self.marks.append(Mark("text", attributes, self.values.get(slot, text)))
        self.height = max(self.height, y + 6)

    def reading(self, style: str, x: float, y: float, part: Branch | Link, letters: int) -> float:
        """A number over its label. Returns the height that they take."""
        has_value = bool(self.values.get(part.slot))
        if has_value:
            self.text(f"{style} value", x, y, SIDE, slot=part.slot)
        lines = _lines(part.label, letters)
        for row, line in enumerate(lines, has_value):
            self.text(f"{style} label", x, y + 15 * row, SIDE, line)
        return 15 * (len(lines) + has_value) + 8

    def arrow(self, style: str, *corners: tuple[float, float], both: bool = False) -> None:
        route = "M" + "L".join(f"{x:g} {y:g}" for x, y in corners)
        self.marks.append(Mark("path", {"class": f"flow {style}", "d": route}))
        for (x0, y0), (x, y) in [corners[-2:], corners[1::-1]][: 1 + both]:
            dx, dy = (x > x0) - (x < x0), (y > y0) - (y < y0)
            head = f"M{x:g} {y:g}l{-7 * dx - 4 * dy} {-7 * dy - 4 * dx}l{8 * dy} {8 * dx}z"
            self.marks.append(Mark("path", {"class": f"head {style}", "d": head}))

    def branch(self, branch: Branch, *corners: tuple[float, float]) -> None:
        route = corners[::-1] if branch.way == "in" else corners
        self.arrow(branch.way, *route, both=branch.way == "orbit")

    def box(self, box: Box, x: float, y: float, height: float) -> None:
        self.rectangle("box servers" if box.gauge else "box queue", x, y, BOX, height)
        y += (height - box.height) / 2 + 20
        for row, slot in enumerate(box.slots):
            self.text("middle" if row else "middle value", x + BOX / 2, y, BOX - 8, slot=slot)
            if box.gauge and not row:
                self._gauge(box.gauge, x + 14, y + 8)
                y += 14
            y += LINE

    def modes(self, boxes: Sequence[Box], left: float) -> None:
        """In rows, below all that is drawn."""
        if not boxes:
            return
        self.text("name", left, self.height + 24, BOX, "Modes")
        across = max(1, int((self.width - left) // (BOX + PAD)))
        for first in range(0, len(boxes), across):
            row, top = boxes[first : first + across], self.height + 6
            for place, box in enumerate(row):
                self.box(box, left + place * (BOX + PAD), top, max(box.height for box in row))

    def _gauge(self, slot: str, x: float, y: float) -> None:
        self.rectangle("track", x, y, BOX - 28, 7)
        share = {"stroke-dasharray": self.values.get(slot, "0 100"), "data-gauge": slot}
        route = f"M{x:g} {y + 3.5:g}h{BOX - 28}"
        self.marks.append(Mark("path", {"class": "gauge", "d": route, "pathLength": 100, **share}))


def gauge(share: float) -> str:
    """The value of a gauge's slot: a dash of that share of its length."""
    return f"{round(100 * min(share, 1))} 100"


def across(diagram: Diagram) -> Drawing:
    """Lay the diagram out from left to right, for a desk."""
    shape, drawing = diagram.shape, Drawing(diagram.values)
    back = _return(shape)
    top = 44 if back else 2
    height = max(box.height for stage in shape.stages for box in (stage.queue, stage.servers))
    roof = top + HEADER
    middle, floor = roof + height / 2, roof + height
    panel = 2 * (BOX + PAD) + GAP

    def link(part: Link, start: float, end: float, centre: float) -> None:
        drawing.arrow("main", (start, middle), (end, middle))
        value, per, unit = "middle value", "middle label", f"{part.slot}_unit"
        drawing.text(value, centre, middle - 24, LINK - 4, slot=part.slot)
        drawing.text(per, centre, middle - 9, LINK - 4, slot=unit)
        for row, line in enumerate(_lines(part.label, LINK_LETTERS)):
            drawing.text(per, centre, middle + 19 + 15 * row, LINK - 4, line)

    lefts = [LINK + place * (panel + LINK) for place in range(len(shape.stages))]
    for left, stage in zip(lefts, shape.stages, strict=True):
        drawing.rectangle("panel", left, top, panel, HEADER + height + PAD)
        name = clipped(stage.name, NAME_LETTERS)
        drawing.text("middle name", left + panel / 2, top + 20, panel - 2 * PAD, name)
        for x, box in ((left + PAD, stage.queue), (left + PAD + BOX + GAP, stage.servers)):
            drawing.box(box, x, roof, height)
            sides = [branch for branch in box.branches if branch is not back]
            y, edge = floor + PAD + 20.0, x + 22 + 10 * len(sides)
            for place, branch in enumerate(sides):
                stem = x + 10 * (len(sides) - place)
                drawing.branch(branch, (stem, floor), (stem, y - 4), (edge - 5, y - 4))
                y += drawing.reading(branch.way, edge, y, branch, SIDE_LETTERS)
        drawing.arrow("main", (left + PAD + BOX, middle), (left + PAD + BOX + GAP, middle))
    link(shape.inflow, 6, LINK + PAD, LINK / 2)
    for left, stage in zip(lefts, shape.stages, strict=True):
        end = left + panel + LINK + (PAD if left < lefts[-1] else -6)
        link(stage.onward, left + panel - PAD, end, left + panel + LINK / 2)
    if back:
        first, second = (left + PAD + 14 for left in lefts)
        drawing.arrow("back", (second, roof), (second, 24), (first, 24), (first, roof))
        drawing.text("back value end", (first + second) / 2 - 30, 16, panel / 2, slot=back.slot)
        drawing.text("back label", (first + second) / 2 - 25, 16, panel, clipped(back.label, 40))
    drawing.width = lefts[-1] + panel + LINK
    drawing.modes(shape.modes, 6)
    return drawing


def downward(diagram: Diagram) -> Drawing:
    """Lay the diagram out from top to bottom, for a phone."""
    shape, drawing = diagram.shape, Drawing(diagram.values, width=PHONE)
    left = 16
    x, stem = left + PAD, left + PAD + 18
    room = PHONE - stem - 16
    queues = []

    def link(part: Link, start: float, y: float, end: float) -> None:
        drawing.arrow("main", (stem, start), (stem, end))
        drawing.text("value", stem + 12, y + 19, room, slot=part.slot)
        drawing.text("label", stem + 12, y + 34, room, slot=f"{part.slot}_unit")
        drawing.text("label", stem + 12, y + 49, room, clipped(part.label, 40))

    y, start, part = 0.0, 4.0, shape.inflow
    for stage in shape.stages:
        boxes = (stage.queue, stage.servers)
        sides = [
            [
                Drawing(diagram.values).reading("", 0, 0, branch, SIDE_LETTERS)
                for branch in box.branches
            ]
            for box in boxes
        ]
        heights = [
            max(box.height, sum(side_heights) + 6)
            for box, side_heights in zip(boxes, sides, strict=True)
        ]
        top = y + 60
        drawing.rectangle("panel", left, top, BOX + 2 * PAD, HEADER + sum(heights) + GAP + PAD)
        drawing.text("name", stem + 12, top + 20, BOX - 24, clipped(stage.name, 16))
        link(part, start, y, top + HEADER)
        y = top + HEADER
        queues.append(y + 16)
        drawing.arrow("main", (stem, y + heights[0]), (stem, y + heights[0] + GAP))
        for box, height in zip(boxes, heights, strict=True):
            drawing.box(box, x, y, height)
            row = y + 18
            for branch in box.branches:
                drawing.branch(branch, (x + BOX, row - 4), (x + BOX + 34, row - 4))
                row += drawing.reading(branch.way, x + BOX + 40, row, branch, SIDE_LETTERS)
            y += height + GAP
        start, y, part = y - GAP, y - GAP + PAD, stage.onward
    link(part, start, y, y + 52)
    if _return(shape):
        drawing.arrow("back", (x, queues[1]), (4, queues[1]), (4, queues[0]), (x, queues[0]))
    drawing.modes(shape.modes, left)
    return drawing


def _return(shape: Shape) -> Branch | None:
    return next(
        (branch for branch in shape.stages[-1].queue.branches if branch.way == "back"), None
    )


def _lines(text: str, letters: int) -> list[str]:
    lines = wrapped(text, letters)
    if len(lines) <= MOST_LINES:
        return lines
    *first, last = lines[:MOST_LINES]
    return [*first, clipped(last + "…", letters)]
