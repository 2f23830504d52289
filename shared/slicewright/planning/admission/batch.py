"""Several requests at once: one after another (SP), or jointly (JP)."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from time import monotonic

from slicewright.model.booking import total
from slicewright.model.jobs import BatchEntry
from slicewright.model.plan import BatchResult, Order, Strategy, Summary
from slicewright.model.request import Request
from slicewright.planning.admission.decision import decide, valued, vetted
from slicewright.planning.admission.joint_batch import earnings
from slicewright.planning.admission.mixed_batch import improve_mixed
from slicewright.planning.admission.reasons.offers import with_counter_offers
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.capacity.utilisation import utilisation
from slicewright.planning.options import Options
from slicewright.slices.slice import Slice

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
    by_id, decided = {request.id: request for request in requests}, dict[str, Slice]()
    queue = queue_of([valued(snapshot, request, options) for request in requests], order)
    for each in filter(None, in_turn(snapshot, queue, by_id.get, options, order)):
        decided[each.id] = each
        report(len(decided), steps)
    slices, upper_bound = [decided[request.id] for request in requests], None
    if strategy == "joint":
        seconds = max(options.joint_time_limit - (monotonic() - started), options.joint_time_limit / 2)
        slices, upper_bound = improve(snapshot, slices, options, seconds)
        report(len(requests) + 1, steps)
    snapshot = snapshot.plus(total(each.booking for each in slices))
    if counter_offers:
        for each in slices:
            options = options.after(snapshot, each)
        slices = [with_counter_offers(snapshot, each, options) for each in slices]
        report(steps, steps)
    summary = summary_of(snapshot, slices, monotonic() - started, upper_bound)
    return BatchResult(plans=tuple(each.plan for each in slices), summary=summary)


def queue_of(requests: Sequence[Request], order: Order) -> list[BatchEntry]:
    """A heap with higher priorities first, and within each the given order."""
    return sorted(
        BatchEntry(-request.priority, 0 if order == "arrival" else -request.income, position, request.id)
        for position, request in enumerate(requests)
    )


def in_turn(
    snapshot: Snapshot, queue: list[BatchEntry], find: Callable[[str], Request | None], options: Options, order: Order
) -> Iterator[Slice | None]:
    """Works through `queue`, which always holds what is left, so the caller may stop anywhere and go on later.

    Yields at least once for each solve: the decided slice, or None if it went back into the queue. That happens in
    the `greedy` order, which books the best earner next. Earnings only fall as room shrinks, so a request is decided
    again only when it leads and its plan no longer fits.
    """
    reserved, earlier = not options.ignore_background, dict[str, Slice]()
    while queue:
        entry = heapq.heappop(queue)
        if (request := find(entry.id)) is None:
            continue
        decided = earlier.pop(entry.id, None)
        if decided and snapshot.fits(decided.booking, reserved=reserved):
            decided = vetted(snapshot, decided, options)
        else:
            decided = decide(snapshot, request, options)
            entry = entry._replace(loss=-decided.earnings)
            if order == "greedy" and decided.live and queue and queue[0] < entry:
                earlier[entry.id] = decided
                heapq.heappush(queue, entry)
                yield None
                continue
        snapshot, options = snapshot.plus(decided.booking), options.after(snapshot, decided)
        yield decided


def improve(
    snapshot: Snapshot, sequential: Sequence[Slice], options: Options, seconds: float
) -> tuple[list[Slice], float]:
    """Joint decisions that earn at least as much as `sequential`, and a bound on what any could earn.

    The joint solve knows no policies, so they then judge its plans, best earner first.
    """
    if not options.policies:
        return improve_mixed(snapshot, sequential, options, seconds)
    before = {each.id: each for each in sequential}
    allowed = [each for each in sequential if not options.refusal(snapshot, Slice.asked(each.request))]
    joint, bound = improve_mixed(snapshot, allowed, replace(options, policies=()), seconds)
    after = dict(before)
    for each in sorted(joint, key=lambda each: each.cost - each.income):
        after[each.id] = decided = vetted(snapshot, each, options)
        snapshot, options = snapshot.plus(decided.booking), options.after(snapshot, decided)
    return list((after if earnings(after) > earnings(before) else before).values()), bound


def summary_of(snapshot: Snapshot, slices: Sequence[Slice], seconds: float, upper_bound: float | None) -> Summary:
    """The paper's measures. Money is that of `slices`; usage and impact are those of the network that holds them."""
    accepted = [each for each in slices if each.placed]
    income, cost = math.fsum(each.income for each in accepted), math.fsum(each.cost for each in accepted)
    earnings = round(income - cost, 9)
    return Summary(
        requests=len(slices),
        accepted=len(accepted),
        acceptance_rate=len(accepted) / max(len(slices), 1),
        income=income,
        cost=round(cost, 9),
        earnings=earnings,
        earnings_upper_bound=None if upper_bound is None else max(round(upper_bound, 9), earnings),
        solve_seconds=round(seconds, 6),
        **utilisation(snapshot)._asdict(),
    )
