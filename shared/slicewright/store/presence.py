"""Which workers are alive, and how many Celery tasks wait for them."""

from slicewright.model.errors import UnavailableError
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
