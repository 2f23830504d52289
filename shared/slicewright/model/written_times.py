"""Internal. Reads a written date, time or time zone. Requests, order books and monitoring exports all use this."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

from dateutil import parser

DateOrder = Literal["dmy", "mdy", "ymd"]

EPOCH_SECONDS_END = 1e11  # A larger epoch time counts in milliseconds, or a finer unit.
PLACE = r"[A-Za-z]+(?:/[\w+-]+){1,2}"  # Such as Europe/Paris.

_LONGEST = 1000
_RUN_TOGETHER = re.compile(r"\d{8}(?=(?:\d\d){1,3}(?!\d))")
_DAY_WITH_OFFSET = re.compile(r"(?:\d{4}-\d\d-\d\d|\d{8})(?=\+)")
_ISO_SEPARATED = re.compile(r"(?:\d{4}-\d\d-\d\d|\d{8})(?:[-Tt _,/:]|$)|\d{4}-?W")
_NUMERIC_DATE = re.compile(r"(?:[^\W\d]{2,9},? )?(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:[T_]|,?\s++|,)(.*))?")
_CLOCK = re.compile(
    r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\b\.?)?(?: - \d.*)?\s*(.*)", re.IGNORECASE
)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+−])(\d{1,2}):?(\d\d)?(?: [A-Z]+| \(.*\))?")
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"(?<!\d)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?!\d).*?(?= \d{4}$|$)")
# Only abbreviations with one meaning: CST, IST and BST have several.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11}
# Winter names that people also use in summer, when the clocks of this place are an hour ahead.
ALL_YEAR = {"WET": "Europe/Lisbon", "CET": "Europe/Paris", "EET": "Europe/Helsinki", "AEST": "Australia/Sydney"}
ALL_YEAR |= {"EST": "America/New_York", "MST": "America/Denver", "PST": "America/Los_Angeles"}


def looks_like_date(cell: str) -> bool:
    if _NUMERIC_DATE.fullmatch(cell) or re.match(r"\d{8}T\d{4}|20\d{10}(\d\d)?(Z|[-+]\d\d:?\d\d)$", cell):
        return True
    return bool(len(cell) < 80 and _MONTH.search(cell) and re.search(r"\d\d:\d\d|\b\d{4}\b|^\d\d?-\w{3}-\d\d$", cell))


def open_date(cell: str) -> tuple[int, int, str] | None:
    """The first two numbers and the separator of a date such as 03/05/2040, where day and month may be swapped."""
    match = _NUMERIC_DATE.fullmatch(cell)
    return (int(match[1]), int(match[3]), match[2]) if match and len(match[1]) <= 2 else None


def evident_order(dates: Iterable[tuple[int, int, str] | None]) -> DateOrder | None:
    """Whether the day or the month comes first, if any of these results of `open_date` has a number above 12."""
    for first, second, _ in filter(None, dates):
        if max(first, second) > 12:
            return "dmy" if first > 12 else "mdy"
    return None


def iso_moment(text: str) -> datetime:
    """ISO 8601. `fromisoformat` alone takes any character for the `T`, even a digit, and so misreads the hour."""
    if not _ISO_SEPARATED.match(text):
        if day := _RUN_TOGETHER.match(text):
            text = f"{day[0]}T{text[day.end() :]}"
        elif day := _DAY_WITH_OFFSET.match(text):
            text = f"{day[0]}T00:00{text[day.end() :]}"
        else:
            raise ValueError("write it like 2040-01-31 18:00:00")
    return datetime.fromisoformat(text)


def parse_moment(cell: str, order: DateOrder, zone: tzinfo) -> datetime:
    """A date and time in any usual notation; without tzinfo if it names no zone. Raises ValueError.

    `zone` only decides what its own abbreviations mean, such as IST in Asia/Kolkata.
    """
    try:
        return iso_moment(cell)
    except ValueError:
        if len(cell) > _LONGEST:
            raise ValueError("it is too long") from None
        day, rest = _split(" ".join(cell.split()), order)
    clock, suffix = _clock(rest)
    moment = datetime.combine(day, time()) + clock
    return _in_zone(moment, suffix, zone) if suffix else moment


@lru_cache(maxsize=1024)
def find_zone(name: str, *, any_place: bool = False, summer_time: bool = False) -> tzinfo | None:
    """The zone for `Europe/Paris`, `+01:00`, `UTC+2` or an abbreviation with one meaning.

    `any_place` also allows one-word places such as `Japan`, which in a cell may well be no zone.
    With `summer_time`, `CET` follows the clocks through the year; without, it is always +01:00.
    """
    fixed = _fixed_zone(name)
    if fixed and (not summer_time or name.upper() == "UTC"):
        return fixed
    if any_place or re.fullmatch(PLACE, name):
        with suppress(LookupError, ValueError, OSError):
            return ZoneInfo(name)
    return fixed


def _fixed_zone(text: str) -> tzinfo | None:
    if text.upper() in _ZONES:
        return timezone(timedelta(hours=_ZONES[text.upper()])) if _ZONES[text.upper()] else UTC
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) < 24 and int(match[3] or 0) < 60:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    return None


def _split(cell: str, order: DateOrder) -> tuple[date, str]:
    if match := _NUMERIC_DATE.fullmatch(cell):
        parts = dict(zip("ymd" if len(match[1]) > 2 else order, map(int, match.group(1, 3, 4)), strict=True))
        year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 70 else 1900)
        return date(year, parts["m"], parts["d"]), match[5] or ""
    if not _MONTH.search(cell):
        raise ValueError("write it like 2040-01-31 18:00:00")
    clock = _TIME_OF_DAY.search(cell)
    return _named_date(_TIME_OF_DAY.sub(" ", cell)), clock[0] if clock else ""


@lru_cache(maxsize=1024)
def _named_date(text: str) -> date:
    # dateutil fills gaps from its default, so two defaults show whether there is one.
    text = text.strip(" ,:@")
    first, second = (parser.parse(text, default=datetime(n * 4, n, n, tzinfo=UTC), ignoretz=True) for n in (1, 3))
    if first.date() != second.date():
        raise ValueError("it needs a day, a month and a year")
    return first.date()


@lru_cache(maxsize=1 << 17)
def _clock(text: str) -> tuple[timedelta, str]:
    if not text:
        return timedelta(), ""
    match = _CLOCK.fullmatch(text)
    if not match:
        raise ValueError("write the time of day like 18:00:00")
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if hour > (12 if match[5] else 24) or minute > 59 or second > 60:
        raise ValueError("there is no such time of day")
    if match[5]:
        hour = hour % 12 + (12 if match[5] in "pP" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second + float(f"0.{match[4] or 0}")), match[6]


def _in_zone(moment: datetime, name: str, zone: tzinfo) -> datetime:
    for fold in (0, 1):
        if (local := moment.replace(tzinfo=zone, fold=fold)).tzname() == name:
            return local
    if named := _fixed_zone(name):
        return moment.replace(tzinfo=named)
    raise ValueError(
        f"the zone {name!r:.30} is unknown or ambiguous; pass --timezone with its place, like Asia/Kolkata"
    )
