"""The connection to one namespace in Redis: key names, Lua scripts, the server's clock and error handling."""

import json
import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.resources import files
from typing import Any

import redis

from slicewright.logs import log
from slicewright.model.clock import SECOND
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.settings import Settings
from slicewright.store import permissions
from slicewright.store.address import SOCKET_SECONDS, Address
from slicewright.store.replicas import Replicas

FORMAT = 2  # The version of what is stored. Raise it, with a migration, when a key changes its meaning.


_READERS = {
    "arrive",
    "copy_step",
    "denied",
    "health",
    "inbox_state",
    "read",
    "strays_present",
    "view",
    "waiting",
    "events_after",
}  # Scripts that also run while Redis refuses writes.
_REFUSALS = {
    "read only replica": "it is a replica",
    "now a slave": "it is a replica",
    "NOREPLICAS": "it has fewer replicas than min-replicas-to-write",
    "MISCONF": "it cannot save to its disk",
}
_LOG_SECONDS = 10
_confirming = ContextVar("confirming", default=True)


class ReadOnlyError(UnavailableError):
    """Redis answers, but takes no writes."""


class OldServerError(UnavailableError):
    """Redis is too old for the scripts. Waiting does not help."""


class Database:
    def __init__(self, settings: Settings, timeout: float = SOCKET_SECONDS, *, public: bool = False) -> None:
        """`public` is for serving HTTP callers: calls wait for replicas, and errors do not reveal Redis's address."""
        self.settings = settings
        self.address = Address.parse(settings.redis_url.get_secret_value())
        self.prefix = f"slicewright:{settings.namespace}:"
        self._redis: Any = self.address.client(timeout)
        self._scripts: dict[tuple[str, bool], Any] = {}
        self._public, self._log_at, self._permitted = public, 0.0, False
        self._closed = False
        self._replicas = Replicas(settings.wait_replicas, self.prefix) if public and settings.wait_replicas else None

    def key(self, name: str) -> str:
        return self.prefix + name

    @contextmanager
    def client(self, *, confirm: bool = True) -> Iterator[Any]:
        """The redis-py client, which answers in bytes. Its errors leave the block as UnavailableError.

        Write keys outside `live:` only through `run` or `write`, so that the journal records every change.
        """
        try:
            if self._replicas and confirm and _confirming.get():
                with self._redis.client() as connection:
                    yield connection
                    self._replicas.confirm(connection)
            else:
                yield self._redis
        except (redis.RedisError, OSError) as error:
            raise self._unavailable(error) from None

    @contextmanager
    def unconfirmed(self) -> Iterator[None]:
        """Skips waiting for replicas inside the block. Monitoring and exports must work while replicas are down."""
        token = _confirming.set(False)
        try:
            yield
        finally:
            _confirming.reset(token)

    def await_replicas(self) -> None:
        """Waits until the replicas have all writes so far. A `public` database does this on every call."""
        if count := self.settings.wait_replicas:
            with self.client(confirm=False) as client, client.client() as connection:
                Replicas(count, self.prefix).confirm(connection)

    def _unavailable(self, error: Exception) -> UnavailableError:
        if isinstance(error, redis.OutOfMemoryError):
            return UnavailableError("Redis is out of memory; nothing was stored", code="store_full")
        cause = str(error).partition("\n")[0].partition(" : <")[0][:200]
        name = "Redis" if self._public else f"Redis at {self.address}"
        if why := next((why for sign, why in _REFUSALS.items() if sign in cause), None):
            return ReadOnlyError(f"{name} refuses writes: {why}")
        if "unexpected symbol near '#'" in cause:  # At a script's first line. This works where INFO is hidden.
            advice = "Slicewright needs Redis 7.0 or later, or Valkey"
            return OldServerError(self._told(f"Redis at {self.address} is too old: {advice}"))
        if isinstance(error, redis.AuthenticationError):
            return UnavailableError(f"{name} refused the user name or password")
        if isinstance(error, redis.exceptions.NoPermissionError):
            return self._forbidden(cause)
        return UnavailableError(self._told(f"Redis at {self.address} is unavailable: {cause}"))

    def _forbidden(self, cause: str) -> UnavailableError:
        advice = f"the least ACL is: {permissions.least_acl(self.prefix)}"
        return permissions.ForbiddenError(self._told(f"Redis at {self.address} restricts its user: {cause}; {advice}"))

    def _told(self, detail: str) -> str:
        if not self._public:
            return detail
        if time.monotonic() >= self._log_at and not self._closed:
            self._log_at = time.monotonic() + _LOG_SECONDS
            log("store.unreachable", logging.WARNING, cause=detail)
        return "Redis is unavailable; the service's log says why"

    def run(self, script: str, *arguments: str | bytes | float, when_full: bool = False) -> Any:
        """Run `lua/<script>.lua` atomically, after `lua/prelude.lua`. `arguments` are its ARGV.

        A full Redis refuses a script that writes before its first line, unless `when_full` lets it through. So running
        out of memory never leaves half a change behind.
        """
        if (script, when_full) not in self._scripts:
            if script not in _READERS:
                self.require_permissions()
            self._scripts[script, when_full] = self._redis.register_script(_source(script, when_full))
        registered = self._scripts[script, when_full]
        with self.client() as client:
            if client is self._redis:
                with suppress(redis.exceptions.NoScriptError):
                    return self._send("EVALSHA", registered.sha, 1, self.prefix, *arguments)
            return registered([self.prefix], arguments, client)

    def _send(self, *command: str | bytes | float) -> Any:
        """Straight on a pooled connection. The client's own layers for retries and metrics would double its cost."""
        pool = self._redis.connection_pool
        connection = pool.get_connection()
        try:
            connection.send_command(*command)
            return connection.read_response()
        finally:
            pool.release(connection)

    def write(self, command: str, name: str, *arguments: str | bytes | float, when_full: bool = False) -> Any:
        """Runs one Redis command on the key `name`, and records the change in the journal."""
        return self.run("write", command, name, *arguments, when_full=when_full)

    def denied(self, lines: list[permissions.Line]) -> list[str]:
        """The commands among `lines` that the Redis user may not run."""
        with self.unconfirmed():
            return [lines[at][0] for at in self.run("denied", json.dumps(lines))]

    def require_permissions(self) -> None:
        """Raises unless the Redis user may run every command needed. A script that is denied one stops halfway."""
        if not self._permitted:
            if denied := self.denied(permissions.for_service(self.prefix, replicas=self.settings.wait_replicas > 0)):
                raise self._forbidden(f"it may not run {', '.join(denied)}")
            self._permitted = True

    def read(self, *commands: tuple[str | bytes | int, ...]) -> list[Any]:
        """Runs reads, each (command, key name, arguments…), atomically. A script, as a full Redis refuses MULTI."""
        arguments = (part for command in commands for part in (len(command), *command))
        return list(self.run("read", *arguments))

    def now(self, reading: Any = None) -> int:
        """Returns Redis's time in epoch microseconds, the same for all hosts. `reading` may give a reply to TIME."""
        if reading is None:
            with self.client(confirm=False) as client:
                reading = client.time()
        return int(reading[0]) * SECOND + int(reading[1])

    def check_format(self) -> None:
        """Raises if the data was written by a newer release. An empty namespace gets its format at the first commit."""
        with self.client() as client:
            require_format(int(client.get(self.key("format")) or FORMAT))

    def close(self) -> None:
        self._closed = True  # Errors in other threads are expected from now on, and are not logged.
        self._redis.close()


def pairs(reply: list[bytes]) -> dict[str, bytes]:
    """Converts a Redis reply of alternating names and values to a dict."""
    return {name.decode(): value for name, value in zip(reply[::2], reply[1::2], strict=True)}


def require_format(version: int) -> None:
    if version > FORMAT:
        message = f"the stored data has format {version}, and this release reads up to {FORMAT}; upgrade Slicewright"
        raise SlicewrightError(message, code="format_too_new", status=503)


def _source(script: str, when_full: bool) -> str:
    if script in _READERS:
        return f"#!lua flags=no-writes\n{_lua('prelude')}{_lua(script)}"
    header = "#!lua flags=allow-oom" if when_full else "#!lua"
    return f"{header}\n{_lua('prelude')}{_lua('journal')}return journaled((function()\n{_lua(script)}\nend)())"


@cache
def _lua(name: str) -> str:
    text = (files(__package__) / "lua" / f"{name}.lua").read_text(encoding="utf-8")
    return re.sub(r"(?m)^-- include (\w+)$", lambda line: _lua(line[1]), text)
