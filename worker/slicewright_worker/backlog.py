"""Keeps a process's `Backlog` in step with the store, and makes transactions of what it finds."""

import logging
import math
from collections.abc import Callable

from slicewright.logs import log
from slicewright.model.clock import SECOND
from slicewright.model.events import Actor
from slicewright.planning.backlog import Allowance, Backlog
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.service.policies import Terms
from slicewright.service.staging import stage
from slicewright.slices.lifecycle import Decide
from slicewright.slices.slice import Replanned
from slicewright.store.database import Database
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.tenants import TenantStore
from slicewright.store.transaction import Basis, Transaction

_AGAIN = 60 * SECOND  # Prices move, and so does the reserve for the coming hour.


class StoredBacklog(Backlog):
    def __init__(self, database: Database, progress: Callable[[], None]) -> None:
        self._database, self._slices = database, SliceStore(database)
        super().__init__(self._log_crash, progress)
        self.owed: dict[str, Stored] = {}  # In order of arrival.
        self._records: dict[str, Stored] = {}
        self._marks: set[str] = set()  # Those of `_waiting`.
        self._members: str | None = None
        self._era: object = None
        self._room: object = None
        self._freed: dict[str, bytes] = {}

    def update(self, snapshot: Snapshot, basis: Basis) -> None:
        """Reads only what the tokens in `basis` say has changed."""
        members, _, freed = basis.owed.partition(" ")
        if (era := (basis.topology, snapshot.now // _AGAIN)) != self._era:
            self.forget()
            self._era, self._members = era, None
            self._marks = {mark for mark in self._marks if _id(mark) in self._records}
        if members != self._members:
            self._read(anything=bool(basis.owed))
            self._members = members
        if basis.owed and (room := (freed, basis.background)) != self._room:
            before, self._freed = self._freed, TenantStore(self._database).freed() if self._records else {}
            self.reopen(tenant for tenant, token in self._freed.items() if token != before.get(tenant))
            self._room = room

    def heal(
        self, snapshot: Snapshot, options: Options, actor: Actor | None = None
    ) -> tuple[Transaction, Replanned] | None:
        if not (healed := self.heal_next(snapshot, options)):
            return None
        stage(transaction := Transaction(), self.owed[healed.slice.id], healed, snapshot.now, actor)
        return transaction, healed

    def admit(
        self, snapshot: Snapshot, terms: Terms, priority: float = -math.inf, effort: Allowance | None = None
    ) -> Transaction | None:
        if not (decided := self.admit_next(snapshot, terms.options_for, priority, effort)):
            return None
        stage(transaction := Transaction(), self._records[decided.id], Decide(decided), self._database.now())
        return transaction

    def _read(self, *, anything: bool) -> None:
        """A record does not change while it waits, so only new ones are fetched."""
        owed, marks = (self._slices.owed(self.owed.values()), self._slices.waiting()) if anything else ([], set())
        new = self._slices.many([_id(mark) for mark in marks - self._marks]) if anything else []
        self.owed = {stored.record.id: stored for stored in owed}
        self.set_owed([stored.record.slice for stored in owed])
        for name in map(_id, self._marks - marks):
            self._records.pop(name, None)
            self.remove(name)
        for stored in new:
            if stored.record.waiting and stored.record.id not in self._records:
                self._records[stored.record.id] = stored
                self.add(stored.record.slice, stored.record.arrival)
        self._marks = marks

    def _log_crash(self, slice_id: str) -> None:
        """A waiting request is read and tried again within a minute."""
        if self._records.pop(slice_id, None):
            log("slice.waiting_crashed", logging.ERROR, exc_info=True, slice=slice_id)
        else:
            log("slice.healing_crashed", logging.ERROR, exc_info=True, slice=slice_id)


def _id(mark: str) -> str:
    return mark.rpartition("\t")[2]
