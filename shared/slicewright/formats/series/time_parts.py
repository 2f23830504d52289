"""A time that is spread over several columns, such as a date and an hour."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from slicewright.formats.headers import simplified
from slicewright.formats.series.cells import Column
from slicewright.formats.series.result import Indices
from slicewright.formats.series.times import plain_digits
from slicewright.formats.tables import Row
from slicewright.formats.times import SPREADSHEET_DAYS, spreadsheet_moment
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS
from slicewright.model.written_times import find_zone, looks_like_date

_NAMES = {
    "year": r"year|yr|yyyy|jahr|année|annee|año|ano|anno",
    "month": r"month|mon|mo|monat|mois|mes|mese",
    "day": r"day|dayofmonth|dd|tag|jour|día|dia|giorno",
    "day_of_year": r"doy|dayofyear|yday|julianday",
    "hour": r"(start|end|local|utc)?(hours?|hr|hh)(ofday|oftheday|id|no|ending|beginning|start|end|utc|local)?"
    r"|h|he|stunde|heure|hora|ora|uur",
    "minute": r"minutes?|minuto|minuteof(day|hour)|mi",
    "second": r"seconds?|sec|ss|sekunde|secondofday",
    "clock": r"(start|begin|local|utc)?time(ofday|utc|local)?|hhmm(ss)?|start|from|zeit|uhrzeit|tijd",
    "period": r"(settlement|time)?(period|slot|interval)(id|no|index)?|quarter(hour)?",
    "zone": r"(time)?zone|tz|(utc|tz)?offset",
}
_MIDNIGHT = re.compile(r"[T ](?:00?:00(?::00(?:\.0{1,9})?)?|12:00(?::00)? ?AM)(Z| ?UTC|[-+]\d\d:\d\d)?$")
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d.*")
_HOUR = re.compile(r"(?:HE?|hour|hr)? ?(\d{1,2})(?:[.,]0)?(?: ?(?:h|Uhr))?(?: ?[-–] ?\d{1,2}h?)?", re.IGNORECASE)
_LENGTH = re.compile(r"duration|granularity|uptime|elapsed|length|downtime")
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


class TimeColumn(NamedTuple):
    role: str
    position: int


def find_parts(headers: Sequence[str], body: Sequence[Row], main: int, chosen: Mapping[int, str]) -> list[TimeColumn]:
    """The columns that make up the time, the one with the date first. `chosen` gives the user's fields."""

    def cells(position: int) -> list[str]:
        written = (row.cells[position] for row in body if position < len(row.cells))
        return [cell for cell in written if cell and cell != headers[position]]

    def mostly(position: int, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in cells(position)) > len(cells(position))

    def holds_days(position: int) -> bool:
        return mostly(position, lambda cell: _is_day(cell, headers[position]))

    free = [position for position in range(len(headers)) if position not in chosen]
    named = {
        role: position
        for position in reversed(free)
        for role, pattern in _NAMES.items()
        if re.fullmatch(pattern, simplified(headers[position]))
    }
    given = [position for field in ("date", "time") for position in chosen if chosen[position] == field]
    named |= {field: position for position, field in chosen.items() if field in _NAMES}
    if given[1:]:
        named["clock"] = given[1]
    if given:
        main = given[0]
    if not mostly(main, looks_like_date) and "date" not in chosen.values() and len(given) < 2:
        is_clock = main in named.values() or mostly(main, _TIME_OF_DAY.fullmatch)
        if is_clock and not mostly(main, re.compile(r"[\d.,]{8,}").fullmatch):
            dated = [position for position in free if mostly(position, lambda cell: _is_day(cell, ""))]
            dated += [p for p in free if p != main and holds_days(p)]
            if given and main not in named.values():
                named["clock"] = main
            main = next(iter(dated), main)
    days = holds_days(main)
    if named.keys() >= {"year", "month", "day"} and not days and main in named.values():
        parts = [TimeColumn(role, named[role]) for role in ("day", "month", "year")]
    elif named.keys() >= {"year", "day_of_year"} and not days and main in named.values():
        parts = [TimeColumn(role, named[role]) for role in ("day_of_year", "year")]
    else:
        parts = [TimeColumn("date", main)]
        if not days and len(given) < 2 and "date" not in chosen.values():
            return parts + (_suffixes(named, free, cells, chosen) if mostly(main, looks_like_date) else [])
    others = {role: position for role, position in named.items() if all(position != part.position for part in parts)}
    clocks = [p for p in free if mostly(p, _TIME_OF_DAY.fullmatch) and not _LENGTH.search(headers[p].lower())]
    if "clock" in others and mostly(others["clock"], lambda cell: cell[0].isdigit() and not looks_like_date(cell)):
        if "hour" not in others or others["clock"] in clocks or others["clock"] in chosen:
            others["hour"] = others["clock"]
    elif clocks and others.get("hour") not in (*clocks, *chosen):
        others["hour"] = clocks[0]
    if "hour" in others and "minute" not in others:  # Elsewhere `min` is a minimum.
        following = others["hour"] + 1
        if following in free and simplified(headers[following]) in ("min", "mm") and _are_minutes(cells(following)):
            others["minute"] = following
    if others.get("hour") in clocks:
        parts.append(TimeColumn("hour", others["hour"]))
    else:
        parts += [TimeColumn(role, others[role]) for role in ("hour", "minute", "second") if role in others]
        if parts[-1].role in ("date", "year") and "period" in others and len(set(cells(others["period"]))) > 1:
            parts.append(TimeColumn("period", others["period"]))
        elif parts[-1].role == "hour" and "period" in others and set(cells(others["period"])) == set("1234"):
            parts.append(TimeColumn("quarter", others["period"]))
    return parts + _suffixes(named, free, cells, chosen)


