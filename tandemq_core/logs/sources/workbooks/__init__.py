"""The sheets of xlsx, xls and ods files, with each cell's value.

That takes each cell's number format, the merged and the hidden cells, and the workbook's epoch. No
one library gives these for all three formats.
"""

import datetime as dt
import io
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from tandemq_core.logs.cells import Cell
from tandemq_core.logs.sources.sheet import Row, Sheet
from tandemq_core.logs.sources.workbooks import ods, xls, xlsx
from tandemq_core.logs.sources.workbooks.worksheet import Merge, Worksheet, clock_text
from tandemq_core.support.errors import InputError, TandemqError

SIGNATURES = _ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNIX = dt.datetime(1970, 1, 1)


def sheets(data: bytes, place: str) -> list[Sheet]:
    """All sheets of the workbook, hidden ones included."""
    with _explained(place):
        if data.startswith(_OLE):
            worksheets, epoch = xls.read(data)
        elif "mimetype" in (archive := zipfile.ZipFile(io.BytesIO(data))).namelist():
            worksheets, epoch = ods.read(archive, place)
        else:
            worksheets, epoch = xlsx.read(data)
    return [
        Sheet(
            place,
            partial(_rows, worksheet, place),
            ("sheet",),
            worksheet.name,
            worksheet.hidden,
            serial_of_1970=(_UNIX - epoch).days,
            notes=_merge_note(worksheet.merges),
            markup=worksheet.markup,
        )
        for worksheet in worksheets
    ]


@contextmanager
def _explained(place: str) -> Iterator[None]:
    try:
        yield
    except TandemqError:
        raise
    except Exception:  # a damaged workbook fails in any of zip's, XML's and its reader's ways
        raise InputError(
            f"{place} is not a whole workbook, or is locked. Save it again as xlsx or CSV."
        ) from None


def _merge_note(merges: list[Merge]) -> list[str]:
    if any(merge.last_line > merge.first_line for merge in merges):
        return ["A cell that is merged over several rows was read in each of them."]
    return []


def _rows(worksheet: Worksheet, place: str) -> Iterator[Row]:
    """The rows, in each of which a cell that is merged over several stands."""
    starting = defaultdict(list)
    for merge in worksheet.merges:
        starting[merge.first_line].append(merge)
    running: list[tuple[Merge, Cell]] = []
    with _explained(place):
        for line, cells in _written_rows(worksheet):
            running = [(merge, cell) for merge, cell in running if merge.last_line >= line]
            if any(cell != "" for cell in cells):
                for merge, cell in running:
                    cells += [""] * (merge.column + 1 - len(cells))
                    cells[merge.column] = cell
            running += [
                (merge, cells[merge.column])
                for merge in starting.get(line, ())
                if merge.column < len(cells)
            ]
            yield line, cells


def _written_rows(worksheet: Worksheet) -> Iterator[tuple[int, list[Cell]]]:
    """The rows with their times as text, which is how a table holds them."""
    for line, values in worksheet.rows():
        cells: list[Cell] = []
        for at, value in enumerate(values):
            if isinstance(value, str | float):
                cells.append(value)
                continue
            if value.shown_as_h_mm and value.length.total_seconds() % 60:
                worksheet.markup.hiding_seconds.setdefault(at, []).append(line)
            cells.append(clock_text(value))
        yield line, cells
