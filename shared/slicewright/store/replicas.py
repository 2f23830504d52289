"""Waits until Redis's replicas have whatever a connection has just written or read."""

import threading
from typing import Any

import redis

from slicewright.model.errors import UnavailableError

WAIT_MS = 2000  # Below every socket timeout.
_MARK = "#!lua flags=allow-oom\nreturn redis.call('SET', KEYS[1], '')"


class Replicas:
    """Reads wait too: a plan or an event that a caller has been shown must survive a failover."""

    def __init__(self, count: int, prefix: str) -> None:
        self._count, self._prefix = count, prefix
        self._confirmed: bytes | None = None  # An entry of the journal that the replicas are known to have.
        self._failing = False
        self._retry = threading.Lock()

    def confirm(self, client: Any) -> None:
        """Waits for the replicas. Pass the connection that was used: after a failover, another may reach other data."""
        last = client.get(f"{self._prefix}live:journal:last")
        if last == self._confirmed:
            return
        if not self._failing:
            self._wait(client)
        elif self._retry.acquire(blocking=False):  # While replicas are missing, one thread waits and the rest fail.
            try:
                self._wait(client)
            finally:
                self._retry.release()
        else:
            raise self._unconfirmed()
        self._confirmed = last

    def _wait(self, client: Any) -> None:
        try:
            # WAIT covers only this connection's writes, so make one. As a script, it works even when Redis is full.
            client.register_script(_MARK)([f"{self._prefix}live:confirm"])
            failed = client.wait(self._count, WAIT_MS) < self._count
        except redis.ResponseError:  # It refuses writes.
            failed = True
        self._failing = failed
        if failed:
            raise self._unconfirmed()

    def _unconfirmed(self) -> UnavailableError:
        return UnavailableError(
            f"the latest changes have not reached {self._count} of Redis's replicas; "
            "this call may or may not have taken effect, so repeat it",
            code="not_replicated",
        )
