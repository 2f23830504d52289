"""Checks the Redis server's configuration and ACL, for warnings at start-up."""

from collections.abc import Callable, Iterator
from typing import Any

import redis

from slicewright.store import permissions
from slicewright.store.database import Database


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
