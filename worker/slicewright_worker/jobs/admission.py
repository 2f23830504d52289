"""Jobs that tenants ask for: admit, quote and resize."""

import time
from functools import partial

from slicewright.model.booking import SECOND, Booking, booking_of
from slicewright.model.errors import ConflictError
from slicewright.model.plan import BatchResult, Plan
from slicewright.model.replies import Resize
from slicewright.model.request import Request
from slicewright.planning.admission.batch import decide_batch
from slicewright.planning.admission.decision import decide
from slicewright.planning.admission.reasons.offers import with_counter_offers
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.resize import replan
from slicewright.service.slices.lifecycle import Step
from slicewright.service.slices.service import no_slice, require_resizable
from slicewright_worker.jobs.context import JobContext, all_fit


def admit(context: JobContext) -> None:
    """Decide the job's slices that are still pending, and book them all at once."""
    job = context.claim.job
    while pending := [stored for stored in context.slices.many(job.slices) if stored.record.plan.status == "pending"]:
        requests = [stored.record.request for stored in pending]
        snapshot, basis = context.view.current()
        started = time.monotonic()
        result = _decide(context, snapshot, requests)
        transaction = context.transaction(finishes=True)
        now = snapshot.now + round((time.monotonic() - started) * SECOND)
        for stored, plan in zip(pending, result.plans, strict=True):
            Step(transaction, stored, now).decide(plan)
        if result.summary:
            transaction.reply = context.reply(result.summary)
        bookings = list(map(booking_of, requests, result.plans))
        # A rejection books nothing, so it stands for the moment of its snapshot whatever has changed since.
        if context.settle(transaction, basis if any(bookings) else None, partial(all_fit, bookings)):
            return
    context.finish()


def _decide(context: JobContext, snapshot: Snapshot, requests: list[Request]) -> BatchResult:
    job = context.claim.job
    if job.kind == "admit":
        plan = decide(snapshot, requests[0], context.options)
        return BatchResult(plans=(_offered(context, snapshot, requests[0], plan),))
    return decide_batch(
        snapshot, requests, context.options, job.strategy, job.order, job.counter_offers, lambda *_: context.progress()
    )


def _offered(context: JobContext, snapshot: Snapshot, request: Request, plan: Plan) -> Plan:
    if plan.status == "rejected" and context.claim.job.counter_offers:
        return with_counter_offers(snapshot, request, plan, context.options)
    return plan


def quote(context: JobContext) -> None:
    request = context.claim.job.request
    assert request is not None
    snapshot, _ = context.view.current()
    context.finish(context.reply(_offered(context, snapshot, request, decide(snapshot, request, context.options))))


def resize(context: JobContext) -> None:
    """Swap the slice's booking for a new one in one commit, or leave it as it is."""
    job, request = context.claim.job, context.claim.job.request
    assert request is not None
    while True:
        # The record is read before the snapshot. If it changes in between they disagree, and the commit is refused.
        stored = context.slices.get(request.id)
        if stored is None or job.tenant not in (None, stored.record.plan.tenant):
            raise no_slice(request.id)
        if stored.record.job > job.id:
            raise ConflictError(f"a later resize of {request.id!r} has already been applied", code="superseded")
        snapshot, basis = context.view.current()
        transaction, held = context.transaction(finishes=True), stored.record.booking()
        step = Step(transaction, stored, snapshot.now)
        require_resizable(step.record)
        freed = snapshot.minus(held)
        plan = _offered(
            context, freed, request, replan(freed, step.record.request, step.record.plan, request, context.options)
        )
        if plan.reason:
            step.refuse_resize(plan.reason)
        else:
            step.resize(request, plan, job)
        transaction.reply = context.reply(Resize(plan=step.record.plan, refusal=plan.reason))
        fits = partial(swap_fits, held, held, booking_of(request, plan))
        if context.settle(transaction, None if plan.reason else basis, fits):
            return


def swap_fits(held: Booking, keepable: Booking, new: Booking, snapshot: Snapshot) -> bool:
    """Whether `new` can take the place of `held`. The `keepable` part of it may stay inside a grown reserve."""
    return snapshot.minus(held).fits(new, held=keepable)
