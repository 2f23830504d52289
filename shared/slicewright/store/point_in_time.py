"""A copy of a namespace as it was at one instant, read in short steps and without writing to Redis.

Every key is scanned, and whatever the journal (`lua/journal.lua`) says has changed meanwhile is read again. So each
item of the copy is either current, or named by a waiting task or by a later entry of the journal. The step that leaves
no task and no entry is the copy's point in time. The copy is a temporary SQLite file, so its size costs no memory.
"""

import json
import sqlite3
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count, islice
from typing import Any

import redis

from slicewright.model.errors import UnavailableError
from slicewright.store.database import Database, require_format

STEP_BYTES = 1 << 19
MARKERS = ("events:last", "background:revision")  # These reveal writes by an older release that has no journal.
_TASKS = 200  # Sent with one step.
_PATIENCE = 200  # After this many steps that only reread changed keys, the step size doubles to catch up.
_ATTEMPTS = 3
_BYTES = "latin-1"  # Carries any byte through JSON.


class Copy:
    def __init__(self) -> None:
        self._rows = rows = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, rows.close)
        rows.execute("PRAGMA journal_mode = OFF")
        rows.execute("PRAGMA cache_size = -32000")
        rows.execute("CREATE TABLE items (name TEXT, member BLOB, value BLOB, UNIQUE (name, member))")
        self.kinds: dict[str, str] = {}  # Each key's Redis type, by name.
        self.time = 0  # Redis's clock just after the instant.

    def items(self, name: str) -> Iterator[tuple[bytes, bytes]]:
        """A key's members in order, each with its value or score. See `stream_entry` for a stream's."""
        yield from self._rows.execute("SELECT member, value FROM items WHERE name = ? ORDER BY member", (name,))

    def get(self, name: str, member: bytes = b"") -> bytes | None:
        """A string, or a member's value or score."""
        row = self._rows.execute("SELECT value FROM items WHERE name = ? AND member = ?", (name, member)).fetchone()
        return row[0] if row else None

    def count(self, name: str) -> int:
        return int(self._rows.execute("SELECT count(*) FROM items WHERE name = ?", (name,)).fetchone()[0])

    def pages(self) -> int:
        return int(self._rows.execute("PRAGMA page_count").fetchone()[0])

    @property
    def format(self) -> int | None:
        return int(stored) if (stored := self.get("format")) else None

    def apply(self, name: str, kind: str, how: str, items: Any = (), more: Any = None) -> None:
        """Applies one entry of the `found` list that `lua/copy_step.lua` returns."""
        name = name.encode(_BYTES).decode()
        if how == "clear":
            self.kinds.pop(name, None)
            self._rows.execute("DELETE FROM items WHERE name = ?", (name,))
            return
        self.kinds[name] = kind
        if how == "lookup":
            gone = [(name, m.encode(_BYTES)) for m, value in zip(items, more, strict=True) if value in (False, 0)]
            self._rows.executemany("DELETE FROM items WHERE name = ? AND member = ?", gone)
            rows = [(m, "" if kind == "set" else v) for m, v in zip(items, more, strict=True) if v not in (False, 0)]
        elif kind == "stream":
            first = _sortable(more).encode() if more else b"~"
            self._rows.execute("DELETE FROM items WHERE name = ? AND member < ?", (name, first))
            rows = [(_sortable(at), json.dumps([at, *fields], ensure_ascii=False)) for at, fields in items]
        elif kind == "list":
            rows = [(f"{at:020d}", item) for at, item in enumerate(items, more)]
        elif kind == "set":
            rows = [(member, "") for member in items]
        else:
            rows = list(zip(items[::2], items[1::2], strict=True)) if items else []
        self._rows.executemany(
            "INSERT OR REPLACE INTO items VALUES (?, ?, ?)",
            [(name, member.encode(_BYTES), value.encode(_BYTES)) for member, value in rows],
        )


def stream_entry(value: bytes) -> list[bytes]:
    """The id, then the fields and their values."""
    return [part.encode(_BYTES) for part in json.loads(value.decode(_BYTES))]


