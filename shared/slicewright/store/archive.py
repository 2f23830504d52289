"""Exports a namespace as JSON Lines and restores it. The archive holds values, so it suits both Redis and Valkey.

A restore loads the archive under temporary keys in short steps, then swaps them in atomically.
"""

import base64
import hashlib
import json
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import redis

from slicewright.model.errors import ConflictError, InputError, UnavailableError
from slicewright.model.webhooks import masked
from slicewright.store import permissions
from slicewright.store.database import FORMAT, Database, require_format
from slicewright.store.point_in_time import MARKERS, Copy, copy_of, key_names, stream_entry
from slicewright.store.webhooks import CREDENTIALS

_WRITERS = {"string": "SET", "hash": "HSET", "set": "SADD", "list": "RPUSH", "zset": "ZADD", "stream": "XADD"}
_KIND = "slicewright-export"
Row = tuple[str, str, list[str | bytes]]  # A command, its key's name and its arguments.
Tell = Callable[[str], None]
_ASIDE = "live:restore:"
_STEP_BYTES = 1 << 18
# The hashes whose values may hold a CAMARA order, and where. Its sink's URL may have a password or a token.
_ORDERS = {"slices": ("origin", "body"), "jobs": ("origin", "body"), "webhooks": ("sink", "data")}


def export(database: Database, *, secrets: bool = True) -> Iterator[str]:
    """Returns the lines of a point-in-time archive. Redis is read before this returns."""
    return _lines(copy_of(database), secrets)


def _lines(copy: Copy, secrets: bool) -> Iterator[str]:
    digest = hashlib.sha256()
    yield json.dumps({"kind": _KIND, "format": copy.format or FORMAT}) + "\n"
    for name, kind in sorted(copy.kinds.items()):
        for member, value in copy.items(name) if secrets or name != CREDENTIALS else ():
            if not secrets and name in _ORDERS and b'"sink"' in value:
                value = _without_sink_secrets(value, *_ORDERS[name])
            line = json.dumps([name, kind, *map(_encode, _arguments(kind, member, value))])
            digest.update(line.encode())
            yield line + "\n"
    yield json.dumps({"sha256": digest.hexdigest()}) + "\n"


def _without_sink_secrets(text: bytes, outer: str, inner: str) -> bytes:
    with suppress(ValueError, LookupError, TypeError):
        value = json.loads(text)
        value[outer][inner]["sink"] = masked(str(value[outer][inner]["sink"]))
        return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()
    return text


def _arguments(kind: str, member: bytes, value: bytes) -> list[bytes]:
    """Returns the arguments of the Redis command that would write this item."""
    if kind == "stream":
        return stream_entry(value)
    if kind == "zset":
        return [b"%.17g" % float(value), member]
    return [member, value] if kind == "hash" else [member if kind == "set" else value]


def _encode(value: bytes) -> str | dict[str, str]:
    try:
        if b"\0" not in value:
            return value.decode()
    except UnicodeDecodeError:
        pass
    return {"base64": base64.b64encode(value).decode()}


def restore(
    database: Database, text: str | Iterable[str], source: str, *, replace: bool = False, tell: Tell = lambda _: None
) -> int:
    """Write an archive, whole or as its lines, into the namespace: all or nothing. Returns the number of keys.

    `tell` hears what became of entries in the inbox.
    """
    _, rows = read(text.split("\n") if isinstance(text, str) else text, source)
    return _load(database, rows, tell, replace=replace)


def read(text: Iterable[str], source: str) -> tuple[int, Iterator[Row]]:
    """An archive's format and its rows. Damage may be raised as late as after the last row."""
    lines = filter(None, map(str.strip, text))
    try:
        header = json.loads(next(lines, ""))
        if header["kind"] != _KIND:
            raise ValueError
        require_format(version := int(header["format"]))
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{source}: line 1: this is not the output of `slicewright export`") from None
    return version, _rows(lines, source)


def _rows(lines: Iterator[str], source: str) -> Iterator[Row]:
    digest, line = hashlib.sha256(), next(lines, "")
    damaged = InputError(f"{source}: the checksum does not match, so the file was cut short or edited")
    for following in lines:
        try:
            name, kind, *row = json.loads(line)
            arguments = [value if isinstance(value, str) else base64.b64decode(value["base64"]) for value in row]
            digest.update(line.encode())
            command = _WRITERS[kind]
            _check(name, kind, arguments)
        except (ValueError, LookupError, TypeError, RecursionError):
            raise damaged from None
        yield command, name, arguments
        line = following
    if line != json.dumps({"sha256": digest.hexdigest()}):
        raise damaged


def _check(name: object, kind: str, arguments: list[str | bytes]) -> None:
    """Rejects a malformed line before it reaches Redis, since the checksum is only known at the end of the file."""
    sizes = {"hash": 2, "zset": 2, "stream": max(3, len(arguments) | 1)}
    if not isinstance(name, str) or len(arguments) != sizes.get(kind, 1):
        raise ValueError
    if kind == "zset":
        float(arguments[0])


def _load(database: Database, rows: Iterator[Row], tell: Tell, *, replace: bool) -> int:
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
        if not (inbox := database.run("restore", json.dumps(swap), when_full=True)):
            raise ConflictError("the namespace changed during the restore; stop the service first")
    finally:
        with suppress(UnavailableError):
            _discard(database, aside)
    for count, fate in zip(inbox, ("were discarded", "came with the export, and will be taken"), strict=True):
        if count:
            tell(f"Entries in the inbox that {fate}: {count:,}.")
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
