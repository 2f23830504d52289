"""One claimed job, and how its results get into the store."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from slicewright.logs import log
from slicewright.model import limits
from slicewright.model.base import Output
from slicewright.model.booking import Booking
from slicewright.model.replies import JobState
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.service.pricing import observations, pricing
from slicewright.service.staging import stage
from slicewright.service.view import View
from slicewright.slices.lifecycle import Decide
from slicewright.slices.record import SliceRecord
from slicewright.store.database import Database
from slicewright.store.jobs import Claim, JobQueue
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.transaction import Basis, Standing, Transaction, commit
from slicewright_worker.jobs.healer import Healer
from slicewright_worker.jobs.terms import Terms, terms_for
from slicewright_worker.jobs.waiting_list import WaitingList

_SOLVES_BEFORE_TURN = 2
_RECHECKS_BEFORE_TURN = 6


class ClaimLostError(Exception):
    """The job has passed to another worker, which will do all of it again."""


class RepairDueError(Exception):
    """The topology has changed, so the job waits in its lane until the admitted slices have their places again."""


@dataclass
class JobContext:
    database: Database
    view: View
    queue: JobQueue
    claim: Claim
    options: Options
    progress: Callable[[], None]  # Says that the job is not stuck.
    healer: Healer
    waiting: WaitingList
    _conflicts: Counter[str] = field(default_factory=Counter)

    @property
    def slices(self) -> SliceStore:
        return SliceStore(self.database)

    def current(self) -> tuple[Snapshot, Basis]:
        """The state now, after the slices without a place, then the waiting requests, have taken what room they can.

        Only on this basis may anyone else book. The commit checks that no room has appeared since.
        """
        while True:
            snapshot, basis = self.view.current()
            if basis.repair_due:
                raise RepairDueError
            # Should healing be what crashes the process, the job's own last attempt goes without it.
            last_attempt = 1 < self.claim.attempt == self.database.settings.max_attempts
            if not basis.owed or last_attempt:
                return snapshot, basis
            transaction = self.transaction(finishes=False)
            if found := self.healer.next(snapshot, basis, self.options, self.progress):
                stage(transaction, found[0], found[1], snapshot.now)
            elif served := self.waiting.next(snapshot, basis, self._priority, self.options, self.terms, self.progress):
                stage(transaction, served[0], Decide(served[1]), self.database.now())
                transaction.marks = served[2].marks
            else:
                return snapshot, basis
            self.settle(transaction, basis, standing="owed")

    @property
    def _priority(self) -> int:
        """Waiting requests of at least this priority come before the job. A batch counts as its lowest might."""
        job = self.claim.job
        return job.priority if job.kind in ("admit", "quote", "resize") else -limits.PRIORITY

    def terms(self, tenant: str | None, resized: SliceRecord | None = None, *, traffic: bool) -> Terms:
        terms = terms_for(self.database, self.options, tenant, resized, traffic=traffic)
        return terms.plus(pricing(self.database, self.view, terms.options, tenant, resized)) if self._priced else terms

    @property
    def _priced(self) -> bool:
        return self.database.settings.admission == "priced"

    def own_terms(self, *, traffic: bool) -> Terms:
        """For the requests that came with the job."""
        return self.terms(self.claim.job.tenant, traffic=traffic).or_tariff(self.claim.job.tariff)

    def pending(self, ids: Sequence[str]) -> list[Stored]:
        """Those that have been neither answered nor withdrawn."""
        return [stored for stored in self.slices.many(ids) if stored.record.undecided]

    def transaction(self, *, finishes: bool) -> Transaction:
        return Transaction(claim=self.claim, finishes=finishes)

    def reply(self, result: Output) -> JobState:
        return self.claim.job.state("done", result=result.document())

    def requeue(self, transaction: Transaction, **fields: Any) -> Transaction:
        """Makes `transaction` put the job back with these fields changed, so that others get their turn first."""
        transaction.finishes, transaction.requeued = False, self.claim.job.model_copy(update=fields)
        return transaction

    def finish(self, reply: JobState | None = None) -> None:
        """Complete a job that has nothing left to write."""
        self.settle(Transaction(claim=self.claim, finishes=True, reply=reply))

    def settle(
        self,
        transaction: Transaction,
        basis: Basis | None = None,
        fits: Callable[[Snapshot], bool] | None = None,
        standing: Standing = "new",
    ) -> bool:
        """Commit what was decided on `basis`. False means that it must be decided again.

        Between our snapshot and our commit another worker may book the same resources, or a reserve may move. The
        commit is then refused, but the plan usually still `fits` the new state, and that check is far cheaper than
        a solve. A job that keeps losing holds the others back until it has won, so that it cannot starve.
        """
        own_counts, transaction.standing = transaction.counters, standing
        if self._priced:
            transaction.seen = observations(self.database, self.view, self.options, transaction)
        while True:
            transaction.basis, transaction.counters = basis, own_counts + self._conflicts
            verdict = commit(self.database, transaction)
            self.progress()
            if verdict == "done":
                self._conflicts.clear()
                _log_events(transaction)
                return True
            if verdict == "claim_lost":
                raise ClaimLostError
            if verdict == "not_our_turn":
                time.sleep(0.005)
                continue
            if verdict == "mark_changed":
                self._count("solved_again")
            if verdict != "room_changed" or basis is None or fits is None:
                return False
            basis = self.recheck(basis, fits, standing)
            self._count("rechecked" if basis else "solved_again")
            if basis is None:
                return False

    def recheck(self, basis: Basis, fits: Callable[[Snapshot], bool], standing: Standing) -> Basis | None:
        """The current versions, if what was decided on `basis` still holds."""
        snapshot, current = self.current() if standing == "new" else self.view.current()
        return current if current.topology == basis.topology and fits(snapshot) else None

    def _count(self, outcome: str) -> None:
        self._conflicts[f"conflicts\t{outcome}"] += 1
        limit = _RECHECKS_BEFORE_TURN if outcome == "rechecked" else _SOLVES_BEFORE_TURN
        if self._conflicts[f"conflicts\t{outcome}"] >= limit:
            self.queue.demand_turn(self.claim)


def all_fit(bookings: Iterable[Booking], snapshot: Snapshot) -> bool:
    for booking in filter(None, bookings):
        if not snapshot.fits(booking):
            return False
        snapshot = snapshot.plus(booking)
    return True


def swap_fits(held: Booking, keepable: Booking, new: Booking, snapshot: Snapshot) -> bool:
    """Whether what `new` adds to `held` fits. The `keepable` part of `held` may stay inside a grown reserve."""
    grown = {slot: amount for slot, amount in new.items() if amount > held.get(slot, 0)}
    return snapshot.minus(held).fits(grown, held=keepable)


def _log_events(transaction: Transaction) -> None:
    for event in transaction.events:
        if event.plan and event.type != "slice.activated":
            reason = event.reason or event.plan.reason
            log(event.type, slice=event.slice, cost=event.plan.cost, reason=reason and reason.code)
