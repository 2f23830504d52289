"""A batch, in steps. Each books what it has decided and puts the job back, so that more urgent work comes between."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from slicewright.model.booking import total
from slicewright.model.jobs import BatchEntry, BatchProgress
from slicewright.model.plan import Reason, Summary
from slicewright.model.request import Request
from slicewright.planning.admission.batch import improve, in_turn, queue_of, summary_of
from slicewright.planning.admission.decision import decide, valued, vetted
from slicewright.planning.admission.reasons.offers import with_counter_offers
from slicewright.planning.admission.waiting import or_waiting
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.service.staging import stage
from slicewright.slices.lifecycle import Decide
from slicewright.slices.slice import Slice
from slicewright.store.slices import Stored
from slicewright.store.transaction import Basis
from slicewright_worker.jobs.context import JobContext, all_fit
from slicewright_worker.jobs.terms import Terms

# A step ends after the first of these times, once it has made so many solves. A small batch is thus a single step.
_STEP_SECONDS, _STEP_SOLVES = 0.05, 10
_LONGEST_STEP_SECONDS = 0.5
_COMMIT_SIZE = 100  # Redis serves nobody else during a commit.


class _Decision(NamedTuple):
    stored: Stored
    slice: Slice


def step(context: JobContext) -> None:
    started = time.monotonic()
    snapshot, basis = context.current()
    terms = context.own_terms(traffic=False)
    progress = _progress(context, partial(valued, snapshot, options=terms.options))
    if progress.traffic:
        terms = context.own_terms(traffic=True)
    if progress.queue:
        decisions, progress = _decide(context, snapshot, terms.options, progress, started)
    else:
        # Only now, so that the offers hold beside all that the batch has booked.
        next_one, progress = (
            progress.rejections[:1],
            progress.model_copy(update={"rejections": progress.rejections[1:]}),
        )
        decisions = [
            _Decision(stored, with_counter_offers(snapshot, Slice.of(stored.record.request, plan), terms.options))
            for plan in next_one
            for stored in context.pending([plan.id])
        ]
    progress = progress.model_copy(update={"seconds": progress.seconds + time.monotonic() - started})
    while len(decisions) > _COMMIT_SIZE:
        progress = _book(context, decisions[:_COMMIT_SIZE], progress, basis, terms, last=False)
        decisions = decisions[_COMMIT_SIZE:]
    _book(context, decisions, progress, basis, terms, last=True)


def give_up(context: JobContext, reason: Reason) -> None:
    """After too many crashes: go on one request at a time, and then give up only the one that is to blame."""
    progress = _progress(context)
    if not context.claim.job.singly and len(progress.queue) > 1:
        context.settle(context.requeue(context.transaction(finishes=False), singly=True))
        return
    if progress.queue:
        decisions = [
            _Decision(s, replace(s.record.slice, status="failed", reason=reason))
            for s in context.pending([progress.queue[0].id])
        ]
        progress = progress.model_copy(update={"queue": tuple(sorted(progress.queue[1:]))})
    else:
        decisions = [
            _Decision(s, Slice.of(s.record.request, plan))
            for plan in progress.rejections[:1]
            for s in context.pending([plan.id])
        ]
        progress = progress.model_copy(update={"rejections": progress.rejections[1:]})
    _book(context, decisions, progress, context.view.current()[1], Terms(context.options), last=True)


def _progress(context: JobContext, value: Callable[[Request], Request] | None = None) -> BatchProgress:
    job = context.claim.job
    if job.progress:
        return job.progress
    requests = [stored.record.request for stored in context.pending(job.slices)]
    for index, request in enumerate(requests if job.order != "arrival" else ()):
        requests[index] = value(request) if value else request
        context.progress()
    return BatchProgress(queue=tuple(queue_of(requests, job.order)), traffic=any(r.traffic for r in requests) or None)


def _decide(
    context: JobContext, snapshot: Snapshot, options: Options, progress: BatchProgress, started: float
) -> tuple[list[_Decision], BatchProgress]:
    job = context.claim.job
    queue: list[BatchEntry] = list(progress.queue)
    found: dict[str, Stored] = {}

    def find(name: str) -> Request | None:
        found.update((name, stored) for stored in context.pending([name]))
        return found[name].record.request if name in found else None

    joint, slices = job.strategy == "joint" and not job.singly, []
    for solves, decided in enumerate(in_turn(snapshot, queue, find, options, job.order), 1):
        context.progress()
        slices += [decided] if decided else []
        spent = time.monotonic() - started
        if joint:  # A joint solve cannot be divided. A batch too slow even to start from is solved in groups.
            if spent > 2 * options.joint_time_limit:
                break
        elif job.singly or spent > (_STEP_SECONDS if solves >= _STEP_SOLVES else _LONGEST_STEP_SECONDS):
            break
    bound = None
    if joint and slices:
        slices.sort(key=lambda each: found[each.id].record.arrival)
        seconds = max(options.joint_time_limit - (time.monotonic() - started), options.joint_time_limit / 2)
        slices, bound = improve(snapshot, slices, options, seconds)
    whole = job.progress is None and not queue
    progress = progress.model_copy(update={"queue": tuple(queue), "upper_bound": bound if whole else None})
    return [_Decision(found[each.id], each) for each in slices], progress


def _book(
    context: JobContext, decisions: list[_Decision], progress: BatchProgress, basis: Basis, terms: Terms, *, last: bool
) -> BatchProgress:
    """Commit `decisions`, which were made on `basis`. The `last` commit of a step also ends it."""
    job = context.claim.job
    awaits_offers = job.counter_offers and (job.progress is None or bool(job.progress.queue))
    while True:
        later = [each.plan for _, each in decisions if awaits_offers and each.status == "rejected"]
        after = progress.model_copy(update={"rejections": (*progress.rejections, *later)})
        final = [decision for decision in decisions if not (later and decision.slice.status == "rejected")]
        transaction, now = context.transaction(finishes=last), context.database.now()
        for stored, decided in final:
            if decided.request.wait_until:
                decided = or_waiting(context.view.current()[0], decided, terms.options)
            stage(transaction, stored, Decide(decided), now)
        if last and (after.queue or after.rejections):
            context.requeue(transaction, progress=after)
        elif last:
            transaction.reply = context.reply(_summary(context, final, after))
        bookings = [each.booking for _, each in _longest_first(final)]
        transaction.marks = terms.marks if any(bookings) else ()
        if context.settle(transaction, basis if any(bookings) else None, partial(all_fit, bookings)):
            return after
        decisions, basis, terms = _refitted(context, decisions, basis)


def _refitted(context: JobContext, decisions: list[_Decision], before: Basis) -> tuple[list[_Decision], Basis, Terms]:
    """The decisions on the state now. Only a plan that has lost its room is made again, however it was found."""
    unchanged = context.slices.many([each.id for _, each in decisions], [stored for stored, _ in decisions])
    digests = {stored.digest for stored in unchanged}
    decisions = [decision for decision in decisions if decision.stored.digest in digests]
    snapshot, basis = context.current()
    terms = context.own_terms(traffic=any(stored.record.request.traffic for stored, _ in decisions))
    options, lost, slices = terms.options, set(), {each.id: each for _, each in decisions}
    for _, decided in _longest_first(decisions):
        if basis.topology == before.topology and snapshot.fits(decided.booking):
            slices[decided.id] = decided = vetted(snapshot, decided, options) if decided.live else decided
            snapshot, options = snapshot.plus(decided.booking), options.after(decided)
        elif decided.live:
            lost.add(decided.id)
    for request in (stored.record.request for stored, each in decisions if each.id in lost):
        slices[request.id] = decided = decide(snapshot, request, options)
        snapshot, options = snapshot.plus(decided.booking), options.after(decided)
        context.progress()
    return [_Decision(stored, slices[each.id]) for stored, each in decisions], basis, terms


def _longest_first(decisions: Sequence[_Decision]) -> list[_Decision]:
    """The order in which plans that fit together also fit one by one, as the longer leave the larger reserve."""
    return sorted(decisions, key=lambda decision: -decision.slice.end)


def _summary(context: JobContext, last: list[_Decision], progress: BatchProgress) -> Summary:
    slices = {each.id: each for _, each in last}
    snapshot = context.view.current()[0].plus(total(each.booking for each in slices.values()))
    earlier = context.slices.many([name for name in context.claim.job.slices if name not in slices])
    decided = [stored.record.slice for stored in earlier if stored.record.slice.solve_seconds is not None]
    return summary_of(snapshot, [*decided, *slices.values()], progress.seconds, progress.upper_bound)
