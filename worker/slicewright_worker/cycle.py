"""The cycle that carries out every job: take a snapshot, serve the backlog, decide, commit."""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from slicewright.logs import log
from slicewright.model import limits
from slicewright.model.base import Output
from slicewright.model.booking import difference, without_keys
from slicewright.planning.options import Options
from slicewright.planning.policies.quota import OwnersQuota
from slicewright.service.policies import Terms, observations
from slicewright.service.usage import UsageService
from slicewright.service.view import View
from slicewright.store.database import Database
from slicewright.store.jobs import Claim, JobQueue
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.transaction import CommitResult, Standing, Transaction, commit
from slicewright_worker.backlog import StoredBacklog

# A job that loses so many conflicts holds the others back until it has won, so that it cannot starve.
_MOST_CONFLICTS = {"conflicts\trechecked": 6, "conflicts\tsolved_again": 2}


class ClaimLostError(Exception):
    """The job has passed to another worker, which will do all of it again."""


class RepairDueError(Exception):
    """The topology has changed, so the job waits in its lane until the admitted slices have their places again."""


@dataclass
class Context:
    """One claimed job, and the state of the store as the current pass of the cycle saw it."""

    database: Database
    view: View
    queue: JobQueue
    backlog: StoredBacklog
    claim: Claim
    options: Options  # Without policies.
    progress: Callable[[], None]  # Says that the job is not stuck.
    backlog_seconds: float = 0  # Of processor time. The job is not to blame for them.

    def refresh(self) -> None:
        self.snapshot, self.basis = self.view.current()
        self.terms = Terms(self.database, self.options, self.backlog.waiting)

    @property
    def slices(self) -> SliceStore:
        return SliceStore(self.database)

    @property
    def replanning(self) -> Options:
        """For slices that are already admitted."""
        return replace(self.options, policies=(OwnersQuota(lambda tenant: self.terms.account(tenant)),))

    def undecided(self, ids: Sequence[str]) -> list[Stored]:
        """Those that have been neither answered nor withdrawn."""
        return [stored for stored in self.slices.many(ids) if stored.record.undecided]

    def finished(self, result: Output | None = None, transaction: Transaction | None = None) -> Transaction:
        """A transaction that completes the job, with `result` for whoever waits for it."""
        reply = self.claim.job.state("done", result=result.document()) if result else None
        return replace(transaction or Transaction(), finishes=True, reply=reply)

    def requeued(self, transaction: Transaction | None = None, **fields: Any) -> Transaction:
        """A transaction that puts the job back with these fields changed, so that others get their turn first."""
        return replace(transaction or Transaction(), requeued=self.claim.job.model_copy(update=fields))


class Work(ABC):
    """One kind of job. It proposes transactions, and the cycle commits them until one finishes or requeues the job."""

    standing: Standing = "new"
    priority = -limits.PRIORITY  # Waiting requests of at least this priority are served first.
    shrunk: Collection[str] = ()  # The resources on which a slice that moves has no right to what it held.

    def __init__(self, context: Context) -> None:
        self.context = context

    @abstractmethod
    def propose(self) -> Transaction | None:
        """The next transaction, or None to be asked again on a fresh snapshot.

        One that books has the `basis` of the snapshot on which it was decided.
        """

    def settled(self, *, committed: bool) -> None:  # noqa: B027
        """Told what became of the last proposal. One that was not committed must be decided again."""


