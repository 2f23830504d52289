"""Reading the topology and the ledger, whole or as the changes since the last look."""

import json
from collections import Counter
from typing import NamedTuple

from slicewright.model.booking import Booking, Slot
from slicewright.model.events import Actor
from slicewright.store import layout
from slicewright.store.database import Database, pairs, require_format
from slicewright.store.transaction import Basis

NOTHING = Basis(topology="", background="", revision=0, mark="")


class Update(NamedTuple):
    basis: Basis
    topology: bytes | None  # Only when it changed.
    booking: Booking
    whole: bool  # Whether `booking` is the ledger itself rather than what to add to it.
    now: int


def read_update(database: Database, since: Basis) -> Update:
    version, topology, background, revision, mark, time, owed, due, text, ledger, changes = database.run(
        "view", since.topology, since.revision, since.mark, when_full=True
    )
    require_format(int(version))
    booking: Counter[Slot] = Counter()
    for field, amount in pairs(ledger or []).items():
        booking[layout.field_slot(field)] = int(amount)
    for _, (_, _, _, deltas) in changes:
        for field, amount in json.loads(deltas):
            booking[layout.field_slot(field)] += int(amount)
    basis = Basis(topology.decode(), background.decode(), int(revision), mark.decode(), owed.decode(), bool(due))
    return Update(basis, text, dict(booking), ledger is not None, database.now(time))


def shrunk_resources(database: Database) -> set[str]:
    """Those that lost capacity since the last repair."""
    with database.client() as client:
        return {key.decode() for key in client.smembers(database.key("topology:shrunk"))}


def repair_actor(database: Database) -> Actor | None:
    """Who made the repair due. None if the clock did, or if it answers the changes of several."""
    (texts,) = database.read(("SMEMBERS", "topology:actors"))
    return Actor.model_validate_json(texts[0]) if len(texts) == 1 and texts[0] else None


def repaired_at(database: Database) -> int:
    """When all plans last suited the topology; 0 while a repair is due."""
    with database.client() as client:
        return int(client.get(database.key("topology:repaired")) or 0)


def announced_impacted(database: Database) -> set[str]:
    with database.client() as client:
        return {key.decode() for key in client.smembers(database.key("impacted"))}


def read_counters(database: Database) -> dict[str, int]:
    with database.client() as client:
        return {name.decode(): int(value) for name, value in client.hgetall(database.key("counters")).items()}
