"""CSV in which no user's text can become a spreadsheet's formula."""

import re
from typing import TYPE_CHECKING, Any

from tandemq.text.characters import printable

if TYPE_CHECKING:
    import pandas as pd

# Where a formula could begin. A program that parts cells by another sign than the comma also
# ignores our quotes, so a cell may begin after any such sign, or after a line break.
FORMULA = re.compile(r"""(?:^|(?<=[;|\n]))(?=[\s"]*[=+\-@＝＋－＠])""")
NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[+-]?[0-9]+)?")


def as_csv(frame: "pd.DataFrame", *, header: bool = True) -> str:
    """The frame's columns, after its index if that has a name."""
    frame = with_index(frame)
    for name, column in frame.items():
        if column.dtype.kind not in "biufM":
            frame[name] = column.map(inert, na_action="ignore")
    names = [inert(name) for name in frame.columns]
    return str(frame.to_csv(index=False, header=header and names, lineterminator="\n"))


def with_index(frame: "pd.DataFrame") -> "pd.DataFrame":
    """A copy whose first columns are the index, if that has a name."""
    return frame.reset_index() if any(frame.index.names) else frame.copy()


def inert(cell: Any) -> Any:
    """A leading apostrophe tells a spreadsheet that the cell is text."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return text if NUMBER.fullmatch(text) else FORMULA.sub("'", text)
