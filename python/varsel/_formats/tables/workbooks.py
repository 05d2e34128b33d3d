"""From a sheet of a workbook to a `Grid`."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa

from varsel._errors import bad_file, require
from varsel._formats.tables.cells import Decimal
from varsel._formats.tables.dialect import Dialect
from varsel._formats.tables.grid import Grid, from_records
from varsel._formats.tables.parsing import find_decimal
from varsel._formats.tables.start import SAMPLE_ROWS, Record, find_start
from varsel._formats.unpacking import DAMAGE, ZIP, damaged
from varsel._messages import listing, quoted
from varsel._notes import remark

_MAX_CELLS = 10**8
_DAY = datetime.timedelta(days=1)
_SHEET_PART = re.compile(r"xl/worksheets/[^/]*\.xml|content\.xml")
# What marks a cell as an error, and what makes it text instead: in .xlsx, and in .ods.
_ERROR_CELLS = {
    b' t="e"': b' t="str"',
    b' office:string-value="" calcext:value-type="error"': b"",
}


def _showing_errors(data: bytes, name: str) -> bytes:
    """The workbook with its errors, such as #DIV/0!, as text. Calamine would leave them empty."""
    if not data.startswith(ZIP):
        return data
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            sheets = {
                part: archive.read(part) for part in filter(_SHEET_PART.match, archive.namelist())
            }
            if not any(mark in xml for xml in sheets.values() for mark in _ERROR_CELLS):
                return data
            with zipfile.ZipFile(result := io.BytesIO(), "w") as copy:
                for part in dict.fromkeys(archive.namelist()):
                    content = sheets.get(part) or archive.read(part)
                    for mark, text in _ERROR_CELLS.items() if part in sheets else ():
                        content = content.replace(mark, text)
                    copy.writestr(part, content)
    except (*DAMAGE, RuntimeError) as error:
        raise damaged(name, "workbook", error) from error
    return result.getvalue()


def _text(cell: object, mark: str) -> str:
    """A cell as it would be typed, with that decimal mark. Times are in days, as in the sheet."""
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        return f"{_text(cell / _DAY, mark)} days"
    return str(cell).removesuffix(".0").replace(".", mark) if isinstance(cell, float) else str(cell)


def _choose_sheet(workbook: Any, name: str, dialect: Dialect) -> Any:
    """The sheet that was asked for, or else the first that holds a table."""
    names, wanted = workbook.sheet_names, dialect.sheet
    read = partial(workbook.get_sheet_by_name, load_merged_cells=False)
    if wanted is not None:
        found = [sheet for sheet in names if sheet.strip().casefold() == wanted.strip().casefold()]
        if wanted.isdecimal() and 0 < int(wanted) <= len(names):
            found.append(names[int(wanted) - 1])
        if not found:
            raise bad_file(f"{name} has no sheet {quoted(wanted)}.", f"It has {listing(names)}.")
        return read(found[0])
    visible = require("python_calamine", "cli").SheetVisibleEnum.Visible
    shown = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == visible] or names
    sheets = map(read, shown)
    sheet = next((sheet for sheet in sheets if min(sheet.height, sheet.width) > 1), None)
    sheet = sheet or read(shown[0])
    if others := [other for other in shown if other != sheet.name]:
        remark(
            "reading",
            "Read the sheet {sheet} of {path}.",
            "For {others}, give {argument}.",
            argument=dialect.sheet_option,
            sheet=quoted(sheet.name),
            path=name,
            others=listing(others),
        )
    return sheet


def split_workbook(data: bytes, name: str, dialect: Dialect) -> tuple[Grid, Decimal]:
    """The cells of one sheet, and their decimal mark. A line is a row of the sheet, by its own
    number. Only numbers that were typed as text can show a mark, and the others are given it."""
    calamine = require("python_calamine", "cli")
    try:
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(_showing_errors(data, name)))
        sheet = _choose_sheet(workbook, name, dialect)
    except calamine.CalamineError as error:
        raise bad_file(
            f"{name} is no workbook that can be read ({error}).", "Save the table as CSV."
        ) from error
    if sheet.height * sheet.width > _MAX_CELLS:
        raise bad_file(f"{name} has more than {_MAX_CELLS} cells in use.", "Save the table as CSV.")
    rows = list(enumerate(sheet.to_python(), (sheet.start or (0, 0))[0] + 1))

    def records(mark: str) -> Iterator[Record]:
        every = (Record(line, [_text(cell, mark) for cell in row]) for line, row in rows)
        return (record for record in every if record.extent)

    start = find_start(list(islice(records("."), SAMPLE_ROWS)), name, dialect)
    below = (row for line, row in rows if line >= start.first_line)
    typed = list({cell: None for row in below for cell in row if isinstance(cell, str)})
    decimal = find_decimal([pa.chunked_array([typed], pa.string())], "", name, dialect)
    return from_records(records(decimal.mark), start, name), decimal
