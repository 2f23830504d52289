"""Jobs about one request: admit, quote and resize."""

import time
from dataclasses import replace
from functools import partial

from slicewright.lifecycle.changes import requested
from slicewright.lifecycle.commands import Decide, RefuseResize, Resize, Tick
from slicewright.lifecycle.machine import apply
from slicewright.model import replies
from slicewright.model.booking import booking_of
from slicewright.model.clock import SECOND
from slicewright.model.plan import Plan
from slicewright.model.request import Request
from slicewright.planning.admission.decision import decide, rejected, vetted
from slicewright.planning.admission.reasons.offers import with_counter_offers
from slicewright.planning.admission.waiting import or_waiting
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.repricing import repriced
from slicewright.planning.options import Options
from slicewright.service.slices.service import owned
from slicewright.service.slices.staging import stage
from slicewright_worker.jobs.context import JobContext, all_fit, swap_fits


def admit(context: JobContext) -> None:
    while pending := context.pending(context.claim.job.slices):
        request = pending[0].record.request
        snapshot, basis = context.current()
        started, (options, marks) = time.monotonic(), context.own_terms(traffic=bool(request.traffic))
        if not (plan := _offered(context, snapshot, request, decide(snapshot, request, options), options)):
            return
        plan, transaction = or_waiting(snapshot, request, plan, options), context.transaction(finishes=True)
        transaction.marks = marks if plan.placements else ()
        stage(transaction, pending[0], Decide(plan), snapshot.now + round((time.monotonic() - started) * SECOND))
        booking = booking_of(request, plan)
        # A rejection books nothing, so it stands for the moment of its snapshot whatever has changed since.
        if context.settle(transaction, basis if booking else None, partial(all_fit, [booking])):
            return
    context.finish()


def quote(context: JobContext) -> None:
    request = context.claim.job.request
    assert request is not None
    snapshot, _ = context.current()
    options, _ = context.own_terms(traffic=bool(request.traffic))
    if plan := _offered(context, snapshot, request, decide(snapshot, request, options), options):
        context.finish(context.reply(plan))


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
        record, held = apply(stored.record, Tick(), snapshot.now).record, stored.record.booking()
        request, freed = requested(record, change, job.id), snapshot.minus(held)
        terms = context.terms(record.plan.tenant, record, traffic=bool(request.traffic))
        options, marks = terms.or_tariff(record.plan.tariff)
        if screened := options.screen(freed, request):
            decided = rejected(request, screened)
        else:
            live = record.request.with_images_of(request), record.plan
            decided = repriced(freed, live, request, replace(options, policies=()))
        if not (plan := _offered(context, freed, request, vetted(freed, request, decided, options), options)):
            return
        transaction, refusal = context.transaction(finishes=True), plan.reason if plan.status == "rejected" else None
        command = RefuseResize(refusal) if refusal else Resize(job.id, change, plan, bool(options.tariff))
        record, transaction.marks = stage(transaction, stored, command, snapshot.now), () if refusal else marks
        transaction.reply = context.reply(
            replies.Resize(plan=record.plan, refusal=refusal, generation=record.generation)
        )
        if context.settle(transaction, None if refusal else basis, partial(swap_fits, held, held, record.booking())):
            return


def _offered(context: JobContext, snapshot: Snapshot, request: Request, plan: Plan, options: Options) -> Plan | None:
    """`plan`, with counter-offers if they are wanted. None means that the job has moved to the bulk lane for them."""
    job = context.claim.job
    if plan.status != "rejected" or not job.counter_offers:
        return plan
    if job.refused:
        return with_counter_offers(snapshot, request, plan, options)
    context.settle(context.requeue(context.transaction(finishes=False), refused=True))
    return None
