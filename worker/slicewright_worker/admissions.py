"""Jobs that tenants ask for: admit, quote and resize."""

import time
from functools import partial

from slicewright.model.booking import SECOND, Booking, booking_of
from slicewright.model.errors import ConflictError
from slicewright.model.plan import BatchResult, Plan
from slicewright.model.replies import Resize
from slicewright.model.request import Request
from slicewright.planning.admission import decide
from slicewright.planning.batch import decide_batch
from slicewright.planning.offers import with_counter_offers
from slicewright.planning.replanning import replan
from slicewright.planning.snapshot import Snapshot
from slicewright.service.desk import no_slice, require_resizable
from slicewright.service.lifecycle import Step
from slicewright_worker.work import Work, all_fit


def admit(work: Work) -> None:
    """Decide the job's slices that are still pending, and book them all at once."""
    job = work.claim.job
    while pending := [stored for stored in work.slices.many(job.slices) if stored.record.plan.status == "pending"]:
        requests = [stored.record.request for stored in pending]
        snapshot, basis = work.view.current()
        started = time.monotonic()
        result = _decide(work, snapshot, requests)
        transaction = work.transaction(finishes=True)
        now = snapshot.now + round((time.monotonic() - started) * SECOND)
        for stored, plan in zip(pending, result.plans, strict=True):
            Step(transaction, stored, now).decide(plan)
        if result.summary:
            transaction.reply = work.reply(result.summary)
        bookings = list(map(booking_of, requests, result.plans))
        # A rejection books nothing, so it stands for the moment of its snapshot whatever has changed since.
        if work.settle(transaction, basis if any(bookings) else None, partial(all_fit, bookings)):
            return
    work.finish()


def _decide(work: Work, snapshot: Snapshot, requests: list[Request]) -> BatchResult:
    job = work.claim.job
    if job.kind == "admit":
        plan = decide(snapshot, requests[0], work.options)
        return BatchResult(plans=(_offered(work, snapshot, requests[0], plan),))
    return decide_batch(
        snapshot, requests, work.options, job.strategy, job.order, job.counter_offers, lambda *_: work.progress()
    )


def _offered(work: Work, snapshot: Snapshot, request: Request, plan: Plan) -> Plan:
    if plan.status == "rejected" and work.claim.job.counter_offers:
        return with_counter_offers(snapshot, request, plan, work.options)
    return plan


def quote(work: Work) -> None:
    request = work.claim.job.request
    assert request is not None
    snapshot, _ = work.view.current()
    work.finish(work.reply(_offered(work, snapshot, request, decide(snapshot, request, work.options))))


def resize(work: Work) -> None:
    """Swap the slice's booking for a new one in one commit, or leave it as it is."""
    job, request = work.claim.job, work.claim.job.request
    assert request is not None
    while True:
        # The record is read before the snapshot. If it changes in between they disagree, and the commit is refused.
        stored = work.slices.get(request.id)
        if stored is None or job.tenant not in (None, stored.record.plan.tenant):
            raise no_slice(request.id)
        if stored.record.job > job.id:
            raise ConflictError(f"a later resize of {request.id!r} has already been applied", code="superseded")
        snapshot, basis = work.view.current()
        transaction, held = work.transaction(finishes=True), stored.record.booking()
        step = Step(transaction, stored, snapshot.now)
        require_resizable(step.record)
        freed = snapshot.minus(held)
        plan = _offered(
            work, freed, request, replan(freed, step.record.request, step.record.plan, request, work.options)
        )
        if plan.reason:
            step.refuse_resize(plan.reason)
        else:
            step.resize(request, plan, job)
        transaction.reply = work.reply(Resize(plan=step.record.plan, refusal=plan.reason))
        fits = partial(swap_fits, held, held, booking_of(request, plan))
        if work.settle(transaction, None if plan.reason else basis, fits):
            return


def swap_fits(held: Booking, keepable: Booking, new: Booking, snapshot: Snapshot) -> bool:
    """Whether `new` can take the place of `held`. The `keepable` part of it may stay inside a grown reserve."""
    return snapshot.minus(held).fits(new, held=keepable)
