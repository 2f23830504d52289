"""Jobs about one request: admit, quote and resize."""

import time
from functools import partial

from slicewright.model import replies
from slicewright.model.clock import SECOND
from slicewright.planning.admission.decision import decide
from slicewright.planning.admission.reasons.offers import with_counter_offers
from slicewright.planning.admission.waiting import or_waiting
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.replanning.resize import resize as resized
from slicewright.service.slices import owned
from slicewright.service.staging import stage
from slicewright.slices.lifecycle import ApplyResize, Decide, RefuseResize, Tick, apply
from slicewright.slices.resizes import requested
from slicewright.slices.slice import Slice
from slicewright_worker.jobs.context import JobContext, all_fit, swap_fits


def admit(context: JobContext) -> None:
    while pending := context.pending(context.claim.job.slices):
        request = pending[0].record.request
        snapshot, basis = context.current()
        started, (options, marks) = time.monotonic(), context.own_terms(traffic=bool(request.traffic))
        if not (decided := _offered(context, snapshot, decide(snapshot, request, options), options)):
            return
        decided, transaction = or_waiting(snapshot, decided, options), context.transaction(finishes=True)
        transaction.marks = marks if decided.live else ()
        stage(transaction, pending[0], Decide(decided), snapshot.now + round((time.monotonic() - started) * SECOND))
        booking = decided.booking
        # A rejection books nothing, so it stands for the moment of its snapshot whatever has changed since.
        if context.settle(transaction, basis if booking else None, partial(all_fit, [booking])):
            return
    context.finish()


def quote(context: JobContext) -> None:
    request = context.claim.job.request
    assert request is not None
    snapshot, _ = context.current()
    options, _ = context.own_terms(traffic=bool(request.traffic))
    if decided := _offered(context, snapshot, decide(snapshot, request, options), options):
        context.finish(context.reply(decided.plan))


def resize(context: JobContext) -> None:
    """Swap the slice's booking for a new one in one commit, or leave it as it is."""
    job, change = context.claim.job, context.claim.job.change
    assert change is not None
    while True:
        # If the record changes after the snapshot was taken they disagree, so it is read on both sides.
        stored = owned(context.slices.get(change.slice), change.slice, job.tenant)
        snapshot, basis = context.current()
        if context.slices.many([change.slice], [stored]) != [stored]:
            continue
        record, held = apply(stored.record, Tick(), snapshot.now).record, stored.record.slice.booking
        request, freed = requested(record, change, job.id), snapshot.minus(held)
        terms = context.terms(record.plan.tenant, record, traffic=bool(request.traffic))
        options, marks = terms.or_tariff(record.plan.tariff)
        if not (decided := _offered(context, freed, resized(freed, record.slice, request, options), options)):
            return
        transaction, refusal = context.transaction(finishes=True), None if decided.live else decided.reason
        command = RefuseResize(refusal) if refusal else ApplyResize(job.id, change, decided)
        record, transaction.marks = stage(transaction, stored, command, snapshot.now), () if refusal else marks
        transaction.reply = context.reply(
            replies.Resize(plan=record.plan, refusal=refusal, generation=record.generation)
        )
        if context.settle(
            transaction, None if refusal else basis, partial(swap_fits, held, held, record.slice.booking)
        ):
            return


def _offered(context: JobContext, snapshot: Snapshot, decided: Slice, options: Options) -> Slice | None:
    """`decided`, with counter-offers if they are wanted. None if the job has moved to the bulk lane for them."""
    job = context.claim.job
    if decided.status != "rejected" or not job.counter_offers:
        return decided
    if job.refused:
        return with_counter_offers(snapshot, decided, options)
    context.settle(context.requeue(context.transaction(finishes=False), refused=True))
    return None
