"""Several requests at once: one after another (SP), or jointly (JP)."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from time import monotonic

from slicewright.model.booking import booking_of, total
from slicewright.model.plan import BatchResult, Order, Plan, Strategy, Summary
from slicewright.model.request import Request
from slicewright.planning.admission.decision import decide
from slicewright.planning.admission.joint_batch import improve_jointly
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
    decided: dict[str, Plan] = {}
    for plan in _in_turn(snapshot, requests, options, order):
        decided[plan.id] = plan
        report(len(decided), steps)
    plans, upper_bound = [decided[request.id] for request in requests], None
    if strategy == "joint":
        seconds = max(options.joint_time_limit - (monotonic() - started), options.joint_time_limit / 2)
        plans, upper_bound = improve_jointly(snapshot, requests, plans, options, seconds)
        report(len(requests) + 1, steps)
    snapshot = snapshot.plus(total(map(booking_of, requests, plans)))
    if counter_offers:
        plans = [with_counter_offers(snapshot, *pair, options) for pair in zip(requests, plans, strict=True)]
        report(steps, steps)
    return BatchResult(plans=tuple(plans), summary=_summary(snapshot, plans, monotonic() - started, upper_bound))


def _in_turn(snapshot: Snapshot, requests: Sequence[Request], options: Options, order: Order) -> Iterator[Plan]:
    """Higher priorities first, and within each the given order."""
    ranked = sorted(requests, key=lambda request: (-request.priority, -request.income if order == "income" else 0))
    for _, peers in groupby(ranked, key=lambda request: request.priority if order == "greedy" else request.id):
        for plan, after in _best_first(snapshot, list(peers), options):
            snapshot = after
            yield plan


def _best_first(snapshot: Snapshot, requests: list[Request], options: Options) -> Iterator[tuple[Plan, Snapshot]]:
    """Always books the request that earns the most next.

    Earnings only fall as room shrinks, so a request is decided again only when it leads and its plan no longer fits.
    """
    queue: list[tuple[float, int, Plan | None]] = [(-request.income, n, None) for n, request in enumerate(requests)]
    heapq.heapify(queue)
    while queue:
        _, position, plan = heapq.heappop(queue)
        request = requests[position]
        if plan and snapshot.fits(booking := booking_of(request, plan), reserved=not options.ignore_background):
            snapshot = snapshot.plus(booking)
            yield plan, snapshot
        elif (plan := decide(snapshot, request, options)).status == "accepted":
            heapq.heappush(queue, ((plan.cost or 0) - plan.income, position, plan))
        else:
            yield plan, snapshot


def _summary(snapshot: Snapshot, plans: Sequence[Plan], seconds: float, upper_bound: float | None) -> Summary:
    """The paper's measures. Money is that of `plans`; usage and impact are those of the network that holds them."""
    accepted = [plan for plan in plans if plan.status == "accepted"]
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
