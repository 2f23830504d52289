"""One namespace of one Redis: its keys, its scripts, its clock and its errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any

import redis

from slicewright.model.booking import SECOND
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.settings import Settings
from slicewright.store.address import SOCKET_SECONDS, Address

FORMAT = 1  # The version of what is stored. Raise it, with a migration, when a key changes its meaning.


class Database:
    def __init__(self, settings: Settings, timeout: float = SOCKET_SECONDS) -> None:
        self.settings = settings
        self.address = Address.parse(settings.redis_url.get_secret_value())
        self.prefix = f"slicewright:{settings.namespace}:"
        self._redis = self.address.client(timeout)
        self._scripts: dict[tuple[str, bool], Any] = {}

    def key(self, name: str) -> str:
        return self.prefix + name

    @contextmanager
    def client(self) -> Iterator[Any]:
        """The redis-py client, which answers in bytes. Its errors leave the block as UnavailableError."""
        try:
            yield self._redis
        except redis.OutOfMemoryError:
            raise UnavailableError("Redis is out of memory; nothing was stored", code="store_full") from None
        except redis.AuthenticationError:
            raise UnavailableError(f"Redis at {self.address} refused the user name or password") from None
        except (redis.RedisError, OSError) as error:
            cause = str(error).partition("\n")[0].partition(" : <")[0][:200]
            raise UnavailableError(f"Redis at {self.address} is unavailable: {cause}") from None

    def run(self, script: str, *arguments: str | bytes | float, when_full: bool = False) -> Any:
        """Run `lua/<script>.lua` atomically, after `lua/prelude.lua`. `arguments` are its ARGV.

        A full Redis refuses a script before its first line, unless `when_full` lets it through. So running out of
        memory never leaves half a change behind.
        """
        if (script, when_full) not in self._scripts:
            header = "#!lua flags=allow-oom" if when_full else "#!lua"
            self._scripts[script, when_full] = self._redis.register_script(f"{header}\n{_lua('prelude')}{_lua(script)}")
        with self.client():
            return self._scripts[script, when_full]([self.prefix], arguments)

    def read(self, *commands: tuple[str | bytes | int, ...]) -> list[Any]:
        """The raw replies to (command, key's name, arguments…), at one instant. A full Redis would refuse MULTI."""
        arguments = (part for command in commands for part in (len(command), *command))
        return list(self.run("read", *arguments, when_full=True))

    def now(self) -> int:
        """Epoch microseconds on the server's clock, which every host shares."""
        with self.client() as client:
            seconds, microseconds = client.time()
        return int(seconds * SECOND + microseconds)

    def check_format(self) -> None:
        """Refuse data from a newer release. An empty namespace is stamped by its first commit."""
        with self.client() as client:
            require_format(int(client.get(self.key("format")) or FORMAT))

    def warnings(self) -> list[str]:
        """Server settings under which acknowledged work could be lost."""
        with self.client() as client:
            info = client.info()
            try:
                sync = client.config_get("appendfsync").get("appendfsync")
            except redis.ResponseError:  # Hosted servers often hide CONFIG.
                sync = "unknown"
        found = []
        if not info.get("aof_enabled"):
            found.append("Redis is not durable: a restart loses acknowledged requests. Set appendonly yes.")
        elif sync != "always":
            found.append(f"Redis is not fully durable: appendfsync is {sync}. Set appendfsync always.")
        if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
            found.append(f"Redis may evict keys: maxmemory-policy is {policy}. Set it to noeviction.")
        return found

    def close(self) -> None:
        self._redis.close()


def pairs(reply: list[bytes]) -> dict[str, bytes]:
    """A raw reply of alternating names and values."""
    return {name.decode(): value for name, value in zip(reply[::2], reply[1::2], strict=True)}


def require_format(version: int) -> None:
    if version > FORMAT:
        message = f"the stored data has format {version}, and this release reads up to {FORMAT}; upgrade Slicewright"
        raise SlicewrightError(message, code="format_too_new", status=503)


@cache
def _lua(name: str) -> str:
    return (files(__package__) / "lua" / f"{name}.lua").read_text(encoding="utf-8")
