"""Jobs about one request: admit, quote and resize."""

import time
from dataclasses import replace

from slicewright.model import replies
from slicewright.model.clock import SECOND
from slicewright.model.errors import SlicewrightError
from slicewright.model.jobs import QuoteJob, RequestJob, ResizeJob, SubmissionJob
from slicewright.model.plan import Reason
from slicewright.planning.admission.decision import decide
from slicewright.planning.admission.reasons.offers import Resizing, with_counter_offers
from slicewright.planning.admission.waiting import or_waiting
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.replanning.resize import resize
from slicewright.service.slices import owned
from slicewright.service.staging import stage
from slicewright.slices.lifecycle import ApplyResize, Decide, RefuseResize, Tick, Transition, apply
from slicewright.slices.record import SliceRecord
from slicewright.slices.resizes import requested
from slicewright.slices.slice import Slice
from slicewright.store.transaction import Transaction
from slicewright_worker.cycle import Context, Work


class Admit(Work):
    def __init__(self, context: Context, job: SubmissionJob) -> None:
        super().__init__(context)
        self.job, self.priority = job, job.priority

    def propose(self) -> Transaction:
        context, job, snapshot, started = self.context, self.job, self.context.snapshot, time.monotonic()
        if not (undecided := context.undecided(job.slices)):
            return context.finished()
        request = undecided[0].record.request
        options = context.terms.options(job.tenant, job.tariff, traffic=bool(request.prefixes))
        if not (decided := _with_offers(job, snapshot, decide(snapshot, request, options), options)):
            return context.requeued(refused=True)
        decided = or_waiting(snapshot, decided, options)
        # A rejection books nothing, so it stands for the moment of its snapshot whatever has changed since.
        transaction = Transaction(basis=context.basis if decided.live else None, finishes=True)
        now = snapshot.now + round((time.monotonic() - started) * SECOND)
        stage(transaction, undecided[0], Decide(decided), now, job.actor)
        return transaction


class Quote(Work):
    def __init__(self, context: Context, job: QuoteJob) -> None:
        super().__init__(context)
        self.job, self.priority = job, job.priority

    def propose(self) -> Transaction:
        context, job, snapshot = self.context, self.job, self.context.snapshot
        options = context.terms.options(job.tenant, job.tariff, traffic=bool(job.request.prefixes))
        if not (decided := _with_offers(job, snapshot, decide(snapshot, job.request, options), options)):
            return context.requeued(refused=True)
        return context.finished(decided.plan)


class Resizer(Work):
    """Swaps the slice's booking for a new one in one commit, or leaves it as it is."""

    def __init__(self, context: Context, job: ResizeJob) -> None:
        super().__init__(context)
        self.job, self.priority = job, job.priority
        self._stored = context.slices.get(job.change.slice)

    def propose(self) -> Transaction | None:
        context, job, now = self.context, self.job, self.context.snapshot.now
        # The snapshot holds the record's booking only if the record is the same before and after it was taken.
        before, self._stored = self._stored, context.slices.get(job.change.slice)
        stored = owned(self._stored, job.change.slice, job.tenant)
        if not before or before.digest != stored.digest:
            return None
        record, freed = apply(stored.record, Tick(), now).record, context.snapshot.minus(stored.record.slice.booking)
        old, request = record.slice, requested(record, job.change, job.id)
        options = context.terms.options(old.tenant, old.tariff, traffic=bool(request.prefixes))
        resizing = Resizing(old, lambda offered, options: resize(freed, old, offered, options))
        if not (decided := _with_offers(job, freed, resize(freed, old, request, options), options, resizing)):
            return context.requeued(refused=True)
        refusal = None if decided.live else decided.reason
        command = RefuseResize(refusal) if refusal else ApplyResize(job.id, job.change, decided)
        if job.dry_run:
            quote = None if refusal else _quoted(record, apply(record, command, now))
            reply = replies.Resize(plan=record.plan, refusal=refusal, generation=stored.record.generation, quote=quote)
            return context.finished(reply)
        transaction = Transaction(basis=None if refusal else context.basis)
        record = stage(transaction, stored, command, now, job.actor)
        reply = replies.Resize(plan=record.plan, refusal=refusal, generation=record.generation)
        return context.finished(reply, transaction)


class Failure(Work):
    """Ends a job that cannot be done, and fails the request that it brought."""

    standing = "ahead_of_backlog"

    def __init__(self, context: Context, error: SlicewrightError) -> None:
        super().__init__(context)
        self._error = error

    def propose(self) -> Transaction:
        context, job, error = self.context, self.context.claim.job, self._error
        reply = job.state("failed", code=error.code, message=str(error), http_status=error.status)
        transaction, reason = Transaction(finishes=True, reply=reply), Reason(code="internal_error", message=str(error))
        for stored in context.undecided(job.slices) if isinstance(job, SubmissionJob) else ():
            failed = replace(stored.record.slice, status="failed", reason=reason)
            stage(transaction, stored, Decide(failed), context.snapshot.now, job.actor)
        return transaction


def _quoted(old: SliceRecord, resized: Transition) -> replies.ResizeQuote:
    event = next(each for each in resized.events if each.type == "slice.resized")
    return replies.ResizeQuote(
        plan=resized.record.plan,
        previous_income=old.plan.income,
        changes=event.changes or (),
        changes_omitted=event.changes_omitted,
    )


def _with_offers(
    job: RequestJob, snapshot: Snapshot, decided: Slice, options: Options, resizing: Resizing | None = None
) -> Slice | None:
    """With counter-offers if they are due. None if the job must first move to the bulk lane: the search is long."""
    if not (job.counter_offers and decided.status == "rejected"):
        return decided
    return with_counter_offers(snapshot, decided, options, resizing) if job.refused else None
