"""Times as monitoring exports write them, with notations that would be too loose for a booking."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import available_timezones

from slicewright.model.base import nearest
from slicewright.model.clock import DAY_SECONDS
from slicewright.model.errors import InputError
from slicewright.model.written_times import ALL_YEAR, DateOrder, find_zone, parse_moment

SPREADSHEET_DAYS = (35_000, 60_000)  # The years 1995 to 2064.
_SPREADSHEET_ZERO = datetime.fromisoformat("1899-12-30")
_UNIVERSAL = re.compile(r"(?<![a-z])(?:UTC|GMT)(?:\s*+[-+][\d:]+)?(?![a-z])", re.IGNORECASE)
_HOUR = re.compile(r"(?<=\d)[ _](\d{1,2})(?: ?h(\d\d)?)?(?=(?: ?[APap][Mm])?(?: [A-Z]{3,4}| [-+]\d\d:\d\d)?$)")
_PERIOD = re.compile(r"[ T](\d{1,2}):(\d\d)(?::00)?( ?[-–~] ?(\d{1,2}):(\d\d)(?::00)?)(?!\S)")


def spreadsheet_moment(days: float) -> datetime:
    return _SPREADSHEET_ZERO + timedelta(seconds=round(days * DAY_SECONDS))


def zone_option(name: str | None) -> tzinfo:
    """The zone that `--timezone` gives to times that name none."""
    if name is None:
        return UTC
    if zone := find_zone(name, any_place=True, summer_time=True):
        return zone
    raise InputError(f"--timezone: unknown zone {name!r:.60}; {nearest(name, sorted(available_timezones()))}")


def zone_in_header(header: str, given: tzinfo, notes: list[str]) -> tzinfo | None:
    """The zone in a header such as `time_utc`, `Hour (UTC+2)` or `Time [Europe/Paris]`."""
    if universal := _UNIVERSAL.search(header[:400]):
        return find_zone(universal[0].upper())
    for name in map(str.strip, re.findall(r"[(\[]([^()\[\]]{3,40})[)\]]", header[:400])):
        if place := ALL_YEAR.get(name.partition("/")[0]):
            zone = find_zone(place) if given is UTC else given
            notes.append(f"{name} in the header is read as the local time of {zone}; change that with --timezone")
            return zone
        if named := find_zone(name):
            return named
    return None


def split_place(cell: str) -> tuple[str, tzinfo | None]:
    """The time and the zone of `2040-01-31 18:00 Europe/Paris`."""
    time, _, name = cell.rpartition(" ")
    zone = find_zone(name) if name[:1].isalpha() and "/" in name else None
    return (time, zone) if zone else (cell, None)


def export_moment(cell: str, order: DateOrder, zone: tzinfo) -> datetime:
    """As `parse_moment`, and also `31.01.2040 18`, `6 PM`, `18h30` and a place's zone."""
    try:
        return parse_moment(cell, order, zone)
    except ValueError:
        time, place = split_place(cell)
        time = _HOUR.sub(lambda match: f" {match[1]}:{match[2] or '00'}", time)
        if time == cell:
            raise
    moment = parse_moment(time, order, zone)
    return moment.replace(tzinfo=place) if place and not moment.tzinfo else moment


def period_starts(cells: list[str]) -> list[str]:
    """`10:00-10:15` is a period, and `10:00-05:00` has an offset. Only the whole column tells which."""
    periods = []
    for cell in cells:
        if not (match := _PERIOD.search(cell)):
            return cells
        periods.append(match)
    ends = [int(match[4]) * 60 + int(match[5]) for match in periods]
    lengths = {(end - int(match[1]) * 60 - int(match[2])) % 1440 for match, end in zip(periods, ends, strict=True)}
    moves_with_start = len(set(ends)) > 1 and (len(lengths) == 1 or max(lengths) <= 60)
    if moves_with_start or any(end % 30 or end > 12 * 60 for end in ends):
        return [match.string[: match.start(3)] + match.string[match.end(3) :] for match in periods]
    return cells
