"""The requests that prices are learned from. They change only in the commits that decide and release slices."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from weakref import WeakKeyDictionary

from slicewright.model.clock import FOREVER, HOUR
from slicewright.model.demand import WINDOW, Observation
from slicewright.slices.record import SliceRecord
from slicewright.store.database import Database, pairs
from slicewright.store.slices import Stored

_latest = WeakKeyDictionary[Database, tuple[bytes | None, tuple[Observation, ...]]]()


def read_demand(database: Database) -> tuple[Observation, ...]:
    """Oldest first. An entry that cannot be read is passed over."""
    known = _latest.get(database)
    if known is None or database.read(("GET", "demand:mark")) != [known[0]]:
        mark, entries = database.read(("GET", "demand:mark"), ("HGETALL", "demand"))
        known = _latest[database] = mark, observations_of(pairs(entries).values())
    return known[1]


def observations_of(entries: Iterable[bytes]) -> tuple[Observation, ...]:
    numbered = sorted(filter(None, map(_entry, entries)), key=lambda entry: entry[0])
    return tuple(observation for _, observation in numbered)


@lru_cache(maxsize=2 * WINDOW)
def _entry(entry: bytes) -> tuple[int, Observation] | None:
    try:
        number, text, *released = entry.decode().split("\t")
        return int(number), Observation.load(text, int(released[0]) if released else None)
    except (ValueError, TypeError):
        return None


def demand_notes(
    seen: Sequence[Observation], writes: Iterable[tuple[Stored | None, SliceRecord | None]]
) -> dict[str, object] | None:
    """The changes for `lua/demand.lua`. Prices ignore a booking that is released at once: it cost almost nothing."""
    released, withdrawn = [], []
    for old, new in writes:
        if old and new and old.record.slice.live and new.finished is not None:
            start, end = max(new.slice.parts[0].start, new.arrival), new.slice.end
            if old.record.slice.held_until or new.finished - start < min(HOUR, (end - start) / 2):
                withdrawn.append(new.id)
            elif end == FOREVER:
                released.append((new.id, str(new.finished)))
    if not (seen or released or withdrawn):
        return None
    texts = [(each.id, each.text()) for each in seen]
    return {"seen": texts, "released": released, "withdrawn": withdrawn, "window": WINDOW}
