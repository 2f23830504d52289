"""A batch, in steps. Each books what it has decided and puts the job back, so that more urgent work comes between."""

import time
from dataclasses import replace

from slicewright.model.booking import total
from slicewright.model.jobs import BatchEntry, BatchJob, BatchProgress
from slicewright.model.plan import Reason, Summary
from slicewright.model.request import Request
from slicewright.planning.admission.batch import improve, in_turn, queue_of, summary_of
from slicewright.planning.admission.decision import decide, valued, vetted
from slicewright.planning.admission.reasons.offers import with_counter_offers
from slicewright.planning.admission.waiting import or_waiting
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.reserves import Reserves
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.service.staging import stage
from slicewright.slices.lifecycle import Decide
from slicewright.slices.slice import Slice
from slicewright.store.slices import Stored
from slicewright.store.transaction import Transaction
from slicewright_worker.cycle import Context, Work

# A step ends after the first of these times, once it has made so many solves. A small batch is thus a single step.
_STEP_SECONDS, _STEP_SOLVES = 0.05, 10
_LONGEST_STEP_SECONDS = 0.5
_COMMIT_SIZE = 100  # Redis serves nobody else during a commit.


class BatchStep(Work):
    """With a `crash`, the batch has crashed too often: it goes on one request at a time, and fails the one to blame."""

    def __init__(self, context: Context, job: BatchJob, crash: Reason | None = None) -> None:
        super().__init__(context)
        self.job, self._crash = job, crash
        self.standing = "ahead_of_backlog" if crash else "new"
        self._progress = job.progress or BatchProgress(queue=())
        self._stored: dict[str, Stored] = {}
        self._decided: list[Slice] | None = None  # In this step, and not yet committed.
        self._topology = ""  # On which they were decided.

    def propose(self) -> Transaction:
        if self._decided is not None:
            self._decided = self._refitted(self._decided)
        else:
            started = time.monotonic()
            self._progress = self.job.progress or self._queued()
            if self._crash and not self.job.singly and len(self._progress.queue) > 1:
                return self.context.requeued(singly=True)
            self._decided = self._given_up(self._crash) if self._crash else self._step(started)
            self._update(seconds=self._progress.seconds + time.monotonic() - started)
        self._topology = self.context.basis.topology
        return self._booking(self._decided[:_COMMIT_SIZE], last=len(self._decided) <= _COMMIT_SIZE)

    def settled(self, *, committed: bool) -> None:
        if committed and self._decided:
            self._progress = self._after(self._decided[:_COMMIT_SIZE])
            self._decided = self._decided[_COMMIT_SIZE:]

    @property
    def _options(self) -> Options:
        return self.context.terms.options(self.job.tenant, self.job.tariff, traffic=bool(self._progress.traffic))

    def _update(self, **fields: object) -> None:
        self._progress = self._progress.model_copy(update=fields)

    def _find(self, name: str) -> Request | None:
        """None if it has been withdrawn."""
        found = self.context.undecided([name])
        self._stored |= {stored.record.id: stored for stored in found}
        return found[0].record.request if found else None

    def _queued(self) -> BatchProgress:
        requests = [stored.record.request for stored in self.context.undecided(self.job.slices)]
        for index, request in enumerate(requests if self.job.order != "arrival" and not self._crash else ()):
            requests[index] = valued(self.context.snapshot, request, self._options)
            self.context.progress()
        traffic = any(request.prefixes for request in requests) or None
        return BatchProgress(queue=tuple(queue_of(requests, self.job.order)), traffic=traffic)

    def _step(self, started: float) -> list[Slice]:
        snapshot, job, options = self.context.snapshot, self.job, self._options
        if not self._progress.queue:  # Only now, so that the offers hold beside all that the batch has booked.
            return [with_counter_offers(snapshot, each, options) for each in self._next_rejection()]
        queue: list[BatchEntry] = list(self._progress.queue)
        joint, slices, bound = job.strategy == "joint" and not job.singly, [], None
        for solves, decided in enumerate(in_turn(snapshot, queue, self._find, options, job.order), 1):
            self.context.progress()
            slices += [decided] if decided else []
            spent = time.monotonic() - started
            if joint:  # A joint solve cannot be divided. A batch too slow even to start from is solved in groups.
                if spent > 2 * options.joint_time_limit:
                    break
            elif job.singly or spent > (_STEP_SECONDS if solves >= _STEP_SOLVES else _LONGEST_STEP_SECONDS):
                break
        if joint and slices:
            slices.sort(key=lambda each: self._stored[each.id].record.arrival)
            seconds = max(options.joint_time_limit - (time.monotonic() - started), options.joint_time_limit / 2)
            slices, bound = improve(snapshot, slices, options, seconds)
        self._update(queue=tuple(queue), upper_bound=bound if job.progress is None and not queue else None)
        return slices

    def _next_rejection(self) -> list[Slice]:
        plans = self._progress.rejections[:1]
        self._update(rejections=self._progress.rejections[1:])
        return [Slice.of(request, plan) for plan in plans if (request := self._find(plan.id))]

    def _given_up(self, reason: Reason) -> list[Slice]:
        if not (queue := self._progress.queue):
            return self._next_rejection()
        self._update(queue=tuple(sorted(queue[1:])))
        if not self._find(queue[0].id):
            return []
        return [replace(self._stored[queue[0].id].record.slice, status="failed", reason=reason)]

    def _refitted(self, slices: list[Slice]) -> list[Slice]:
        """The decisions on the state now. Only one that has lost its room is made again, however it was found."""
        context, snapshot, options = self.context, self.context.snapshot, self._options
        known = [self._stored[each.id] for each in slices]
        same = {stored.digest for stored in context.slices.many([each.id for each in slices], known)}
        current = {each.id: each for each in slices if self._stored[each.id].digest in same}
        lost = set()
        # The longest go first, since they must leave the larger reserve.
        for each in sorted((each for each in current.values() if each.live), key=lambda each: -each.end):
            if context.basis.topology != self._topology or not snapshot.fits(each.booking):
                lost.add(each.id)
                continue
            current[each.id] = decided = vetted(snapshot, each, options)
            snapshot, options = snapshot.plus(decided.booking), options.after(snapshot, decided)
        for name in [name for name in current if name in lost]:
            current[name] = decided = decide(snapshot, self._stored[name].record.request, options)
            snapshot, options = snapshot.plus(decided.booking), options.after(snapshot, decided)
            context.progress()
        return list(current.values())

    def _awaits_offers(self, decided: Slice) -> bool:
        deciding = self.job.progress is None or bool(self.job.progress.queue)
        return self.job.counter_offers and deciding and decided.status == "rejected"

    def _after(self, slices: list[Slice]) -> BatchProgress:
        later = (each.plan for each in slices if self._awaits_offers(each))
        return self._progress.model_copy(update={"rejections": (*self._progress.rejections, *later)})

    def _booking(self, slices: list[Slice], *, last: bool) -> Transaction:
        """The `last` transaction of a step also ends it."""
        context, after, options = self.context, self._after(slices), self._options
        final, now = [each for each in slices if not self._awaits_offers(each)], context.database.now()
        transaction = Transaction(basis=context.basis if any(each.live for each in final) else None)
        for each in final:
            if (decided := or_waiting(context.snapshot, each, options)).waiting:
                options = options.after(context.snapshot, decided)
            stage(transaction, self._stored[each.id], Decide(decided), now, self.job.actor)
        if not last:
            return transaction
        if after.queue or after.rejections:
            return context.requeued(transaction, progress=after)
        return context.finished(self._summary(final, after), transaction)

    def _summary(self, last: list[Slice], progress: BatchProgress) -> Summary:
        snapshot, names = self.context.snapshot, {each.id for each in last}
        earlier = self.context.slices.many([name for name in self.job.slices if name not in names])
        decided = [*(stored.record.slice for stored in earlier if stored.record.slice.solve_seconds is not None), *last]
        if self.job.tenant:  # It must learn nothing about other tenants' bookings, or the background's load.
            network, own = snapshot.network, total(each.booking for each in decided)
            snapshot = Snapshot(network, Reserves.from_topology(network), Ledger(network, own), snapshot.now)
        else:
            snapshot = snapshot.plus(total(each.booking for each in last))
        return summary_of(snapshot, decided, progress.seconds, progress.upper_bound)
