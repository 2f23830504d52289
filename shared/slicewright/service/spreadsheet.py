"""CSV in which no text can be taken for a formula."""

import csv
import io
import re
from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal

from slicewright.model.clock import utc_text

Cell = str | float | datetime | None
# Where the list separator is a semicolon, a spreadsheet starts a new cell after one, whatever the quotes.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-+=@\uff0d\uff0b\uff1d\uff20])""")


def csv_text(rows: Iterable[Iterable[Cell]]) -> str:
    csv.writer(text := io.StringIO()).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Cell) -> str:
    if isinstance(value, datetime):
        return utc_text(value, exact=True)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{Decimal(repr(value)).normalize():f}"
    return _FORMULA.sub("'", value or "")
