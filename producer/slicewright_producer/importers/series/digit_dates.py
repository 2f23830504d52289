"""Dates written as bare digits, such as 2026030510, which could also pass for epoch times."""

import re
from datetime import date, timedelta
from decimal import Decimal

from slicewright.model.written_times import DateOrder
from slicewright_producer.importers.series.cells import Column

_Y, _SHORT_Y, _M, _D = r"(?P<y>(?:19|20)\d\d)", r"(?P<y>\d\d)", r"(?P<m>0[1-9]|1[0-2])", r"(?P<d>0[1-9]|[12]\d|3[01])"
_CLOCK = r"(?:(?P<H>[01]\d|2[0-4])(?:(?P<M>[0-5]\d)(?:(?P<S>[0-5]\d)(?P<f>\d{3})?)?)?)?(?:\.0)?| (?P<rest>\d.*)"
_PATTERNS = {
    order: [
        re.compile("".join({"y": year, "m": _M, "d": _D}[part] for part in order) + f"(?:{_CLOCK})", re.ASCII)
        for year in (_Y, _SHORT_Y)
    ]
    for order in ("ymd", "dmy", "mdy")
}
_DAY_OF_YEAR = re.compile(
    rf"{_Y}-?(?P<j>00[1-9]|0[1-9]\d|[12]\d\d|3[0-5]\d|36[0-6])(?:{_CLOCK}|T(?P<iso>\d.*))", re.ASCII
)
_MONTH = re.compile(rf"{_Y}{_M}(?:\.0)?", re.ASCII)
_WEEK = re.compile(rf"{_Y}(?:0[1-9]|[1-4]\d|5[0-3])(?:\.0)?", re.ASCII)
_GROUPED = re.compile(r"\d{1,3}([,. '\xa0\u202f])\d{3}(?:\1\d{3}){1,4}", re.ASCII)
_EXPONENT = re.compile(r"\d(?:[.,]\d{1,20})?[eE]\+?[01]?\d", re.ASCII)
_SAMPLE = 1000


def spelled_out(column: Column, cells: list[str], order: DateOrder | None, plausible_epoch: bool) -> Column | None:
    """The column with its dates in ISO form; None when its distinct `cells` are not dates in digits.

    Only a full year in front is told without `order`. Recent epoch times often pass for dates with a short year.
    """
    sample = [_padded(cell) for cell in cells[:: len(cells) // _SAMPLE + 1]]
    pattern = _PATTERNS["ymd"][0]
    if 2 * sum(bool(pattern.fullmatch(cell)) for cell in sample) <= len(sample):
        fitting = {
            one: pattern
            for one, patterns in _PATTERNS.items()
            for pattern in reversed(patterns)
            if (not plausible_epoch or (pattern is patterns[0] and len(sample) > 1))
            and all(map(pattern.fullmatch, sample))
        }
        # A day of the year often passes for a date with a short year and an hour.
        full_year = any(one is _PATTERNS[name][0] for name, one in fitting.items())
        if order not in fitting and not (plausible_epoch or full_year):
            if all(_DAY_OF_YEAR.fullmatch(plain_digits(cell)) for cell in cells):
                return column.mapped(lambda cell: _from_day_of_year(column, cell))
            if not fitting and all(_MONTH.fullmatch(plain_digits(cell)) for cell in cells):
                return column.mapped(lambda cell: "{y}-{m}-01 00:00".format(**_parts(_MONTH, cell)))
            if not fitting and all(_WEEK.fullmatch(plain_digits(cell)) for cell in cells):
                advice = "write dates, or pass --column 'time[s]=HEADER' if it counts seconds"
                raise column.error(cells[0], f"{cells[0]!r:.40} looks like a year and a week; {advice}")
        if not fitting:
            return None
        if order not in fitting:
            advice = f"pass --date-order {' or '.join(fitting)}, or --column 'time[s]=HEADER' if it counts seconds"
            raise column.error(cells[0], f"{cells[0]!r:.40} looks like a date in digits; {advice}")
        pattern = fitting[order]

    def spell(cell: str) -> str:
        if not (match := pattern.fullmatch(_padded(cell))):
            raise column.error(cell, f"{cell!r:.60} is not a date in digits, as the other times are")
        clock = "{H}:{M}:{S}.{f}".format(**match.groupdict("00"))
        year = match["y"] if len(match["y"]) == 4 else f"20{match['y']}"
        return f"{year}-{match['m']}-{match['d']} {match['rest'] or clock}"

    return column.mapped(spell)


def _parts(pattern: re.Pattern[str], cell: str) -> dict[str, str]:
    match = pattern.fullmatch(plain_digits(cell))
    return match.groupdict("") if match else {}


def _from_day_of_year(column: Column, cell: str) -> str:
    parts = _parts(_DAY_OF_YEAR, cell)
    day = date(int(parts["y"]), 1, 1) + timedelta(int(parts["j"]) - 1)
    if day.year != int(parts["y"]):
        raise column.error(cell, f"{cell!r:.60} is not a date: {parts['y']} has 365 days")
    clock = "{H:0>2}:{M:0>2}:{S:0>2}.{f:0>3}".format(**parts)
    return f"{day} {parts['rest'] or parts['iso'] or clock}"


def plain_digits(cell: str) -> str:
    """`2026030510` for `2,026,030,510` or `2.026030510E+09`. Anything else stays as it is."""
    if match := _GROUPED.fullmatch(cell):
        return cell.replace(match[1], "")
    if _EXPONENT.fullmatch(cell) and (number := Decimal(cell.replace(",", "."))) == int(number):
        return str(int(number))
    return cell


def _padded(cell: str) -> str:
    """A spreadsheet groups digits, writes exponents, and drops the zero in front of 05032026."""
    cell = plain_digits(cell)
    return f"0{cell}" if len(cell.partition(" ")[0]) in (7, 9) else cell
