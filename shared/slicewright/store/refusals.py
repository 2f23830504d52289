"""The refusals for lack of room. The commit that makes one final notes it, and the sweep sums the older ones by day."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from slicewright.model.clock import DAY, ticks
from slicewright.model.events import Event
from slicewright.slices.record import SliceRecord
from slicewright.slices.refusals import Refusals, Refused, ended, folded
from slicewright.store.database import Database

KEYS = LATEST, DAYS = "refusals:latest", "refusals:days"
_KEPT, _FOLDED = 1000, range(100, 1000)  # So many of the latest stay as they are. So many are summed in one step.


def refusal_commands(
    changes: Sequence[tuple[SliceRecord | None, SliceRecord | None]], events: Iterable[Event]
) -> list[tuple[str, ...]]:
    found = [ended(old, new) for old, new in changes]
    for event in (event for event in events if event.type == "slice.resize_refused"):
        request = next(new.request for _, new in changes if new and new.id == event.slice)
        found.append(Refusals.of(ticks(event.time), request, event.reason, Refused(resizes=1)))
    return [("ZADD", LATEST, str(each.first), each.text()) for each in found if each]


def _readable(members: Iterable[bytes]) -> Iterator[Refusals]:
    """A damaged one shows in the audit. It must stop neither the metrics nor the sweep."""
    for member in members:
        with suppress(ValueError):
            yield Refusals.model_validate_json(member)


class RefusalStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def between(self, start: int, end: int) -> list[Refusals]:
        """Those that overlap [start, end)."""
        found = self._database.read(*(("ZRANGEBYSCORE", key, start - start % DAY, f"({end}") for key in KEYS))
        return [each for members in found for each in _readable(members) if each.last >= start]

    def fold(self, oldest: int) -> None:
        """Sums the older refusals by day in UTC, and drops the days before `oldest`."""
        before = f"({oldest - oldest % DAY}"
        count, *expired = self._database.read(("ZCARD", LATEST), *(("ZCOUNT", key, "-inf", before) for key in KEYS))
        for key, some in zip(KEYS, expired, strict=True):
            if some:
                self._database.write("ZREMRANGEBYSCORE", key, "-inf", before, when_full=True)
        if (surplus := count - expired[0] - _KEPT) < _FOLDED.start:
            return
        (older,) = self._database.read(("ZRANGE", LATEST, 0, min(surplus, _FOLDED.stop) - 1))
        by_day = defaultdict[int, list[Refusals]](list)
        for each in _readable(older):
            by_day[each.first - each.first % DAY].append(each)
        found = self._database.read(*(("ZRANGEBYSCORE", DAYS, day, f"({day + DAY}") for day in by_day))
        days = [folded([*own, *_readable(members)]) for own, members in zip(by_day.values(), found, strict=True)]
        replaced = {LATEST: [*map(bytes.decode, older)], DAYS: [each.decode() for some in found for each in some]}
        new = [(str(day.first), day.text()) for day in days]
        self._database.run("fold_refusals", json.dumps([replaced, new], ensure_ascii=False), when_full=True)