def _sortable(entry: str) -> str:
    return "-".join(part.zfill(20) for part in entry.split("-"))


def copy_of(database: Database, only: Sequence[str] | None = None) -> Copy:
    """Copies the keys named in `only`, or by default every key outside `live:`."""
    try:
        with database.unconfirmed():
            database.check_format()
            for _ in range(_ATTEMPTS):
                if _fill(database, copy := Copy(), only):
                    require_format(copy.format or 0)
                    copy.time = database.now()
                    return copy
    except sqlite3.OperationalError as error:
        raise UnavailableError(f"no temporary copy could be written: {error}; set TMPDIR to a larger folder") from None
    raise UnavailableError(
        "the store changed in ways that could not be followed; try again, and stop any older release that writes to it"
    )


def key_names(database: Database, prefix: str = "") -> list[str]:
    """Returns the names of the keys that start with `prefix`, or by default of all keys outside `live:`."""
    with database.client() as client:
        found = {
            key.decode().removeprefix(database.prefix) for key in client.scan_iter(database.key(f"{prefix}*"), 500)
        }
    return sorted(name for name in found if prefix or not name.startswith("live:"))


def rough_size(database: Database) -> int:
    """Estimates the amount of stored data, in units of about one slice."""
    with database.unconfirmed():
        slices, jobs, topology, rows, samples = database.read(
            ("HLEN", "slices"),
            ("HLEN", "jobs"),
            ("STRLEN", "topology"),
            ("STRLEN", "background:keys"),
            ("HGET", "telemetry:state", "backlog"),
        )
        events, inbox = (_length(database, name) for name in ("events", "inbox"))
    return int(slices + jobs + inbox + events // 10 + topology // 2000 + rows // 20 + int(samples or 0) // 100)


def _length(database: Database, stream: str) -> int:
    with database.client() as client, suppress(redis.ResponseError):  # Another program may have changed its type.
        return int(client.xlen(database.key(stream)))
    return 0


def _fill(database: Database, copy: Copy, only: Sequence[str] | None) -> bool:
    """Reads the namespace into `copy`. Returns False if changes were missed, so that the copy must start again."""
    replies = database.read(*(("GET", name) for name in ("live:journal:last", *MARKERS)))
    start, *markers = [(reply or b"").decode(_BYTES) for reply in replies]
    step: dict[str, Any] = {"after": (start := start or "0-0"), "budget": STEP_BYTES, "places": {}, "markers": MARKERS}
    if only:
        step["only"] = dict.fromkeys(only, True)
    tasks, rereads = _Tasks(), 0
    tasks.add([[name.encode().decode(_BYTES), "whole"] for name in only or key_names(database)])
    while True:
        step["tasks"], pages = tasks.take(max(1, _TASKS * step["budget"] // STEP_BYTES)), copy.pages()
        if not (text := database.run("copy_step", json.dumps(step, ensure_ascii=False).encode(_BYTES))):
            return False
        reply = json.loads(text.decode(_BYTES))
        for finding in reply["found"]:
            copy.apply(*finding)
        tasks.add(reply["left"])
        if not tasks.waiting and reply["current"]:
            return bool(reply["after"] != start or reply["markers"] == markers)
        rereads += (copy.pages() - pages) * 4096 < len(text) / 4
        if rereads > _PATIENCE:
            step["budget"], rereads = 2 * step["budget"], 0
        step |= {"after": reply["after"], "places": reply["places"] or {}}


class _Tasks:
    """The queue of keys to read. A key that keeps changing is queued only once."""

    def __init__(self) -> None:
        self.waiting: dict[object, list[Any]] = {}
        self._numbers = count()

    def add(self, tasks: list[list[Any]]) -> None:
        for task in tasks:
            self.waiting[tuple(task) if isinstance(task[1], str) else next(self._numbers)] = task

    def take(self, most: int) -> list[list[Any]]:
        return [self.waiting.pop(name) for name in list(islice(self.waiting, most))]
