"""The table of measures, and the cells of estimates."""

from collections.abc import Collection, Mapping, Sequence

from tandemq.report.blocks import TextTable, Tone
from tandemq.text.numbers import number, with_interval
from tandemq_core.scenario.measures import declared
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.possible import is_impossible_loss
from tandemq_core.support.estimate import Estimate


def table_rows(
    scenarios: Sequence[Scenario], names: Collection[str], asked: Sequence[str], in_full: bool
) -> list[str]:
    """The measures that get a row: those asked for, and the rest if none was or `in_full`.

    A loss that can happen in none of the scenarios gets one only if it is asked for.
    """
    rows = [name for name in dict.fromkeys(asked) if name in names]
    if rows and not in_full:
        return rows
    rest = [name for name in names if name not in rows]
    return rows + [
        name for name in rest if not all(is_impossible_loss(each, name) for each in scenarios)
    ]


def measure_table(
    headings: Sequence[str],
    cells: Mapping[str, Sequence[str]],
    title: str,
    symbols: bool,
    tones: Sequence[Tone] = (),
    align: str = "",
) -> TextTable:
    """A row for each measure in `cells`, with its meaning and perhaps the paper's symbol."""

    def gloss(name: str) -> str:
        measure = declared(name)
        has_symbol = symbols and measure.symbol
        return f"{measure.meaning} [{measure.symbol}]" if has_symbol else measure.meaning

    return TextTable(
        ["measure", *headings],
        [[name, *row] for name, row in cells.items()],
        title=title,
        align=align and "l" + align,
        glosses=[*map(gloss, cells)],
        gloss_heading="meaning [paper's symbol]" if symbols else "meaning",
        tones=tones,
    )


def table_title(asked: Sequence[str], in_full: bool) -> str:
    """The title that says whether the table of measures leaves some out."""
    return "As asked (--all shows every measure)" if asked and not in_full else "Every measure"


def brief(estimate: Estimate, digits: int = 6) -> str:
    """An estimate and its interval in one cell. A short run may set no upper bound."""
    if estimate.error is not None:
        return number(estimate.value, digits, estimate.error)
    if estimate.high is not None or estimate.low is None:
        return with_interval(*estimate[:3])
    if estimate.unseen:
        return "0 (none seen)"
    return f"{number(estimate.value, 4)} (at least {number(estimate.low, 4)})"
