"""Marks: tokens that change with the data that a policy judges by. A commit checks those that its decision saw."""

from typing import NamedTuple

from slicewright.store.database import Database


class Mark(NamedTuple):
    key: str  # Of a hash.
    field: str
    token: str = ""  # Empty while there is none.


PREFIXES = Mark("slices:marks", "prefixes")  # Changes whenever a slice gains a prefix.


def tenant_mark(name: str, token: str = "") -> Mark:
    return Mark("tenants:marks", name, token)


def live_prefixes(database: Database) -> tuple[list[tuple[str, str]], Mark]:
    """Each prefix of a live slice with the slice's id, and the mark at that instant."""
    token, members = database.read(("HGET", PREFIXES.key, PREFIXES.field), ("ZRANGE", "slices:prefixes", "0", "-1"))
    owners = [(prefix, owner) for prefix, owner in (member.decode().split("\t") for member in members)]
    return owners, PREFIXES._replace(token=(token or b"").decode())
