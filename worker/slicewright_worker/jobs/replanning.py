"""Jobs that look after admitted slices and waiting requests: repair, relief, healing, and trying again."""

import logging
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from slicewright.logs import log
from slicewright.model import limits
from slicewright.model.booking import key_fields, total
from slicewright.model.clock import HOUR
from slicewright.model.jobs import ReplanningJob
from slicewright.model.plan import LIVE, Plan
from slicewright.model.replies import ChangeReport
from slicewright.model.topology import Topology
from slicewright.planning.backlog import HEALING_SHARE, Allowance
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.replanning.change import Change
from slicewright.planning.replanning.healing import best_place, heal_each, shape_of, waits_for_sites
from slicewright.planning.replanning.relief import relieve
from slicewright.planning.replanning.repair import repair
from slicewright.service.staging import stage
from slicewright.service.telemetry.reserves import ReservesReader
from slicewright.slices.effects import explained
from slicewright.slices.record import SliceRecord
from slicewright.slices.slice import Part, Replanned, Slice
from slicewright.store.ledger import repair_actor, repaired_at, shrunk_resources
from slicewright.store.slices import Stored
from slicewright.store.transaction import Transaction
from slicewright_worker.cycle import Context, Work

_RETRY_SECONDS, _RETRY_SHARE = 0.1, 0.1  # What one `retry` job may spend in vain, and their share of a process's time.
_SHORTEST_PAUSE = 0.25


