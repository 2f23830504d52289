"""Restores an archive: loads it under temporary keys in short steps, then swaps them in atomically."""

import json
import secrets
from collections.abc import Iterator
from contextlib import suppress

import redis

from slicewright.model.errors import ConflictError, UnavailableError
from slicewright.store import permissions
from slicewright.store.database import Database
from slicewright.store.point_in_time import MARKERS, key_names

Row = tuple[str, str, list[str | bytes]]  # A command, its key's name and its arguments.
_ASIDE = "live:restore:"
_STEP_BYTES = 1 << 18


def load(database: Database, rows: Iterator[Row], *, replace: bool) -> int:
    """Replaces the namespace with `rows`, or changes nothing if they raise. Returns the number of keys."""
    if denied := database.denied(permissions.for_backups(database.prefix)):
        raise permissions.ForbiddenError(f"the Redis user may not run {', '.join(denied)}, which a restore needs")
    _replaced(database, replace)
    aside = f"{_ASIDE}{secrets.token_hex(8)}:"
    database.write("SET", "live:restore", aside)  # A later restore overwrites this, and ours then fails.
    _discard(database, _ASIDE)  # What a killed restore has left.
    try:
        new = _write(database, aside, rows)
        guards = ("live:journal:last", *MARKERS)
        seen = database.read(*(("GET", name) for name in guards))
        swap = {
            "unchanged": {name: (value or b"").decode() for name, value in zip(guards, seen, strict=True)},
            "old": _replaced(database, replace),
            "new": sorted(new),
            "aside": aside,
            "mark": secrets.randbits(30),
        }
        if not database.run("restore", json.dumps(swap), when_full=True):
            raise ConflictError("the namespace changed during the restore; stop the service first")
    finally:
        with suppress(UnavailableError):
            _discard(database, aside)
    database.await_replicas()
    return len(new)


def _replaced(database: Database, replace: bool) -> list[str]:
    if (names := key_names(database)) and not replace:
        name = database.settings.namespace
        raise ConflictError(f"the namespace {name!r} holds data; restore into an empty one, or pass --replace")
    return names


def _discard(database: Database, prefix: str) -> None:
    names = key_names(database, prefix)
    with database.client() as client:
        for first in range(0, len(names), 500):
            client.unlink(*map(database.key, names[first : first + 500]))


def _write(database: Database, aside: str, rows: Iterator[Row]) -> set[str]:
    names: set[str] = set()
    commands: list[list[str | bytes]] = []
    size = 0
    with database.client() as client, client.pipeline(transaction=False) as pipeline:

        def send() -> None:
            for command in commands:
                pipeline.execute_command(*command)
            try:
                pipeline.execute()
            except (redis.ResponseError, UnicodeError):
                for _ in rows:  # If the file is damaged, that is the cause to report.
                    pass
                raise
            commands.clear()

        for command, name, arguments in rows:
            names.add(name)
            head: list[str | bytes] = [command, database.key(aside + name)]
            if commands and commands[-1][:2] == head and command not in ("SET", "XADD"):
                commands[-1] += arguments
            else:
                commands.append(head + arguments)
            size += 100 + sum(map(len, arguments))
            if size > _STEP_BYTES:
                size = 0
                send()
        send()
    return names