def _are_minutes(cells: list[str]) -> bool:
    return all(cell.isdecimal() and len(cell) < 3 and int(cell) < 60 for cell in cells)


def _is_day(cell: str, header: str) -> bool:
    """A date without a time of day. Short digits count only under a header that says so."""
    if looks_like_date(cell):
        return bool(_MIDNIGHT.search(cell)) or not re.search(r":|T\d|[-/.]\d{1,4}[ _]\d{1,4}$", cell)
    if re.fullmatch(r"20\d\d(0[1-9]|1[0-2])[0-3]\d", cell):
        return True
    return bool(re.fullmatch(r"\d{5,8}", cell) and re.search(r"date|day|datum|fecha", header.lower()))


def _suffixes(
    named: Mapping[str, int], free: list[int], cells: Callable[[int], list[str]], chosen: Mapping[int, str]
) -> list[TimeColumn]:
    halves = [
        position for position in free if {cell.upper() for cell in cells(position)} in ({"AM"}, {"PM"}, {"AM", "PM"})
    ]
    parts = [TimeColumn("half", position) for position in halves[:1]]
    if (zone := named.get("zone")) is not None:
        written = set(cells(zone))
        if zone in chosen or any(find_zone(cell) or cell in ("IST", "CST", "BST") for cell in written):
            parts.append(TimeColumn("zone", zone))
    return parts


def joined_time(parts: Mapping[str, Column], notes: list[str]) -> Column:
    """One column of written times."""
    if days := parts.get("day_of_year"):
        time = days._replace(cells=parts["year"].cells + "-" + days.mapped(lambda cell: cell.zfill(3)).cells)
    else:
        time = parts["date"] if "date" in parts else _dates(parts["year"], parts["month"], parts["day"])
    cells = time.cells
    if (clock := _clock(parts, notes)) is not None:
        cells = time.mapped(_day_alone).cells + " " + clock.cells
    for role in ("half", "zone"):
        if role in parts:
            cells = cells + " " + parts[role].cells
    if clock is not None and "zone" not in parts:
        cells = cells + time.mapped(lambda cell: f" {m[1]}" if (m := _MIDNIGHT.search(cell)) and m[1] else "").cells
    if len(parts) == 1:
        return time
    header = " + ".join(column.header for column in parts.values())
    notes.append(f"the time is read from the columns {header:.200}")
    return time._replace(header=header, cells=np.strings.strip(cells))


def hours_in_headers(headers: Sequence[str]) -> list[str] | None:
    """The times of day, for a table with a row for each day and a column for each hour."""
    if len(headers) > 1 and all(re.fullmatch(r"\d{1,2}:\d\d(:\d\d)?( ?[AP]M)?", header) for header in headers):
        return list(headers)
    hours = [int(match[1]) if (match := _HOUR.fullmatch(header)) else None for header in headers]
    return [f"{hour:02}:00" for hour in hours] if hours in (list(range(24)), list(range(1, 25))) else None


def are_days(time: Column) -> bool:
    return all(_is_day(cell, time.header) for cell in time.distinct()[0])


