"""Blocks as HTML: a report that needs no network, or a piece of a notebook."""

import base64
from collections.abc import Iterable
from functools import cache

import jinja2

from tandemq import __version__
from tandemq.display.blocks import Block, Doubt, Lead, Picture
from tandemq.display.characters import printable


def report(title: str, blocks: Iterable[Block], scenario: str = "") -> str:
    """A whole page. `scenario` is the text of the file that would give the result again."""
    return _render("report.html", title, blocks, scenario=scenario, version=__version__)


def fragment(title: str, blocks: Iterable[Block]) -> str:
    """For a notebook, which draws a figure only when asked."""
    return _render("notebook.html", title, (one for one in blocks if not isinstance(one, Picture)))


def _render(template: str, title: str, blocks: Iterable[Block], **more: str) -> str:
    first = {Lead: 0, Doubt: 1}
    ordered = sorted(blocks, key=lambda block: first.get(type(block), len(first)))
    return _templates().get_template(template).render(title=title, blocks=ordered, **more)


def _image(picture: Picture, narrow: bool = False) -> str:
    from tandemq.display import figures

    figure = figures.drawn(picture, figures.NARROW if narrow else figures.WIDE)
    return "data:image/svg+xml;base64," + base64.b64encode(figures.encoded(figure, "svg")).decode()


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tandemq.display"),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"image": _image, "kind": lambda block: type(block).__name__}
    return templates
