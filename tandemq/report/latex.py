"""A table as LaTeX that needs no package, and in which no user's text is a command."""

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from tandemq.text.characters import printable
from tandemq.text.numbers import number

if TYPE_CHECKING:
    import pandas as pd

LONGEST_UNWRAPPED = 36  # letters in a cell
ESCAPES = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "&%$#_{}"},
        **{sign: "{" + sign + "}" for sign in "[]*"},  # the \\ of the row above would take them
        "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
        "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\`{}",
        '"': r"\texttt{\char34}", "\n": " ", "−": "$-$", "≤": r"$\leq$", "≥": r"$\geq$",
        "λ": r"$\lambda$", "μ": r"$\mu$", "α": r"$\alpha$", "β": r"$\beta$", "γ": r"$\gamma$",
    }
)  # fmt: skip


def as_latex(frame: "pd.DataFrame", doubts: Iterable[str] = ()) -> str:
    """A `tabular` of the frame's columns, after its index if that has a name.

    Numbers have six digits at most, and what is undefined is left blank. The doubts follow.
    """
    frame = frame.reset_index() if any(frame.index.names) else frame
    alignments = "".join(_alignment(column) for _, column in frame.items())
    cells = frame.astype(object).where(frame.notna(), "")
    lines = [
        rf"\begin{{tabular}}{{{alignments or 'l'}}}",
        r"\hline",
        _row([str(name) for name in frame.columns]),
        r"\hline",
        *map(_row, cells.itertuples(index=False)),
        r"\hline",
        r"\end{tabular}",
        *(rf"\par\noindent\textbf{{Doubt:}} {_escaped(doubt)}" for doubt in doubts),
    ]
    return "\n".join(lines) + "\n"


def _alignment(column: "pd.Series") -> str:
    if column.dtype.kind in "iuf":
        return "r"
    is_long = any(len(str(cell)) > LONGEST_UNWRAPPED for cell in column)
    return r"p{0.3\linewidth}" if is_long else "l"


def _row(cells: Sequence[Any]) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _cell(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, Real):
        return _escaped(str(value))
    if math.isinf(value):
        return r"$-\infty$" if value < 0 else r"$\infty$"
    digits = str(value) if isinstance(value, Integral) else number(float(value))
    mantissa, _, exponent = digits.partition("e")
    if exponent:
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
    return f"${digits}$" if value < 0 else digits


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", printable(text).translate(ESCAPES))  # -- would become a dash
