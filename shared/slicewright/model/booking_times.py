"""Internal. Parses a booking's start or end. Text whose meaning could be off by hours is refused."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timezone, tzinfo
from typing import Annotated

from pydantic import BeforeValidator

from slicewright.model import limits
from slicewright.model.base import Time
from slicewright.model.written_times import ALL_YEAR, PLACE, DateOrder, find_zone, iso_moment, open_date, parse_moment

_EXAMPLE = "write a date, a time and a zone, such as 2040-01-31T18:00:00Z"
_FIRST_EPOCH = 1e9  # In 2001. A smaller number is a year, a date or a spreadsheet's day.
_DATE_DIGITS = re.compile(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?")
_PLACE = re.compile(rf"[ \[(]({PLACE})[\])]?$")


def booking_time(value: object, zone: tzinfo | None = None, order: DateOrder | None = None) -> object:
    """Reads text as a datetime. Other values pass through, for `Time` to check. Raises ValueError.

    `zone` is for text that names none, and `order` for a date like 03/05/2040.
    """
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return value
    text = " ".join(str(value)[: limits.WRITTEN_LENGTH + 1].split())
    if _DATE_DIGITS.fullmatch(text) or (not isinstance(value, str) and value < _FIRST_EPOCH):
        raise ValueError(f"{text} is not a time as it stands; {_EXAMPLE}")
    if not isinstance(value, str) or len(value) > limits.WRITTEN_LENGTH:
        return value
    if place := _PLACE.search(text):
        text, zone = text[: place.start()].rstrip(), booking_zone(place[1])
    moment = _moment(text, order, zone)
    name = text.rpartition(" ")[2].upper()
    if moment.tzinfo is None:
        if zone is None:
            return moment
        moment, name = _local(moment, zone), str(zone)
    elif place and moment.utcoffset() != moment.astimezone(zone).utcoffset():
        raise ValueError(f"the offset of {text} is not that of {zone} at the time")
    if name in ALL_YEAR and moment.astimezone(booking_zone(ALL_YEAR[name])).dst():
        offset = moment.isoformat()[-6:]
        raise ValueError(f"{name} may mean {offset} or summer time on this date; write an offset, or {ALL_YEAR[name]}")
    return moment


def booking_zone(name: str) -> tzinfo:
    """Raises ValueError. A fixed offset keeps its name, so that `booking_time` can detect CET used in summer."""
    if zone := find_zone(name.title() if name.islower() else name, any_place=True):
        return timezone(zone.utcoffset(None), name.upper()) if isinstance(zone, timezone) else zone
    raise ValueError(f"the zone {name!r:.60} is unknown or ambiguous; write an offset, or a place such as Asia/Kolkata")


def _moment(text: str, order: DateOrder | None, zone: tzinfo | None) -> datetime:
    with suppress(ValueError):
        return iso_moment(text.upper().replace(" UTC", "Z"))
    first, second, mark = open_date(text) or (0, 0, "")
    if order is None and first != second and max(first, second) <= 12 and mark != ".":
        raise ValueError(f"{text!r:.60} may start with the day or the month; {_EXAMPLE}")
    try:
        return parse_moment(text, order or ("mdy" if second > 12 else "dmy"), zone or UTC)
    except (ValueError, OverflowError) as error:
        if "zone" in str(error):
            booking_zone(text.rpartition(" ")[2])
        raise ValueError(f"expected an RFC 3339 time such as 2040-01-31T18:00:00Z, got {text!r:.60}") from None


def _local(moment: datetime, zone: tzinfo) -> datetime:
    earlier, later = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if earlier.utcoffset() != later.utcoffset():
        raise ValueError(f"the clocks of {zone} skip or repeat {moment:%Y-%m-%d %H:%M}; write an offset")
    return earlier


BookingTime = Annotated[Time, BeforeValidator(lambda value: booking_time(value))]
