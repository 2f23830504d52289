"""Stores that read each thing once, for the entries of one commit. A round trip costs more than checking an entry."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from slicewright.model.errors import ConflictError
from slicewright.model.tenants import Tenant
from slicewright.store.catalog import Catalog
from slicewright.store.database import Database
from slicewright.store.slices import Arrival, SliceStore, Stored
from slicewright.store.tenants import TenantStore


class RememberedSlices(SliceStore):
    """Reads `ids` together, at once."""

    def __init__(self, database: Database, ids: set[str]) -> None:
        super().__init__(database)
        self._ids, self._arrival = ids, None
        with suppress(ConflictError):  # A damaged record. Read singly, it fails only the entry that names it.
            self._arrival = super().arrive(*ids) if ids else None

    def arrive(self, *ids: str) -> Arrival:
        if self._arrival is None or not self._ids.issuperset(ids):
            return super().arrive(*ids)
        return self._arrival._replace(found={name: stored for name in ids if (stored := self._arrival.found.get(name))})

    def many(self, ids: Sequence[str], known: Iterable[Stored] = ()) -> list[Stored]:
        if self._arrival is None or not self._ids.issuperset(ids):
            return super().many(ids, known)
        return list(self.arrive(*ids).found.values())


class RememberedCatalog(Catalog):
    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self._templates: dict[bool, dict[str, dict[str, Any]]] = {}

    def templates(self, *, format_1: bool = False) -> dict[str, dict[str, Any]]:
        if format_1 not in self._templates:
            self._templates[format_1] = super().templates(format_1=format_1)
        return self._templates[format_1]


class RememberedTenants(TenantStore):
    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self._tenants: dict[str, Tenant | None] = {}

    def get(self, name: str) -> Tenant | None:
        if name not in self._tenants:
            self._tenants[name] = super().get(name)
        return self._tenants[name]
