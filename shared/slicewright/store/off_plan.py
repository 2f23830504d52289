"""Which slices the agents find off their plans. A report lapses unless it is repeated, as an agent may be gone."""

from collections import defaultdict
from collections.abc import Iterable

from slicewright.model.clock import SECOND
from slicewright.store.database import Database

_LIFETIME_SECONDS = 300


def nodes_by_slice(database: Database) -> dict[str, list[str]]:
    found = defaultdict[str, list[str]](list)
    for member in database.read(("ZRANGEBYSCORE", "live:off_plan", database.now() // SECOND, "+inf"))[0]:
        name, node = member.decode().split("\t")
        found[name].append(node)
    return dict(found)


def note(database: Database, node: str, off: Iterable[str], back: Iterable[str]) -> None:
    now, key = database.now() // SECOND, database.key("live:off_plan")
    with database.client() as client:
        client.zremrangebyscore(key, 0, now)
        if gone := [f"{name}\t{node}" for name in back]:
            client.zrem(key, *gone)
        if until := {f"{name}\t{node}": now + _LIFETIME_SECONDS for name in off}:
            client.zadd(key, until)
