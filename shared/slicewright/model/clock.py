"""Internal. Time as the ledger and the store count it: in ticks, which are microseconds since 1970.

Telemetry counts in seconds. Its constants say so in their names.
"""

from datetime import UTC, datetime, timedelta

HOUR_SECONDS = 3600
DAY_SECONDS = 24 * HOUR_SECONDS

SECOND = 10**6
HOUR = HOUR_SECONDS * SECOND
DAY = DAY_SECONDS * SECOND
ALWAYS = 0  # The start of a booking that began when it was made.
FOREVER = 2**62  # The end of a booking that lasts until it is released.

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def ticks(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1)


def moment(time: int) -> datetime:
    """The inverse of `ticks`."""
    return _EPOCH + timedelta(microseconds=time)


def utc_text(time: datetime, *, exact: bool = False) -> str:
    """RFC 3339 with a Z. Fractions of a second are left out unless it must be `exact`."""
    return time.astimezone(UTC).isoformat(timespec="auto" if exact else "seconds").replace("+00:00", "Z")
