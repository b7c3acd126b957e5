"""The sheets of a workbook from Excel or LibreOffice, as rows of text like those of a CSV file."""

from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from swarmdist.errors import shorten, suggest
from swarmdist.reading.numbers import ReadError

MAX_BYTES = 64 * 2**20
_SIGNATURES = b"PK\3\4", b"\xd0\xcf\x11\xe0"  # of a ZIP archive, and of an .xls file

Row = tuple[int, list[str]]  # its number, and its cells


def is_workbook(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(4) in _SIGNATURES


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(cell).strip()


def _rows(sheet: Any) -> list[Row]:
    """The rows from the first that is filled, numbered as the spreadsheet shows them."""
    empty_above = sheet.start[0] if sheet.start else 0
    return [(number, list(map(_text, cells))) for number, cells in enumerate(sheet.to_python(), empty_above + 1)]


def read_sheets(path: Path, name: str | None) -> dict[str, list[Row]]:
    """The sheet of that name, or else all that are not hidden. A formula has the value that was saved with it."""
    import python_calamine as calamine

    if path.stat().st_size > MAX_BYTES:
        raise ReadError(f"a workbook is read whole, and this is over {MAX_BYTES >> 20} MiB. Save the sheet as CSV")
    try:
        with path.open("rb") as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        known = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        if name is None:
            chosen = [sheet for sheet in known if sheet.visible == calamine.SheetVisibleEnum.Visible]
        else:
            chosen = [sheet for sheet in known if sheet.name.strip().casefold() == name.strip().casefold()]
            if not chosen:
                raise ReadError(f"there is no sheet '{name}'. {suggest(name, (sheet.name for sheet in known))}")
        return {sheet.name: _rows(book.get_sheet_by_name(sheet.name)) for sheet in chosen}
    except calamine.PasswordError:
        raise ReadError("the workbook has a password. Save a copy without it") from None
    except calamine.CalamineError as error:
        raise ReadError(f"it is no workbook, or a damaged one ({shorten(str(error))}). Save it again") from None