def carry_out(work: Work) -> None:
    """Between a snapshot and a commit another worker may book the same resources, or a reserve may move. The commit
    is then refused. The proposal usually still fits the next snapshot, and that check is far cheaper than a solve.
    """
    context, conflicts = work.context, Counter[str]()
    proposal: Transaction | None = None
    result: CommitResult | None = None
    while True:
        # 1. Take a snapshot.
        context.refresh()
        if context.basis.repair_due and work.standing != "ahead_of_backlog":
            raise RepairDueError

        # 2. Give freed room to the slices that are owed a place, then to the requests that wait.
        if work.standing != "ahead_of_backlog" and _serve_backlog(context, work.priority):
            continue

        # 3. Decide, unless the last proposal is still open.
        if proposal is None:
            if (proposal := work.propose()) is None:
                continue
            proposal.marks, proposal.standing, result = context.terms.marks(proposal), work.standing, None

        # 4. Check in integers what was decided on an earlier snapshot, and commit.
        if proposal.basis not in (None, context.basis) and not _still_fits(context, proposal, work.shrunk):
            lost, result = result == "room_changed", "topology_changed"
            _count(context, conflicts, "solved_again" if lost else None)
        else:
            _count(context, conflicts, "rechecked" if result == "room_changed" else None)
            proposal.basis = context.basis if proposal.basis else None
            result = _commit(context, proposal, conflicts)
            _count(context, conflicts, "solved_again" if result == "mark_changed" else None)

        # 5. Go round again, with the same proposal if only the room has changed.
        if result == "done" and (proposal.finishes or proposal.requeued):
            return
        if result == "not_our_turn":
            time.sleep(0.005)
        elif result != "room_changed":
            work.settled(committed=result == "done")
            proposal = None


def _serve_backlog(context: Context, priority: int) -> bool:
    """Whether it found something to commit."""
    started = time.thread_time()
    try:
        if served := _from_backlog(context, priority):
            served.basis, served.marks, served.standing = context.basis, context.terms.marks(served), "owed"
            _commit(context, served, Counter())
        return served is not None
    finally:
        context.backlog_seconds += time.thread_time() - started


def _from_backlog(context: Context, priority: int) -> Transaction | None:
    # Should the backlog be what crashes the process, the job's own last attempt goes without it.
    if 1 < context.claim.attempt == context.database.settings.max_attempts:
        return None
    context.backlog.update(context.snapshot, context.basis)
    if not context.basis.owed:
        return None
    if healed := context.backlog.heal(context.snapshot, context.replanning):
        return healed[0]
    return context.backlog.admit(context.snapshot, context.terms, priority)


def _still_fits(context: Context, proposal: Transaction, shrunk: Collection[str]) -> bool:
    """Whether what each slice adds fits now. The longest go first, since they must leave the larger reserve."""
    if proposal.basis is None or proposal.basis.topology != context.basis.topology:
        return False
    snapshot = context.snapshot
    changes = [(old.record.slice, new.slice) for old, new in proposal.writes if old and new]
    for old, new in sorted(changes, key=lambda change: -change[1].end):
        grown = {slot: units for slot, units in new.booking.items() if units > old.booking.get(slot, 0)}
        without = snapshot.minus(old.booking) if old.booking else snapshot
        if not without.fits(grown, held=without_keys(old.booking, shrunk)):
            return False
        if len(changes) > 1:
            snapshot = snapshot.plus(difference(new.booking, old.booking))
    return True


def _commit(context: Context, transaction: Transaction, conflicts: Counter[str]) -> CommitResult:
    UsageService(context.database).rejudge(transaction)
    seen = observations(context.database, context.snapshot, transaction)
    counters = transaction.counters + conflicts
    result = commit(context.database, replace(transaction, claim=context.claim, counters=counters, seen=seen))
    context.progress()
    if result == "claim_lost":
        raise ClaimLostError
    if result == "done":
        conflicts.clear()
        for event in transaction.events:
            if event.plan and event.type != "slice.activated":
                reason = event.reason or event.plan.reason
                log(event.type, slice=event.slice, cost=event.plan.cost, reason=reason and reason.code)
    return result


def _count(context: Context, conflicts: Counter[str], outcome: str | None) -> None:
    if outcome:
        conflicts[name := f"conflicts\t{outcome}"] += 1
        if conflicts[name] >= _MOST_CONFLICTS[name]:
            context.queue.demand_turn(context.claim)
