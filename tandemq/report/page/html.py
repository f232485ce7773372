"""Blocks as HTML: a report that needs no network, or a piece of a notebook."""

import base64
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2

from tandemq.report.blocks import Block, Picture, in_order
from tandemq.report.page import diagram
from tandemq.report.page.diagram import Diagram
from tandemq.text.characters import isolated, printable
from tandemq.text.numbers import grouped
from tandemq_core.support.version import VERSION


class Exhibits(NamedTuple):
    """What only a page shows. `what_if` and `replay` are the data of the scripts of those names.

    With `what_if`, the diagrams are the shapes that its points have, and one shows at a time.
    """

    diagrams: Sequence[Diagram] = ()
    what_if: Mapping[str, Any] | None = None
    replay: Mapping[str, Any] | None = None


class Chart(NamedTuple):
    """A picture at a desk's width and at a phone's, and what a pointer finds on each."""

    images: list[str]
    readings: dict[str, Any]


def report(title: str, blocks: Iterable[Block], scenario: str, exhibits: Exhibits) -> str:
    """A whole page. `scenario` is the text of the file that would give the result again."""
    names = ["page", *(name for name in ("what_if", "replay") if getattr(exhibits, name))]
    script = "".join(_source(f"{name}.js") for name in names)
    return _render(
        "report.html",
        title,
        blocks,
        scenario=scenario,
        version=VERSION,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **exhibits._asdict(),
    )


def fragment(title: str, blocks: Iterable[Block]) -> str:
    """The blocks as HTML for a notebook, without pictures: it draws a figure only when asked."""
    return _render(
        "notebook.html", title, (block for block in blocks if not isinstance(block, Picture))
    )


def _render(template: str, title: str, blocks: Iterable[Block], **more: Any) -> str:
    return _templates().get_template(template).render(title=title, blocks=in_order(blocks), **more)


def _source(name: str) -> str:
    return files("tandemq.report.page").joinpath("templates", name).read_text("utf-8")


def _chart(picture: Picture) -> Chart:
    from tandemq.report.charts import figures, hover

    images, spots = [], []
    texts: dict[str, int] = {}
    for width in (figures.WIDE, figures.NARROW):
        figure = figures.drawn(picture, width)
        figure.set_layout_engine("none")  # it is laid out already
        image = base64.b64encode(figures.encoded(figure, "svg")).decode()
        images.append(f"data:image/svg+xml;base64,{image}")
        spots.append(
            [
                [spot.x, spot.y, texts.setdefault(spot.text, len(texts)), spot.address, *spot.box]
                for spot in hover.placed(figure)
            ]
        )
    return Chart(images, {"spots": spots, "texts": list(texts)})


def _shown(value: Any) -> Any:
    """The value with each text in it made ready to show, also within a script's data."""
    if type(value) is str:
        return isolated(printable(value))
    if type(value) is dict:
        return {key: _shown(entry) for key, entry in value.items()}
    if type(value) is list:
        return [_shown(entry) for entry in value]
    return value


def _kind(block: Block) -> str:
    return type(block).__name__


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tandemq.report.page"),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {"chart": _chart, "kind": _kind}
    templates.filters |= {"shown": _shown, "printable": printable, "grouped": grouped}
    templates.filters |= {"across": diagram.across, "downward": diagram.downward}
    templates.tests["a"] = lambda block, *kinds: _kind(block) in kinds
    return templates
