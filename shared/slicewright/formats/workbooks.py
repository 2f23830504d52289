"""The sheets of an .xlsx workbook as delimited text, in which line N is row N."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

from slicewright.formats.tables import CELL_SEPARATOR
from slicewright.formats.units import known_unit
from slicewright.model import limits
from slicewright.model.errors import InputError
from slicewright.model.written_numbers import MAYBE_THOUSANDS

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_CONVERT = "save it as .xlsx or CSV, or run `soffice --headless --convert-to xlsx FILE`"
_OTHER_ARCHIVES = {
    "content.xml": "an OpenDocument spreadsheet (.ods)",
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "Index/Document.iwa": "an Apple Numbers spreadsheet",
}
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')
_BREAKS = str.maketrans(f"\n\r{CELL_SEPARATOR}", "   ")

Cells = dict[int, dict[int, str]]  # By row and column, from 1.


def is_spreadsheet(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND_FILE))


def sheet_texts(data: bytes, source: str, chosen: str | None = None) -> dict[str, str]:
    """By name: the chosen sheet, or every visible one that holds anything."""
    if data.startswith(_COMPOUND_FILE):
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise InputError(f"{source}: is a spreadsheet with a password; save a copy without one")
        raise InputError(f"{source}: is a spreadsheet in Excel's old format (.xls); {_CONVERT}")
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which are not read.
            texts = dict(_sheets(data, source, chosen))
    except InputError:
        raise
    except Exception:  # The library reports damage by whatever error it runs into.
        raise InputError(f"{source}: is a spreadsheet or an archive, but damaged; save it again") from None
    if not texts:
        raise InputError(f"{source}: is empty")
    return texts


def _sheets(data: bytes, source: str, chosen: str | None) -> Iterator[tuple[str, str]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_archive(archive, source)
        main = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        if not main:
            raise InputError(f"{source}: is an archive, not a workbook; unpack it")
        calculated = not _NEVER_CALCULATED.search(archive.read(main[0]))

    from openpyxl import load_workbook  # Late, as it loads numpy.

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if chosen:
        sheets = [sheet for sheet in book.worksheets if sheet.title.casefold() == chosen.casefold()]
        if not sheets:
            raise InputError(f"{source}: has no sheet {chosen!r:.60}, only {', '.join(book.sheetnames):.300}")
    room = limits.WORKBOOK_CELLS
    for sheet in sheets:
        where = f"{source}#{sheet.title}"
        if cells := _cells(sheet, where, calculated, room):
            height, width = max(cells), max(map(max, cells.values()))
            if (room := room - height * width) < 0:
                raise _too_many_cells(where)
            rows = (cells.get(number) for number in range(1, height + 1))
            lines = (CELL_SEPARATOR.join([row.get(n + 1, "") for n in range(width)]) if row else "" for row in rows)
            yield sheet.title, "\n".join(lines) + "\n"


def _check_archive(archive: zipfile.ZipFile, source: str) -> None:
    for name, kind in _OTHER_ARCHIVES.items():
        if name in archive.namelist():
            raise InputError(f"{source}: is {kind}; {_CONVERT}")
    # zipfile never unpacks more than a member declares.
    if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise _too_large(source)


def _too_large(source: str) -> InputError:
    message = f"{source}: unpacks to more than {limits.WORKBOOK_BYTES:,} bytes; save the sheet as CSV"
    return InputError(message, code="limit_exceeded")


def _too_many_cells(source: str) -> InputError:
    message = f"spans more than {limits.WORKBOOK_CELLS:,} cells; delete the rows and columns beyond the table"
    return InputError(f"{source}: {message}, or save it as CSV", code="limit_exceeded")


def _cells(sheet: Any, source: str, calculated: bool, room: int) -> Cells:
    """Uses openpyxl's internal parser, as its public rows hide merged ranges, and whether a blank is a formula."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> Any:
            cell: Any = super().parse_cell(element)
            # Programs that write formulas without calculating them store nothing, or 0.
            unknown = cell["data_type"] != "str" if cell["value"] is None else cell["value"] == 0 and not calculated
            if unknown and element.find(FORMULA_TAG) is not None:
                cause = "is a formula without a saved result; open the workbook in a spreadsheet program and save it"
                raise InputError(f"{source}: cell {element.get('r')}: {cause}")
            return cell

    if (sheet.max_row or 0) * (sheet.max_column or 0) > limits.WORKBOOK_CELLS:
        raise _too_many_cells(source)
    book, cells, characters = sheet.parent, Cells(), 0
    formats: dict[int, str] = {}
    with sheet._get_source() as xml:
        parser = Parser(xml, sheet._shared_strings, True, book.epoch, book._date_formats, book._timedelta_formats)
        for number, row in parser.parse():
            for cell in row:
                if cell["value"] is None:
                    continue
                if (style := cell["style_id"]) not in formats:
                    formats[style] = ReadOnlyCell(sheet, 1, 1, None, style_id=style or 0).number_format or ""
                if text := _text(cell["value"], formats[style]):
                    cells.setdefault(number, {})[cell["column"]] = text
                    characters += len(text)  # One shared string may stand in every cell.
            if characters > limits.WORKBOOK_BYTES:
                raise _too_large(source)
    # A name merged down over several rows belongs to each of them. A title merged across stays in its first cell.
    for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
        left, top, right, bottom = merged.bounds
        if left == right and (text := cells.get(top, {}).get(left, "")):
            room, characters = room - (bottom - top), characters + (bottom - top) * len(text)
            if room < 0 or characters > limits.WORKBOOK_BYTES:
                raise _too_many_cells(source)
            for number in filter(cells.__contains__, range(top, bottom + 1)):
                cells[number][left] = text
    return cells


def _text(value: object, number_format: str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return _number(value, number_format)
    if isinstance(value, datetime):
        is_day = value.time() == time() and "h" not in _shown(number_format)[0].lower()
        return value.date().isoformat() if is_day else value.isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    text = str(value).translate(_BREAKS).strip().replace('"', '""')
    return f'"{text}"' if text else ""


def _number(value: float, number_format: str) -> str:
    """The number unrounded, with the percent sign, unit or leading zeros that the sheet shows."""
    pattern, unit = _shown(number_format)
    number = Decimal(value if isinstance(value, int) else f"{value:.15g}")
    if "%" in pattern:
        number, unit = number * 100, "%"
    elif unit:
        number /= 1000 ** (len(pattern) - len(pattern.rstrip(",")))  # `0.0,, "Mbps"` shows millions.
    digits = f"{number.normalize():f}"
    if MAYBE_THOUSANDS.fullmatch(digits.removeprefix("-")):
        digits += "0"  # Or the point could be taken to group thousands.
    if not pattern.strip("0") and digits.isdigit():
        digits = digits.zfill(len(pattern))
    return digits + (f" {unit}" if unit not in ("", "%") else unit)


@lru_cache(maxsize=256)
def _shown(number_format: str) -> tuple[str, str]:
    """A format's placeholders, and the unit that it writes after a number."""
    first = number_format[:255].partition(";")[0]
    literal = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(first)).strip()
    return _LITERAL.sub("", first).strip(), literal if known_unit(literal) else ""
