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
_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"
_NAMED_DATE = r"(?:\d{1,2}[ -][^\W\d]{3,9}[ -]|[^\W\d]{3,9} \d{1,2},? )\d{2,4}"
_TO = r" ?[-–—~/] ?| ?(?:--|\.\.|→) ?| (?:to|bis|à) "
_SPAN = re.compile(
    r"(?P<start>.{6,40}?[ T_](?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)?)(?P<half> ?[AP]M)?"
    rf"(?P<zone> ?(?:[A-Z]{{1,4}}|[-+]\d\d:?\d\d))??(?P<to>{_TO})(?P<date>(?:{_DATE}|{_NAMED_DATE}),?[ T])?"
    r"(?P<H>\d{1,2}):(?P<M>\d\d)(?::(?P<S>\d\d)(?:[.,]\d+)?)?(?P<end_half> ?[AP]M)?(?P<rest>[ Z+-].*)?",
    re.IGNORECASE,
)
_DAYS = re.compile(rf"({_DATE})(?:{_TO}){_DATE}")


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
    """The start of each span of time. `10:00-10:15` is one, and `10:00-05:00` has an offset: the column tells which."""
    if not any(_SPAN.fullmatch(cell) or _DAYS.fullmatch(cell) for cell in (cells[0], cells[-1])):
        return cells
    spans = [_SPAN.fullmatch(cell) for cell in cells]
    if _end_stands_still([span for span in spans if span]):
        return cells
    if _are_offsets([span for span in spans if span and _may_be_offset(span)]):
        spans = [None if span and _may_be_offset(span) else span for span in spans]
    days = (match[1] if (match := _DAYS.fullmatch(cell)) else cell for cell in cells)
    return [_start(span) if span else day for span, day in zip(spans, days, strict=True)]


def doubtful_starts(cells: list[str]) -> dict[str, str]:
    """Each cell's start, if all may as well be spans as have an offset: `08:00-09:00` on every day."""
    spans = []
    for cell in cells:
        span = _SPAN.fullmatch(cell)
        if not span or not _may_be_offset(span) or any(span.group("s", "zone", "rest")):
            return {}
        if cell[span.start("h") - 1] == "T":  # As programs write a time with its offset.
            return {}
        spans.append(span)
    if len({span.group("h", "m", "H", "M") for span in spans}) > 1 or not _are_offsets(spans):
        return {}
    return {span.string: _start(span) for span in spans}


def _end_stands_still(spans: list[re.Match[str]]) -> bool:
    """An offset, however it is written, stays as the time moves on, but for summer time."""
    starts = {span.group("h", "m", "s", "half") for span in spans}
    ends = {span.group("H", "M", "S", "end_half") for span in spans}
    are_bare = all("-" in span["to"] and not span["date"] for span in spans)
    return are_bare and len(ends) <= 2 and len(starts) > len(ends)


def _may_be_offset(span: re.Match[str]) -> bool:
    is_bare = not any(span.group("date", "S", "end_half")) and (span["zone"] or "UTC").strip() in ("UTC", "GMT")
    return span["to"] in ("-", " -") and is_bare


def _are_offsets(spans: list[re.Match[str]]) -> bool:
    ends = [int(span["H"]) * 60 + int(span["M"]) for span in spans]
    lengths = {(end - int(span["h"]) * 60 - int(span["m"])) % 1440 for span, end in zip(spans, ends, strict=True)}
    moves_with_start = len(set(ends)) > 1 and (len(lengths) == 1 or max(lengths) <= 60)
    return not (moves_with_start or any(end % 30 or end > 12 * 60 for end in ends))


def _start(span: re.Match[str]) -> str:
    """What is written only after the end, a zone or PM, holds for the start too."""
    half = span["half"] or ""
    if not half and span["end_half"]:
        is_same_half = int(span["h"]) % 12 <= int(span["H"]) % 12
        half = " PM" if ("P" in span["end_half"].upper()) == is_same_half else " AM"
    return span["start"] + half + (span["zone"] or re.sub(r"^ \((\w+)\)$", r" \1", span["rest"] or ""))
