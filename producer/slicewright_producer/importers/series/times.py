"""A column of times, in whichever notation its cells show."""

import re
import time
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from slicewright.model.base import nearest
from slicewright.model.errors import InputError
from slicewright.model.written_times import DateOrder, offset_zone, open_date
from slicewright_producer.importers.series.cells import Column
from slicewright_producer.importers.series.dates import (
    SPREADSHEET_DAYS,
    export_moment,
    period_starts,
    split_place,
    spreadsheet_moment,
    zone_in_header,
)
from slicewright_producer.importers.series.digit_dates import spelled_out
from slicewright_producer.importers.series.result import Floats, Indices

LATEST = 1e11  # Epoch seconds beyond this are a finer unit.
_RELATIVE = 1e8  # Before 1973: the file counts from its own start.
_DAY = 86_400
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:[eE]\+?\d\d?)?:?|\d{1,3}([,. '\xa0\u202f])\d{3}(?:\1\d{3})+", re.ASCII)
_ROUNDED = re.compile(r"\d(?:[.,]\d{1,5})?E\+\d\d")
_STEPS = {"s": 1, "ns": 1e-9, "ms": 1e-3, "us": 1e-6, "min": 60, "minute": 60, "h": 3600, "hour": 3600, "day": _DAY}
_YEAR = 365.25 * _DAY
_LIKELY = (25 * _YEAR, 130 * _YEAR)  # From 1995 to 2100.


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


def time_zone(name: str) -> tzinfo:
    if name.upper() == "UTC":
        return UTC
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        if zone := offset_zone(name):
            return zone
    raise InputError(f"--timezone: unknown zone {name!r:.60}; {nearest(name, sorted(available_timezones()))}")


def is_numeric_time(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def epoch_seconds(numbers: Floats) -> Floats:
    """Seconds, milliseconds, microseconds or nanoseconds, told by size: headers are known to name the wrong one."""
    return np.asarray(numbers / 1000.0 ** np.searchsorted([LATEST, LATEST * 1e3, LATEST * 1e6], numbers))


def read_times(column: Column, zone: tzinfo, order: DateOrder | None, notes: list[str]) -> Times:
    cells, codes = column.distinct()
    if column.unit:
        if column.unit not in _STEPS:
            raise InputError(f"--column: unknown unit of time {column.unit!r:.40}; use one of {', '.join(_STEPS)}")
        seconds = _numbers(column, cells) * _STEPS[column.unit]
        if seconds.max() >= LATEST:
            cell = cells[int(seconds.argmax())]
            raise column.error(cell, f"{cell!r:.60} is too large for a time in {column.unit}")
        return Times(seconds[codes], seconds[codes])
    declared = zone_in_header(column.header, zone, notes)
    zone = declared or zone
    if spelled := spelled_out(column, cells, order, _is_recent_epoch(cells[0])):
        notes.append(f"times such as {cells[0]:.40} are read as dates: {spelled.cells[0]:.16}")
        column = spelled
        cells, codes = column.distinct()
    place = split_place(cells[0])[1]
    if place and all(split_place(cell)[1] == place for cell in cells):
        zone, column = place, column.mapped(lambda cell: split_place(cell)[0])
        cells, codes = column.distinct()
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
    _question_years(column, cells, earlier, notes)
    later = np.maximum(earlier, _stamps(moments, zone, fold=1)) if isinstance(zone, ZoneInfo) else earlier
    return Times(earlier[codes], later[codes])


def _is_recent_epoch(cell: str) -> bool:
    whole = cell.partition(".")[0]
    return whole.isdecimal() and len(whole) in (10, 13, 16, 19) and 1e9 <= int(whole[:10]) < time.time() + _YEAR


def _question_years(column: Column, cells: list[str], seconds: Floats, notes: list[str]) -> None:
    """A device whose clock is not yet set writes 1970 or 2000."""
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
    if (wrong := (seconds < _RELATIVE) | (seconds >= LATEST)).any():
        cell = cells[int(wrong.argmax())]
        raise column.error(cell, f"{cell!r:.60} is not an epoch time")
    _question_years(column, cells, seconds, notes)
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
    for first, second, _ in dates.values():
        if max(first, second) > 12:
            return "dmy" if first > 12 else "mdy"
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
    unbroken = [order for order in orders if gaps[order].max(initial=0) < _DAY]
    return unbroken[0] if len(unbroken) == 1 else None
