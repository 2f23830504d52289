"""A namespace as JSON Lines, and back. The archive is logical, so it moves between Redis and Valkey."""

import base64
import hashlib
import json
from collections.abc import Iterator
from typing import Any

import redis

from slicewright.model.errors import ConflictError, InputError
from slicewright.store.database import FORMAT, Database, require_format

_WRITERS = {"string": "SET", "hash": "HSET", "set": "SADD", "list": "RPUSH", "zset": "ZADD", "stream": "XADD"}
_KIND = "slicewright-export"


def export(database: Database) -> Iterator[str]:
    """The lines of an archive of one instant. Redis is read before this returns."""
    database.check_format()
    return _lines(sorted(database.run("export", when_full=True)))


def _lines(keys: list[Any]) -> Iterator[str]:
    digest = hashlib.sha256()
    yield json.dumps({"kind": _KIND, "format": FORMAT}) + "\n"
    for name, kind, content in keys:
        for row in _rows(kind.decode(), content):
            line = json.dumps([name.decode(), kind.decode(), *map(_encode, row)])
            digest.update(line.encode())
            yield line + "\n"
    yield json.dumps({"sha256": digest.hexdigest()}) + "\n"


def _rows(kind: str, content: Any) -> list[Any]:
    """The arguments of the commands that would write `content`, in a stable order."""
    if kind == "string":
        return [[content]]
    if kind == "stream":
        return [[entry, *fields] for entry, fields in content]
    if kind == "hash":
        return sorted(zip(content[::2], content[1::2], strict=True))
    if kind == "zset":
        return [[b"%.17g" % float(score), member] for member, score in zip(content[::2], content[1::2], strict=True)]
    return [[item] for item in (sorted(content) if kind == "set" else content)]


def _encode(value: bytes) -> str | dict[str, str]:
    try:
        if b"\0" not in value:
            return value.decode()
    except UnicodeDecodeError:
        pass
    return {"base64": base64.b64encode(value).decode()}


def restore(database: Database, text: str, source: str, *, replace: bool = False) -> int:
    """Write an archive into the namespace, all or nothing. Returns the number of keys."""
    commands = _commands(text, source)
    with database.client() as client, client.pipeline() as pipeline:
        pipeline.watch(database.key("events:last"))
        keys = client.keys(database.key("*"))
        lasting = [key for key in keys if not key.startswith(database.key("live:").encode())]
        if lasting and not replace:
            name = database.settings.namespace
            raise ConflictError(f"the namespace {name!r} holds data; restore into an empty one, or pass --replace")
        pipeline.multi()
        for key in lasting:
            pipeline.unlink(key)
        for command, name, *arguments in commands:
            pipeline.execute_command(command, database.key(name), *arguments)
        try:
            pipeline.execute()
        except redis.WatchError:
            raise ConflictError("the namespace changed during the restore; stop the service first") from None
    return len({command[1] for command in commands})


def _commands(text: str, source: str) -> list[list[Any]]:
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    try:
        header = json.loads(lines[0])
        if header["kind"] != _KIND:
            raise ValueError
        require_format(int(header["format"]))
    except (ValueError, LookupError, TypeError, OverflowError):
        raise InputError(f"{source}: line 1: this is not the output of `slicewright export`") from None
    if lines[-1] != json.dumps({"sha256": hashlib.sha256("".join(lines[1:-1]).encode()).hexdigest()}):
        raise InputError(f"{source}: the checksum does not match, so the file was cut short or edited")
    return [
        [
            _WRITERS[kind],
            name,
            *(value if isinstance(value, str) else base64.b64decode(value["base64"]) for value in row),
        ]
        for name, kind, *row in map(json.loads, lines[1:-1])
    ]
