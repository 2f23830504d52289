"""Several requests at once: one after another (SP), or jointly (JP)."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from time import monotonic

from slicewright.model.booking import booking_of, total
from slicewright.model.plan import BatchResult, Order, Plan, Strategy, Summary
from slicewright.model.records import BatchEntry
from slicewright.model.request import Request
from slicewright.planning.admission.decision import decide, valued, vetted
from slicewright.planning.admission.joint_batch import earnings
from slicewright.planning.admission.joint_survival import improve_with_spares
from slicewright.planning.admission.reasons.offers import with_counter_offers
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.capacity.utilisation import utilisation
from slicewright.planning.options import Options

Progress = Callable[[int, int], None]  # Told the steps done, and the steps in all.


def decide_batch(
    snapshot: Snapshot,
    requests: Sequence[Request],
    options: Options,
    strategy: Strategy = "sequential",
    order: Order = "arrival",
    counter_offers: bool = False,
    progress: Progress | None = None,
) -> BatchResult:
    """Plans that fit `snapshot` together, in the order of `requests`, whose ids must differ.

    Counter-offers hold once the accepted plans are booked.
    """
    started, report = monotonic(), progress or (lambda done, total: None)
    steps = len(requests) + (strategy == "joint") + counter_offers
    by_id, decided = {request.id: request for request in requests}, dict[str, Plan]()
    queue = queue_of([valued(snapshot, request, options) for request in requests], order)
    for plan in filter(None, in_turn(snapshot, queue, by_id.get, options, order)):
        decided[plan.id] = plan
        report(len(decided), steps)
    plans, upper_bound = [decided[request.id] for request in requests], None
    if strategy == "joint":
        seconds = max(options.joint_time_limit - (monotonic() - started), options.joint_time_limit / 2)
        plans, upper_bound = improve(snapshot, requests, plans, options, seconds)
        report(len(requests) + 1, steps)
    snapshot = snapshot.plus(total(map(booking_of, requests, plans)))
    if counter_offers:
        for pair in zip(requests, plans, strict=True):
            options = options.after(*pair)
        plans = [with_counter_offers(snapshot, *pair, options) for pair in zip(requests, plans, strict=True)]
        report(steps, steps)
    return BatchResult(plans=tuple(plans), summary=summary_of(snapshot, plans, monotonic() - started, upper_bound))


def queue_of(requests: Sequence[Request], order: Order) -> list[BatchEntry]:
    """A heap with higher priorities first, and within each the given order."""
    return sorted(
        BatchEntry(-request.priority, 0 if order == "arrival" else -request.income, position, request.id)
        for position, request in enumerate(requests)
    )


def in_turn(
    snapshot: Snapshot, queue: list[BatchEntry], find: Callable[[str], Request | None], options: Options, order: Order
) -> Iterator[Plan | None]:
    """Works through `queue`, which always holds what is left, so the caller may stop anywhere and go on later.

    Yields at least once for each solve: the request's plan, or None if it went back into the queue. That happens in
    the `greedy` order, which books the best earner next. Earnings only fall as room shrinks, so a request is decided
    again only when it leads and its plan no longer fits.
    """
    reserved, plans = not options.ignore_background, dict[str, Plan]()
    while queue:
        entry = heapq.heappop(queue)
        if (request := find(entry.id)) is None:
            continue
        plan = plans.pop(entry.id, None)
        if plan and snapshot.fits(booking_of(request, plan), reserved=reserved):
            plan = vetted(snapshot, request, plan, options)
        else:
            plan = decide(snapshot, request, options)
            entry = entry._replace(loss=(plan.cost or 0) - plan.income)
            if order == "greedy" and plan.status == "accepted" and queue and queue[0] < entry:
                plans[entry.id] = plan
                heapq.heappush(queue, entry)
                yield None
                continue
        snapshot, options = snapshot.plus(booking_of(request, plan)), options.after(request, plan)
        yield plan


def improve(
    snapshot: Snapshot, requests: Sequence[Request], sequential: Sequence[Plan], options: Options, seconds: float
) -> tuple[list[Plan], float]:
    """Joint plans that earn at least as much as `sequential`, and a bound on what any could earn.

    The joint solve knows no policies, so they then judge its plans, best earner first.
    """
    if not options.policies:
        return improve_with_spares(snapshot, requests, sequential, options, seconds)
    before = {plan.id: plan for plan in sequential}
    allowed = {request.id: request for request in requests if not options.screen(snapshot, request)}
    start = [before[name] for name in allowed]
    joint, bound = improve_with_spares(snapshot, [*allowed.values()], start, replace(options, policies=()), seconds)
    after = dict(before)
    for plan in sorted(joint, key=lambda plan: (plan.cost or 0) - plan.income):
        request = allowed[plan.id]
        after[plan.id] = plan = vetted(snapshot, request, plan, options)
        snapshot, options = snapshot.plus(booking_of(request, plan)), options.after(request, plan)
    return list((after if earnings(after) > earnings(before) else before).values()), bound


def summary_of(snapshot: Snapshot, plans: Sequence[Plan], seconds: float, upper_bound: float | None) -> Summary:
    """The paper's measures. Money is that of `plans`; usage and impact are those of the network that holds them."""
    accepted = [plan for plan in plans if plan.placements]
    income, cost = math.fsum(plan.income for plan in accepted), math.fsum(plan.cost or 0 for plan in accepted)
    earnings = round(income - cost, 9)
    return Summary(
        requests=len(plans),
        accepted=len(accepted),
        acceptance_rate=len(accepted) / max(len(plans), 1),
        income=income,
        cost=round(cost, 9),
        earnings=earnings,
        earnings_upper_bound=None if upper_bound is None else max(round(upper_bound, 9), earnings),
        solve_seconds=round(seconds, 6),
        **utilisation(snapshot)._asdict(),
    )
