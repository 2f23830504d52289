"""One claimed job, and how its results get into the store."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from slicewright.logs import log
from slicewright.model.base import Output
from slicewright.model.booking import Booking
from slicewright.model.replies import JobState
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.service.view import View
from slicewright.store.database import Database
from slicewright.store.jobs import Claim, JobQueue
from slicewright.store.slices import SliceStore
from slicewright.store.transaction import Basis, Transaction, commit

_SOLVES_BEFORE_TURN = 2
_RECHECKS_BEFORE_TURN = 6


class ClaimLostError(Exception):
    """The job has passed to another worker, which will do all of it again."""


@dataclass
class JobContext:
    database: Database
    view: View
    queue: JobQueue
    claim: Claim
    options: Options
    progress: Callable[[], None]  # Says that the job is not stuck.
    _conflicts: Counter[str] = field(default_factory=Counter)

    @property
    def slices(self) -> SliceStore:
        return SliceStore(self.database)

    def transaction(self, *, finishes: bool) -> Transaction:
        return Transaction(claim=self.claim, finishes=finishes)

    def reply(self, result: Output) -> JobState:
        return self.claim.job.state("done", result=result.document())

    def finish(self, reply: JobState | None = None) -> None:
        """Complete a job that has nothing left to write."""
        self.settle(Transaction(claim=self.claim, finishes=True, reply=reply))

    def settle(
        self, transaction: Transaction, basis: Basis | None = None, fits: Callable[[Snapshot], bool] | None = None
    ) -> bool:
        """Commit what was decided on `basis`. False means that it must be decided again.

        Between our snapshot and our commit another worker may book the same resources, or a reserve may move. The
        commit is then refused, but the plan usually still `fits` the new state, and that check is far cheaper than
        a solve. A job that keeps losing holds the others back until it has won, so that it cannot starve.
        """
        own_counts = transaction.counters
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
            if verdict != "room_changed" or basis is None or fits is None:
                return False
            basis = self.recheck(basis, fits)
            self._count("rechecked" if basis else "solved_again")
            if basis is None:
                return False

    def recheck(self, basis: Basis, fits: Callable[[Snapshot], bool]) -> Basis | None:
        """The current versions, if what was decided on `basis` still holds."""
        snapshot, current = self.view.current()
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


def _log_events(transaction: Transaction) -> None:
    for event in transaction.events:
        if event.plan and event.type != "slice.activated":
            reason = event.reason or event.plan.reason
            log(event.type, slice=event.slice, cost=event.plan.cost, reason=reason and reason.code)
