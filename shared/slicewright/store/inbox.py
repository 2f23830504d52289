"""The stream in which other programs put work. An entry leaves it only in the commit that stores what it asks for."""

import secrets
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import redis

from slicewright.model import limits
from slicewright.store.database import Database
from slicewright.store.tenants import Mark

_GROUP_BYTES = 1 << 20
_ENTRY_BYTES = limits.BULK_BYTES + 1_000  # With its other fields.
_EARLIEST_MS = 10**12  # A smaller id was chosen by its producer, and is not a time.
_MOST = 2**64 - 1  # Of each half of an id.


class InboxEntry(NamedTuple):
    id: str
    fields: list[bytes]  # Names and values in turn. Empty if it is too large to be read.
    time: int  # When it was added.


class Taken(NamedTuple):
    """The first entries. Their commit goes through only if nobody has taken any since `mark` was read."""

    ids: Sequence[str]
    mark: Mark

    def commands(self, token: str) -> list[tuple[str, ...]]:
        # A trim, since after a deletion an export would read the whole inbox again.
        time, number = map(int, self.ids[-1].split("-"))
        following = "{}-{}".format(*divmod((time << 64) + number + 1, 1 << 64))
        return [
            ("DEL", "inbox") if time == number == _MOST else ("XTRIM", "inbox", "MINID", following),
            ("HSET", self.mark.key, self.mark.field, token),
            ("SREM", "live:inbox:counted", *self.ids),
            ("DEL", "live:inbox:readers"),
        ]


class InboxPage(NamedTuple):
    entries: list[InboxEntry]
    mark: Mark
    readers: int  # If this one has just taken over: how many have now tried the first entry, and not finished.
    displaced: bool  # Whether a key of another type was in the inbox's place.


class InboxDepth(NamedTuple):
    entries: int
    oldest: int | None


class InboxStore:
    """One reader has the turn. That only spares the others the work; the mark is what makes a commit safe."""

    def __init__(self, database: Database) -> None:
        self._database, self._token = database, secrets.token_hex(8)

    def first(self, most: int) -> InboxPage | None:
        """Takes or keeps the turn. None if another reader has it."""
        lease = max(1, round(self._database.settings.claim_seconds * 1000))
        reply = self._database.run("inbox", self._token, lease, most, _GROUP_BYTES, _ENTRY_BYTES, when_full=True)
        if not reply:
            return None
        token, rows, readers, displaced, clock = reply
        now = self._database.now(clock)
        entries = [InboxEntry(at.decode(), fields, _added(at, now)) for at, fields in rows]
        return InboxPage(entries, Mark("inbox:marks", "taken", token.decode()), readers, bool(displaced))

    def excuse(self, *, leave: bool = False) -> None:
        """Says that the first entry has not ended this reader, and with `leave`, gives up the turn."""
        self._database.run("inbox_leave", self._token, int(leave), when_full=True)

    def wait(self, seconds: float) -> None:
        """Until there is an entry, at most."""
        with self._database.client(confirm=False) as client, suppress(redis.ResponseError):  # `first` mends its type.
            client.xread({self._database.key("inbox"): "0-0"}, count=1, block=max(1, round(seconds * 1000)))

    def depth(self) -> InboxDepth:
        entries, first = self._database.run("inbox_state")
        return InboxDepth(entries, _added(first, self._database.now()) if first else None)


def _added(entry: bytes, now: int) -> int:
    milliseconds = int(entry.partition(b"-")[0])
    return min(milliseconds * 1000, now) if milliseconds >= _EARLIEST_MS else now
