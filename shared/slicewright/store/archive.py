"""Exports a namespace as JSON Lines and restores it. The archive holds values, so it suits both Redis and Valkey."""

import base64
import hashlib
import json
from collections.abc import Iterable, Iterator

from slicewright.model.errors import InputError
from slicewright.store.database import FORMAT, Database, require_format
from slicewright.store.point_in_time import Copy, copy_of, stream_entry
from slicewright.store.restore import Row, load
from slicewright.store.webhooks import CREDENTIALS

_WRITERS = {"string": "SET", "hash": "HSET", "set": "SADD", "list": "RPUSH", "zset": "ZADD", "stream": "XADD"}
_KIND = "slicewright-export"


def export(database: Database, *, secrets: bool = True) -> Iterator[str]:
    """Returns the lines of a point-in-time archive. Redis is read before this returns."""
    return _lines(copy_of(database), set() if secrets else {CREDENTIALS})


def _lines(copy: Copy, left_out: set[str]) -> Iterator[str]:
    digest = hashlib.sha256()
    yield json.dumps({"kind": _KIND, "format": copy.format or FORMAT}) + "\n"
    for name, kind in sorted(copy.kinds.items()):
        for member, value in () if name in left_out else copy.items(name):
            line = json.dumps([name, kind, *map(_encode, _arguments(kind, member, value))])
            digest.update(line.encode())
            yield line + "\n"
    yield json.dumps({"sha256": digest.hexdigest()}) + "\n"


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


def restore(database: Database, text: str | Iterable[str], source: str, *, replace: bool = False) -> int:
    """Write an archive, whole or as its lines, into the namespace: all or nothing. Returns the number of keys."""
    lines = filter(None, map(str.strip, text.split("\n") if isinstance(text, str) else text))
    try:
        header = json.loads(next(lines, ""))
        if header["kind"] != _KIND:
            raise ValueError
        require_format(int(header["format"]))
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{source}: line 1: this is not the output of `slicewright export`") from None
    return load(database, _rows(lines, source), replace=replace)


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