class _Moves(Work):
    """Commits a planner's changes one by one. If one is refused, the rest are planned afresh."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._steps: Iterator[Transaction | None] | None = None
        self._proposed: Replanned | None = None
        self._transaction: Transaction | None = None
        self._before: dict[str, Plan] = {}  # Each slice of `done`, ahead of its first change.
        self.done: list[Replanned] = []
        self.actor = context.claim.job.actor

    @abstractmethod
    def steps(self) -> Iterator[Transaction | None]:
        """It goes on only after the last transaction was committed, and ends with one that finishes the job."""

    def propose(self) -> Transaction | None:
        self._steps, self._proposed = self._steps or self.steps(), None
        self._transaction = next(self._steps)
        return self._transaction

    def settled(self, *, committed: bool) -> None:
        self._steps = self._steps if committed else None
        if committed and self._proposed and self._transaction and (stored := self._transaction.writes[0][0]):
            self._note(self._proposed, stored.record.slice)

    def _note(self, change: Replanned, old: Slice) -> None:
        self._before.setdefault(old.id, old.plan)
        self.done.append(change)

    @abstractmethod
    def changes(self, snapshot: Snapshot, slices: Sequence[Slice]) -> Iterator[Replanned]: ...

    def moves(self) -> Iterator[Transaction]:
        context = self.context
        live = {stored.record.id: stored for stored in context.slices.with_status(*LIVE)}
        context.refresh()  # After the slices, so that one released meanwhile does not seem to crowd the others.
        self.basis = context.basis
        for change in self.changes(context.snapshot, [stored.record.slice for stored in live.values()]):
            transaction, self._proposed = Transaction(basis=self.basis), change
            record = stage(transaction, live[change.slice.id], change, context.database.now(), self.actor)
            yield transaction
            live[record.id] = Stored.of(record)

    def rehearsed(self, topology: dict[str, Any] | None, *, heals: bool) -> Snapshot:
        """Puts into `done` what would happen, on another topology if one is given. Returns the state after it."""
        context = self.context
        slices = {stored.record.id: stored.record.slice for stored in context.slices.with_status(*LIVE)}
        network, reserves, now = context.snapshot.network, context.snapshot.reserves, context.snapshot.now
        if topology:
            network = Network(Topology.model_validate(topology))
            reserves, _ = ReservesReader(context.database).read(network)
        after = Snapshot(network, reserves, Ledger(network, total(each.booking for each in slices.values())), now)

        def healings() -> Iterator[Replanned]:
            for change in heal_each(after, slices.values(), context.replanning, _log_crash) if heals else ():
                context.progress()
                if change and change.outcome == "healed":
                    yield change

        for change in chain(self.changes(after, list(slices.values())), healings()):
            after = after.minus(slices[change.slice.id].booking).plus(change.slice.booking)
            self._note(change, slices[change.slice.id])
            slices[change.slice.id] = change.slice
            context.progress()
        return after

    def report(self, **fields: Any) -> ChangeReport:
        """Each slice once, as it ended up, unless that is as it began."""
        last: dict[str, Replanned] = {}
        for change in self.done:
            if earlier := last.get(change.slice.id):
                lost = change.slice.reason and "degraded" in (earlier.outcome, change.outcome)
                change = Replanned(change.slice, "degraded" if lost else "moved", earlier.cause)
            last[change.slice.id] = change
        changes = (explained(each.rendered(), self._before[name]) for name, each in last.items())
        return ChangeReport(affected=tuple(filter(None, changes)), **fields)


class Repair(_Moves):
    standing = "ahead_of_backlog"

    def __init__(self, context: Context, job: ReplanningJob | None = None) -> None:
        super().__init__(context)
        self._trial = job if job and job.dry_run else None

    def changes(self, snapshot: Snapshot, slices: Sequence[Slice]) -> Iterator[Replanned]:
        self.shrunk = self._trial.shrunk if self._trial else shrunk_resources(self.context.database)
        self.actor = repair_actor(self.context.database)  # Not the job's: it may repair a later change too.
        return repair(snapshot, slices, self.shrunk, self.context.replanning, _log_crash)

    def steps(self) -> Iterator[Transaction]:
        context, done = self.context, Transaction()
        if self._trial:
            self.rehearsed(self._trial.topology, heals=True)
        elif not repaired_at(context.database):
            started = context.snapshot.now
            yield from self.moves()
            self.shrunk = ()
            # Those that the new topology has room for would be healed anyway, but this way they are in the report.
            while context.basis.topology == self.basis.topology:
                context.backlog.update(context.snapshot, context.basis)
                if not (healed := context.backlog.heal(context.snapshot, context.replanning, self.actor)):
                    break
                transaction, self._proposed = healed
                transaction.basis = context.basis
                yield transaction
            # Refused if the topology has changed again meanwhile. Any later change makes a repair due once more.
            done = Transaction(basis=self.basis, repaired=started)
        yield context.finished(self.report(dry_run=bool(self._trial)), done)


class Relief(_Moves):
    def __init__(self, context: Context, job: ReplanningJob) -> None:
        super().__init__(context)
        self._dry_run = job.dry_run
        self.standing = "ahead_of_backlog" if job.dry_run else "new"

    def changes(self, snapshot: Snapshot, slices: Sequence[Slice]) -> Iterator[Replanned]:
        accepted = [each for each in slices if each.status == "accepted"]
        return relieve(snapshot, accepted, self.context.replanning, _log_crash)

    def steps(self) -> Iterator[Transaction]:
        if not self._dry_run:
            yield from self.moves()
        after = self.rehearsed(None, heals=False) if self._dry_run else self.context.snapshot
        left = tuple(key_fields(after.network.keys[resource]) for resource in np.flatnonzero(after.impacted()))
        yield self.context.finished(self.report(dry_run=self._dry_run, still_impacted=left))


class Healing(Work):
    """Solves again for the slices that the backlog could not heal, without a CPU budget, to refresh their reasons."""

    standing = "owed"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._started, self._steps = time.monotonic(), self._each_slice()

    def propose(self) -> Transaction | None:
        return next(self._steps, self.context.finished())

    def _each_slice(self) -> Iterator[Transaction | None]:
        context, tried = self.context, dict[str, Part]()
        snapshot, basis, owed = context.snapshot, context.basis, context.backlog.owed

        def attempt(snapshot: Snapshot, change: Change, index: int) -> Part | None:
            if waits_for_sites(snapshot, change.parts[index]):
                return None
            if (shape := shape_of(change, index)) not in tried:
                tried[shape] = best_place(snapshot, change, index)
                context.progress()
            return tried[shape]

        slices = [stored.record.slice for stored in owed.values()]
        for change in heal_each(snapshot, slices, context.replanning, _log_crash, attempt):
            transaction = None
            if change and (
                change.outcome == "healed" or _worth_telling(owed[change.slice.id].record, change, snapshot.now)
            ):
                stage(transaction := Transaction(basis=basis), owed[change.slice.id], change, context.database.now())
            yield transaction
            if change and change.outcome == "healed":
                break  # The room is no longer what it was, so the queue makes this job again.
        context.queue.pause("heal", (time.monotonic() - self._started) * (1 / HEALING_SHARE - 1))


class Retry(Work):
    """Looks at the waiting requests that other jobs had no time for, in short turns with long pauses between."""

    standing = "owed"
    priority = limits.PRIORITY + 1  # The cycle leaves them all to this job, which gives a solve its full time.

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._effort = Allowance(_RETRY_SECONDS)

    def propose(self) -> Transaction:
        context = self.context
        if transaction := context.backlog.admit(context.snapshot, context.terms, effort=self._effort):
            transaction.basis = context.basis
            return transaction
        context.queue.pause("retry", max(self._effort.spent * (1 / _RETRY_SHARE - 1), _SHORTEST_PAUSE))
        if context.backlog.unfinished:
            context.queue.repeat("retry")
        return context.finished()


def _log_crash(slice_id: str) -> None:
    log("slice.planning_crashed", logging.ERROR, exc_info=True, slice=slice_id)


def _worth_telling(record: SliceRecord, change: Replanned, now: int) -> bool:
    """A new cause is told at once. Figures move with every booking, so the longer a slice waits the rarer they are."""
    causes = [
        reason and (reason.code, reason.limit, [(each.resource, each.function) for each in reason.shortfalls or ()])
        for reason in (record.slice.reason, change.slice.reason)
    ]
    told, lost = record.explained or 0, record.degraded or record.arrival
    return causes[0] != causes[1] or abs(now - told) >= min((told - lost) / 2, HOUR)
