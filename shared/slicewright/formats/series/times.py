"""A column of times, in whichever notation its cells show."""

import re
import time
from datetime import date, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from slicewright.formats.series.cells import Column
from slicewright.formats.series.result import Floats, Indices
from slicewright.formats.times import (
    SPREADSHEET_DAYS,
    doubtful_starts,
    export_moment,
    period_starts,
    split_place,
    spreadsheet_moment,
    zone_in_header,
)
from slicewright.formats.units import SECONDS
from slicewright.model.clock import DAY_SECONDS
from slicewright.model.errors import InputError
from slicewright.model.written_times import EPOCH_SECONDS_END, DateOrder, evident_order, open_date

_RELATIVE = 1e8  # Before 1973: the file counts from its own start.
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:[eE]\+?\d\d?)?:?|\d{1,3}([,. '\xa0\u202f])\d{3}(?:\1\d{3})+", re.ASCII)
_ROUNDED = re.compile(r"\d(?:[.,]\d{1,5})?E\+\d\d")
_STEPS = {name: float(SECONDS[name]) for name in ("s", "ns", "ms", "us", "min", "minute", "h", "hour", "day")}
_YEAR = 365.25 * DAY_SECONDS
_LIKELY = (25 * _YEAR, 130 * _YEAR)  # From 1995 to 2100.

# Dates in bare digits, such as 2026030510, which could also pass for epoch times.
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


class Times(NamedTuple):
    """Epoch seconds of each row. The two differ only in the hour that a change of clocks repeats."""

    earlier: Floats
    later: Floats

    def of(self, rows: Indices) -> Floats:
        """The times of one series; a repeated hour is on its second pass once the clock has stepped back."""
        earlier, later = self.earlier[rows], self.later[rows]
        step = -1 if earlier[0] > earlier[-1] else 1
        earlier, later = earlier[::step], later[::step]
        doubtful = np.flatnonzero(earlier != later)
        stepped_back = doubtful[1:][earlier[doubtful[1:]] <= np.maximum.accumulate(earlier[doubtful])[:-1]]
        earlier[stepped_back] = later[stepped_back]
        return earlier[::step]


def is_numeric_time(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def epoch_seconds(numbers: Floats) -> Floats:
    """Seconds, milliseconds, microseconds or nanoseconds, told apart by size, as headers often name the wrong one."""
    return np.asarray(
        numbers
        / 1000.0 ** np.searchsorted([EPOCH_SECONDS_END, EPOCH_SECONDS_END * 1e3, EPOCH_SECONDS_END * 1e6], numbers)
    )


def read_times(
    column: Column, zone: tzinfo, order: DateOrder | None, notes: list[str], *, zone_given: bool = False
) -> Times:
    cells, codes = column.distinct()
    if column.unit:
        if column.unit not in _STEPS:
            raise InputError(f"--column: unknown unit of time {column.unit!r:.40}; use one of {', '.join(_STEPS)}")
        seconds = _numbers(column, cells) * _STEPS[column.unit]
        if seconds.max() >= EPOCH_SECONDS_END:
            cell = cells[int(seconds.argmax())]
            raise column.error(cell, f"{cell!r:.60} is too large for a time in {column.unit}")
        return Times(seconds[codes], seconds[codes])
    declared = zone_in_header(column.header, zone, notes)
    zone = declared or zone
    if spelled := _from_digit_dates(column, cells, order, _is_recent_epoch(cells[0])):
        notes.append(f"times such as {cells[0]:.40} are read as dates: {spelled.cells[0]:.16}")
        column = spelled
        cells, codes = column.distinct()
    place = split_place(cells[0])[1]
    if place and all(split_place(cell)[1] == place for cell in cells):
        zone, column = place, column.mapped(lambda cell: split_place(cell)[0])
        cells, codes = column.distinct()
    if starts := doubtful_starts(cells):
        doubt = f"{cells[0]!r:.60} may be a span of time or have an offset from UTC"
        if zone_given or declared or zone is place:
            notes.append(f"{doubt}; as a zone is given, it is read as a span")
            column = column.mapped(starts.__getitem__)
            cells, codes = column.distinct()
        else:
            notes.append(f"{doubt}; it is read as an offset. Pass --timezone if it is a span")
    if is_numeric_time(cells[0]):
        numbers = _numbers(column, cells)
        if not _are_spreadsheet_days(numbers, column.header):
            seconds = _seconds(column, cells, numbers, notes)[codes]
            return Times(seconds, seconds)
        notes.append("times are read as a spreadsheet's day numbers")
        moments = [spreadsheet_moment(days) for days in numbers]
    else:
        moments = _moments(column, cells, order or _date_order(column, cells, zone, notes), zone)
    if not declared and zone is not place and any(moment.tzinfo is None for moment in moments):
        notes.append(f"times without a zone are read as {zone}; change that with --timezone")
    earlier = _stamps(moments, zone, fold=0)
    _check_years(column, cells, earlier, notes)
    later = np.maximum(earlier, _stamps(moments, zone, fold=1)) if isinstance(zone, ZoneInfo) else earlier
    return Times(earlier[codes], later[codes])


def _is_recent_epoch(cell: str) -> bool:
    whole = cell.partition(".")[0]
    return whole.isdecimal() and len(whole) in (10, 13, 16, 19) and 1e9 <= int(whole[:10]) < time.time() + _YEAR


def _check_years(column: Column, cells: list[str], seconds: Floats, notes: list[str]) -> None:
    """Refuses a time far from the others, and notes an unlikely year: an unset clock writes 1970 or 2000."""
    if np.diff(np.sort(seconds)).max(initial=0) > 10 * _YEAR:
        cell = cells[int(np.abs(seconds - np.median(seconds)).argmax())]
        raise column.error(cell, f"{cell!r:.60} is more than ten years from the other times; correct or delete the row")
    if (unlikely := (seconds < _LIKELY[0]) | (seconds > _LIKELY[1])).any():
        index = int(unlikely.argmax())
        year = np.datetime64(int(seconds[index]), "s").astype("datetime64[Y]")
        notes.append(f"{cells[index]!r:.60} is read as a time in {year}, which is unlikely")


def _stamps(moments: list[datetime], zone: tzinfo, fold: int) -> Floats:
    return np.array([(m if m.tzinfo else m.replace(tzinfo=zone, fold=fold)).timestamp() for m in moments])


def _numbers(column: Column, cells: list[str]) -> Floats:
    numbers = np.empty(len(cells))
    for index, cell in enumerate(cells):
        if not (match := _NUMBER.fullmatch(cell)):
            raise column.error(cell, f"{cell!r:.60} is not a number, as the times before it are")
        numbers[index] = float(cell.replace(match[1], "") if match[1] else cell.rstrip(":").replace(",", "."))
    return numbers


def _are_spreadsheet_days(numbers: Floats, header: str) -> bool:
    """In fractions of a day, or under a header that says they are dates."""
    dated = (numbers % 1).any() or re.search("date|datum|fecha", header.lower())
    return bool(numbers.min() > SPREADSHEET_DAYS[0] and numbers.max() < SPREADSHEET_DAYS[1] and dated)


def _seconds(column: Column, cells: list[str], numbers: Floats, notes: list[str]) -> Floats:
    if len(cells) < len(column.cells) and all(map(_ROUNDED.fullmatch, cells)):
        raise column.error(cells[0], f"a spreadsheet has rounded the time to {cells[0]}; export it again in full")
    if numbers.min() < _RELATIVE and (numbers.max() < _RELATIVE or np.median(numbers) < 10 * _RELATIVE):
        words = (
            word.removesuffix("s") if len(word) > 2 else word for word in re.split(r"[\W_]", column.header.lower())
        )
        step = next((_STEPS[word] for word in words if word in _STEPS), 1)
        notes.append(f"times are not dates; they are read as steps of {step:g} s from 1970-01-01")
        return numbers * step
    seconds = epoch_seconds(numbers)
    if (wrong := (seconds < _RELATIVE) | (seconds >= EPOCH_SECONDS_END)).any():
        cell = cells[int(wrong.argmax())]
        raise column.error(cell, f"{cell!r:.60} is not an epoch time")
    _check_years(column, cells, seconds, notes)
    return seconds


def _moments(column: Column, cells: list[str], order: DateOrder, zone: tzinfo) -> list[datetime]:
    moments = []
    for cell, start in zip(cells, period_starts(cells), strict=True):
        try:
            moments.append(export_moment(start, order, zone))
        except (ValueError, OverflowError) as error:
            raise column.error(cell, f"{cell!r:.60} is not a time: {error}") from None
    return moments


def _date_order(column: Column, cells: list[str], zone: tzinfo, notes: list[str]) -> DateOrder:
    dates = {cell: date for cell in cells if cell[4:5] != "-" and (date := open_date(cell))}
    if evident := evident_order(dates.values()):
        return evident
    doubtful = next((cell for cell, (first, second, _) in dates.items() if first != second), None)
    if doubtful is None:
        return "dmy"
    order = "dmy" if dates[doubtful][2] == "." else _unbroken_order(column, cells, zone)
    if order is None:
        raise column.error(doubtful, f"{doubtful!r} may start with the day or the month; pass --date-order dmy or mdy")
    notes.append(f"dates are read with the {'day' if order == 'dmy' else 'month'} first; change that with --date-order")
    return order


def _unbroken_order(column: Column, cells: list[str], zone: tzinfo) -> DateOrder | None:
    """The order in which the samples run on through midnight, where the other would jump by a month."""
    orders: tuple[DateOrder, ...] = ("dmy", "mdy")
    gaps = {order: np.diff(np.sort(_stamps(_moments(column, cells, order, zone), zone, 0))) for order in orders}
    unbroken = [order for order in orders if gaps[order].max(initial=0) < DAY_SECONDS]
    return unbroken[0] if len(unbroken) == 1 else None


def _from_digit_dates(
    column: Column, cells: list[str], order: DateOrder | None, plausible_epoch: bool
) -> Column | None:
    """The column with its dates in ISO form; None when its distinct `cells` are not dates in digits.

    Without `order`, only a leading four-digit year counts, as recent epoch times can look like two-digit years.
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
