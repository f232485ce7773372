"""Workbooks in which a user's text stays text."""

import io
import math
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from tandemq.text.characters import printable
from tandemq.text.spreadsheet import with_index
from tandemq_core.support.errors import TooLargeError

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_575, 16_384, 32_767
NARROWEST, WIDEST = 10, 100  # characters


def as_workbook(sheets: "Mapping[str, pd.DataFrame]") -> bytes:
    """An .xlsx file with a sheet for each frame, under a frozen row of headings."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    for title, frame in sheets.items():
        frame = with_index(frame)
        if len(frame) > MOST_ROWS or frame.shape[1] > MOST_COLUMNS:
            raise TooLargeError("The table is too large for a workbook. Write it as .csv.")
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for number, (name, column) in enumerate(frame.items(), 1):
            texts = [str(name), *(cell for cell in column[:200] if isinstance(cell, str))]
            width = min(max(NARROWEST, *map(len, texts)) + 2, WIDEST)
            sheet.column_dimensions[get_column_letter(number)].width = width
        headings = [_cell(sheet, str(name)) for name in frame.columns]
        for heading in headings:
            heading.font = Font(bold=True)
        sheet.append(headings)
        for row in frame.itertuples(index=False):
            sheet.append([_cell(sheet, value) for value in row])
    with io.BytesIO() as file:
        book.save(file)
        return file.getvalue()


def _cell(sheet: Any, value: Any) -> Any:
    import pandas as pd
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, bool | np.bool_):
        return bool(value)
    if pd.api.types.is_scalar(value) and (pd.isna(value) or value == ""):
        return None
    if isinstance(value, Real) and math.isfinite(value):
        return value
    text = printable(str(value)).replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd")
    cell = WriteOnlyCell(sheet, text[:LONGEST_TEXT])
    cell.data_type = "s"  # or =1+1 would be a formula, and #N/A an error
    cell.quotePrefix = True  # and it stays text when it is edited
    return cell
