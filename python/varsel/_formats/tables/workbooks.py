"""From a sheet of a workbook to a `Grid`."""

import io
from typing import Any

from varsel._errors import bad_file, require
from varsel._formats.tables.dialect import Dialect
from varsel._formats.tables.grid import Grid, from_records
from varsel._formats.tables.start import SAMPLE_ROWS, Record, find_start
from varsel._messages import listing, quoted
from varsel._notes import remark

_MAX_CELLS = 10**8


def _text(cell: object) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _choose_sheet(workbook: Any, name: str, dialect: Dialect) -> Any:
    """The sheet that was asked for, or else the first that holds a table."""
    names, wanted = workbook.sheet_names, dialect.sheet
    if wanted is not None:
        found = [sheet for sheet in names if sheet.strip().casefold() == wanted.strip().casefold()]
        if wanted.isdecimal() and 0 < int(wanted) <= len(names):
            found.append(names[int(wanted) - 1])
        if not found:
            raise bad_file(f"{name} has no sheet {quoted(wanted)}.", f"It has {listing(names)}.")
        return workbook.get_sheet_by_name(found[0])
    visible = require("python_calamine", "cli").SheetVisibleEnum.Visible
    shown = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == visible] or names
    sheets = map(workbook.get_sheet_by_name, shown)
    sheet = next((sheet for sheet in sheets if min(sheet.height, sheet.width) > 1), None)
    sheet = sheet or workbook.get_sheet_by_name(shown[0])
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


def split_workbook(data: bytes, name: str, dialect: Dialect) -> Grid:
    """The cells of one sheet. A line is a row of the sheet, by its own number."""
    calamine = require("python_calamine", "cli")
    try:
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _choose_sheet(workbook, name, dialect)
    except calamine.CalamineError as error:
        raise bad_file(
            f"{name} is no workbook that can be read ({error}).", "Save the table as CSV."
        ) from error
    if sheet.height * sheet.width > _MAX_CELLS:
        raise bad_file(f"{name} has more than {_MAX_CELLS} cells in use.", "Save the table as CSV.")
    rows = enumerate(sheet.to_python(), (sheet.start or (0, 0))[0] + 1)
    records = [r for line, row in rows if (r := Record(line, list(map(_text, row)))).extent]
    return from_records(records, find_start(records[:SAMPLE_ROWS], name, dialect), name)
