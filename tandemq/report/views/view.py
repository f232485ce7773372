"""What every view does: it lays a result out in blocks, and renders those."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from tandemq.report.blocks import Block, Doubt, Lead, Note, Picture, Text, in_order
from tandemq.report.latex import as_latex
from tandemq.report.page import html
from tandemq.report.page.diagram import Diagram
from tandemq.report.terminal import as_text
from tandemq.report.words.headlines import chart_label
from tandemq.report.words.wording import Wording, capitalised, wording_of
from tandemq.results.result import Result
from tandemq_core.scenario import toml
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError
from tandemq_core.support.files import IMAGES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

R = TypeVar("R", bound=Result)


class View(ABC, Generic[R]):
    """A result as a person reads it. A subclass gives `title` and `blocks`.

    The notes, the doubts and what was read from logs are added here, so no view can lose them.
    A view that is not `in_full` leaves out the measures that nobody asked for.
    """

    def __init__(self, result: R, in_full: bool = False) -> None:
        self.result = result
        self.in_full = in_full

    @property
    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def blocks(self) -> Iterable[Block]:
        """The answer, key figures, tables and pictures, in order."""

    def diagrams(self, say: Wording) -> Iterable[Diagram]:
        """The diagrams of the system, for a page."""
        return ()

    def exhibits(self, say: Wording) -> html.Exhibits:
        """All that only a page shows. Nothing else pays for it."""
        return html.Exhibits(list(self.diagrams(say)))

    def users_texts(self) -> Iterable[Any]:
        """Beside the scenario, whatever holds text of the user's that the view may quote."""
        return ()

    def wording(self) -> Wording:
        return wording_of(self._scenario, self.users_texts())

    def titled(self, what: str) -> str:
        """A title with the scenario's name, as in "Parcel delivery: exact solution"."""
        name = self._scenario.name if self._scenario else None
        what = wording_of(self._scenario)(what)
        return f"{name}: {what}" if name else capitalised(what)

    def laid_out(self) -> list[Block]:
        """All of the blocks, in the user's words."""
        result = self.result
        read = [Text(f"{key}: {read}", needed=True) for key, read in result.readings.items()]
        blocks = list(self.blocks())
        if result.model_doubts:
            blocks = [*map(_less_sure, blocks)]
        blocks += [*map(Note, result.notes), *map(Doubt, result.doubts)]
        return in_order([*read, *map(self.wording().block, blocks)])

    def rendered(self, kind: str) -> str | bytes:
        """The content of a file with this suffix."""
        result = self.result
        match kind:
            case "json":
                return result.to_json()
            case "csv":
                return result.to_csv()
            case "xlsx":
                return result.to_xlsx()
            case "html":
                return type(self)(result, in_full=True)._page()
            case "tex":
                return as_latex(result.to_frame(), result.doubts)
            case "txt":
                return as_text(self.title, self.laid_out())
        if kind not in IMAGES:
            suffixes = ", .".join(["json", "csv", "xlsx", "html", "tex", "txt", *IMAGES])
            raise InputError(f"The file's name must end in .{suffixes}.")
        from tandemq.report.charts.figures import encoded

        return encoded(self.plot(), kind)

    def for_console(self) -> str:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return as_text(self.title, self.laid_out(), encoding).rstrip()

    def for_notebook(self) -> str:
        return html.fragment(self.title, self.laid_out())

    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure":
        """The first figure. Only a study over varied keys has one for each measure and kind."""
        if not (pictures := self._pictures()):
            raise InputError("This result has no figure. Distributions or bins would give it one.")
        return self.figure(pictures[0])

    def figures(self) -> dict[str, "Figure"]:
        return {picture.title: self.figure(picture) for picture in self._pictures()}

    def figure(self, picture: Picture) -> "Figure":
        """Draw a picture for Python or a file. Without `[words]`, measures keep their names."""
        from tandemq.report.charts.figures import drawn

        say = self.wording()
        return drawn(_reworded(picture, say) if say.words else picture)

    @property
    def _scenario(self) -> Scenario | None:
        return getattr(self.result, "scenario", None)

    def _pictures(self) -> list[Picture]:
        return [block for block in self.blocks() if isinstance(block, Picture)]

    def _page(self) -> str:
        say = self.wording()
        blocks = [
            _reworded(block, say) if isinstance(block, Picture) else block
            for block in self.laid_out()
        ]
        scenario = toml.document(self._scenario.to_dict()) if self._scenario else ""
        return html.report(self.title, blocks, scenario, self.exhibits(say))


def _reworded(picture: Picture, say: Wording) -> Picture:
    """The picture with plain words for the names of measures and keys, and then the user's."""

    def said(text: str) -> str:
        return text if text in say.verbatim else say(chart_label(text))

    def draw(figure: "Figure") -> None:
        from tandemq.report.charts.figures import reword

        picture.draw(figure)
        reword(figure, said, say)

    return replace(picture, title=said(picture.title), draw=draw, caption=say(picture.caption))


def _less_sure(block: Block) -> Block:
    if isinstance(block, Lead) and block.tone != "bad":
        return replace(block, tone="doubtful")
    return block
