"""Health checks: which workers are alive, whether Celery delivers, and whether Redis is writable and safely set up."""

from collections.abc import Callable, Iterator
from typing import Any

import redis

from slicewright.model.errors import UnavailableError
from slicewright.store import permissions
from slicewright.store.database import Database, ReadOnlyError, require_format

SWEEP_SECONDS = 1.0
SILENCE_SECONDS = 3.0  # Without a sweep for this long, Celery counts as out of order.
_LIFETIME_MS = 6000


def announce(database: Database, worker: str) -> bool:
    """Records a heartbeat of `worker`, named `<name>/<processes>`. Returns True if it should start the next sweep."""
    return bool(database.run("presence", worker, _LIFETIME_MS, round(SWEEP_SECONDS * 900), when_full=True))


def leave(database: Database, worker: str) -> None:
    with database.client() as client:
        client.zrem(database.key("live:workers"), worker)


def workers(database: Database) -> int:
    return int(database.run("health")[2])


def write_refusal(database: Database) -> UnavailableError | None:
    """Returns the error that a write would get now because Redis is full or read-only, or else None."""
    try:
        database.run("write")
    except UnavailableError as error:
        if error.code != "store_full" and not isinstance(error, ReadOnlyError):
            raise
        return error
    return None


def require_ready(database: Database) -> None:
    """Raise unless a request submitted now would be stored and decided."""
    database.run("write")
    version, has_topology, alive = database.run("health")
    require_format(int(version))
    if not has_topology:
        raise no_topology()
    if not alive:
        raise UnavailableError("no worker is running; start one with `slicewright worker`", code="no_workers")


def no_topology() -> UnavailableError:
    return UnavailableError("there is no topology yet; load one with `slicewright topology apply`", code="no_topology")


def broker_prefix(database: Database) -> str:
    return database.key("live:celery:")


def note_delivery(database: Database) -> None:
    database.run("live", "SET", "heard", 1, "PX", round(SILENCE_SECONDS * 1000), when_full=True)


def celery_delivers(database: Database) -> bool:
    with database.client() as client:
        return bool(0 < client.pttl(database.key("live:heard")) <= SILENCE_SECONDS * 1000)  # More after a clock step.


def tasks_waiting(database: Database, queue: str) -> int:
    with database.client(confirm=False) as client:
        return int(client.llen(broker_prefix(database) + queue))


def first_in_a_minute(database: Database, name: str) -> bool:
    return bool(database.run("live", "SET", name, 1, "NX", "EX", 60, when_full=True))


def risks(database: Database) -> Iterator[str]:
    """Yields a warning for each setting that could lose acknowledged work. Hidden settings are assumed safe."""
    with database.client() as client:
        info = _unless_hidden(client.info)
        config = _unless_hidden(lambda: client.config_get("appendonly", "appendfsync", "maxmemory-policy"))
    if info.get("aof_enabled") == 0 or config.get("appendonly") == "no":
        yield "Redis is not durable: a restart loses acknowledged requests. Set appendonly yes."
    elif (sync := config.get("appendfsync", "always")) != "always":
        yield f"Redis is not fully durable: appendfsync is {sync}. Set appendfsync always."
    if (policy := info.get("maxmemory_policy") or config.get("maxmemory-policy", "noeviction")) != "noeviction":
        yield f"Redis may evict keys: maxmemory-policy is {policy}. Set it to noeviction."


def restrictions(database: Database) -> Iterator[str]:
    """Yields a warning for each optional permission that the Redis user lacks."""
    if database.denied(permissions.for_notices(database.prefix)):
        yield (
            f"The Redis user may not use the channel {database.prefix}commits, so answers and events come up to a "
            f"second late. Allow &{database.prefix}commits +publish +subscribe +unsubscribe."
        )
    if denied := database.denied(permissions.for_backups(database.prefix)):
        yield f"The Redis user may not run {', '.join(denied)}, which export, audit and restore need."


def _unless_hidden(ask: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    try:
        return ask()
    except redis.ResponseError:  # Forbidden by an ACL, or renamed by a host.
        return {}