def at_clock(days: Column, clocks: Column) -> Column:
    return days._replace(cells=days.mapped(_day_alone).cells + " " + clocks.cells)


def _day_alone(cell: str) -> str:
    if len(cell) == 5 and cell.isdecimal() and SPREADSHEET_DAYS[0] < int(cell) < SPREADSHEET_DAYS[1]:
        return spreadsheet_moment(int(cell)).date().isoformat()
    return _MIDNIGHT.sub("", cell)


def _dates(year: Column, month: Column, day: Column) -> Column:
    years = year.mapped(lambda cell: f"20{cell}" if len(cell) == 2 else cell).cells
    named = day.cells + " " + month.cells + " " + years
    return day._replace(
        cells=np.where(np.strings.isdigit(month.cells), years + "-" + month.cells + "-" + day.cells, named)
    )


def _clock(parts: Mapping[str, Column], notes: list[str]) -> Column | None:
    if "period" in parts:
        return _periods(parts["period"], notes)
    if "quarter" in parts:
        return _written(
            parts["hour"], _whole(parts["hour"], 24) * HOUR_SECONDS + (_whole(parts["quarter"], 4) - 1) * 900
        )
    units = {role: parts[role].mapped(plain_digits) for role in ("hour", "minute", "second") if role in parts}
    if not units:
        return None
    if list(units) == ["hour"]:
        return _times_of_day(units["hour"], notes)
    seconds = np.zeros(len(next(iter(units.values())).cells), np.intp)
    limit = DAY_SECONDS + 1
    for role, column in units.items():
        step = {"hour": HOUR_SECONDS, "minute": 60, "second": 1}[role]
        seconds += _whole(column, (limit - 1) // step) * step
        limit = step
    return _written(column, seconds)


def _whole(column: Column, most: int) -> Indices:
    cells, rows = column.distinct()
    numbers = []
    for cell in cells:
        if not (match := re.fullmatch(r"(\d{1,6})(?:[.,]0)?", cell)) or int(match[1]) > most:
            advice = "if it is no part of the time, pass --column value=HEADER or --column ignore=HEADER"
            raise column.error(cell, f"{cell!r:.40} is not a whole number from 0 to {most}; {advice}")
        numbers.append(int(match[1]))
    return np.array(numbers, np.intp)[rows]


def _written(column: Column, seconds: Indices) -> Column:
    column = column._replace(cells=seconds.astype(column.cells.dtype))
    return column.mapped(lambda cell: _hms(int(cell)))


def _hms(seconds: int) -> str:
    return f"{seconds // HOUR_SECONDS:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _periods(column: Column, notes: list[str]) -> Column:
    numbers = _whole(column, max(_PERIODS_A_DAY))
    first, count = int(numbers.min()), int(numbers.max() - numbers.min()) + 1
    if first > 1 or count not in _PERIODS_A_DAY:
        advice = "give the time of day instead, or pass --column hour=HEADER or --column series=HEADER"
        raise column.error(column.cells[0], f"may number the periods of a day, but not a whole day's; {advice}")
    notes.append(f"{column.header:.80} {first} is read as the {1440 // count} minutes from midnight")
    return _written(column, (numbers - first) * (DAY_SECONDS // count))


def _times_of_day(column: Column, notes: list[str]) -> Column:
    """From hours, `HHMM` or `HHMMSS` that may have lost their leading zeros, or fractions of a day."""
    cells = column.distinct()[0]
    if "" in cells:
        raise column.error("", "is empty, but the row has a date")
    hours = {cell: int(match[1]) for cell in cells if (match := _HOUR.fullmatch(cell))}
    if len(hours) == len(cells) and (max(hours.values()) <= 24 or "time" not in column.header.lower()):
        if 24 in hours.values():
            notes.append("hours are read as the end of their period, so that 24 is the next day's 00:00")
        return column.mapped(lambda cell: f"{hours[cell]:02}:00")
    if all(cell.isdecimal() and len(cell) <= 6 for cell in cells):
        width = 4 if max(map(len, cells)) <= 4 else 6
        return column.mapped(lambda cell: ":".join(re.findall("..", cell.zfill(width))))
    if all(re.fullmatch(r"0([.,]\d{1,20})?", cell) for cell in cells) and max(map(len, cells)) > 4:
        return column.mapped(lambda cell: _hms(round(float(cell.replace(",", ".")) * DAY_SECONDS)))
    return column
