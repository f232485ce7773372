"""Rows saved in each format that a log may have. A merge is (first row, last row, column)."""

import datetime as dt
import zipfile
from xml.sax.saxutils import escape

import openpyxl
import xlwt


def xlsx(path, rows, merges=(), hidden=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for top, bottom, column in merges:
        book.active.merge_cells(None, top + 1, column + 1, bottom + 1, column + 1)
    if hidden:
        sheet = book.create_sheet("old")
        sheet.sheet_state = "hidden"
        for row in hidden:
            sheet.append(row)
    book.save(path)


FORMATS = {
    dt.datetime: "yyyy-mm-dd hh:mm:ss",
    dt.date: "yyyy-mm-dd",
    dt.time: "hh:mm:ss",
    dt.timedelta: "[h]:mm:ss",
}


def xls(path, rows, merges=(), hidden=None):
    book = xlwt.Workbook()
    styles = {kind: xlwt.easyxf(num_format_str=text) for kind, text in FORMATS.items()}
    for name, own in {"log": rows, **({"old": hidden} if hidden else {})}.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        sheet.visibility = int(name == "old")
        for top, bottom, column in merges if name == "log" else ():
            sheet.merge(top, bottom, column, column)
        for line, row in enumerate(own):
            for column, value in enumerate(row):
                style = styles.get(type(value), xlwt.Style.default_style)
                days = value / dt.timedelta(days=1) if isinstance(value, dt.timedelta) else value
                sheet.write(line, column, days, style)
    book.save(path)


def ods_cell(value, height):
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        hours, seconds = divmod(int(value.total_seconds()), 3600)
        typed = f'office:time-value="PT{hours:02}H{seconds // 60:02}M{seconds % 60:02}S"'
    elif isinstance(value, dt.date):
        typed = f'office:date-value="{value.isoformat()}"'
    else:
        typed = f'office:value="{value}"' if isinstance(value, int | float) else ""
    span = f'table:number-rows-spanned="{height}"' if height else ""
    text = "" if value is None else f"<text:p>{escape(str(value))}</text:p>"
    return f"<table:table-cell {typed} {span}>{text}</table:table-cell>"


def ods(path, rows, merges=(), hidden=None):
    """As LibreOffice does, it fills each sheet up with repeated empty cells and rows."""
    heights = {(top, column): bottom - top + 1 for top, bottom, column in merges}
    filler = '<table:table-cell table:number-columns-repeated="16000"/>'
    tables = ""
    for name, own in {"log": rows, **({"old": hidden} if hidden else {})}.items():
        tables += f'<table:table table:name="{name}" table:style-name="{name}">'
        for line, row in enumerate(own):
            spans = heights if name == "log" else {}
            cells = "".join(ods_cell(value, spans.get((line, at))) for at, value in enumerate(row))
            tables += f"<table:table-row>{cells}{filler}</table:table-row>"
        tables += (
            f'<table:table-row table:number-rows-repeated="1048000">{filler}</table:table-row>'
        )
        tables += "</table:table>"
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "style", "text")
    )
    style = (
        '<style:style style:name="old"><style:table-properties '
        'table:display="false"/></style:style>'
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:automatic-styles>{style}"
            f"</office:automatic-styles><office:body><office:spreadsheet>{tables}"
            "</office:spreadsheet></office:body></office:document-content>",
        )


WORKBOOKS = {"xlsx": xlsx, "xls": xls, "ods": ods}
