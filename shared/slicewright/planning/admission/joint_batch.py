"""A batch as one joint problem (Problem 2), starting from its sequential plans."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from time import monotonic
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.booking import booking_of, interval
from slicewright.model.plan import Plan, Reason
from slicewright.model.request import Request
from slicewright.planning.admission.decision import Admission, Placed, RejectedError, decide, rejected
from slicewright.planning.admission.valuation import weighted_network
from slicewright.planning.capacity.reserves import NEAR
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.allocation import recovered
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.embedding import priced
from slicewright.planning.placement.joint import solve_joint
from slicewright.planning.placement.problem import COST_SLACK, Embedding, JointOutcome, Outcome, Problem
from slicewright.planning.sizing.sized_chain import SizedChain

_SCREENING = 0.25  # The share of the time for asking whether the rejected requests would fit alone.
_SOLVING = 0.95  # The share of the rest for the solve; the remainder builds and checks the plans.
_NOT_SELECTED = Reason(code="not_selected", message="The best plan found for the batch earns more without it.")


class _Candidate(NamedTuple):
    admission: Admission
    sized_parts: list[SizedChain]
    members: range  # Its positions among the joint problems.


def improve_jointly(
    snapshot: Snapshot, requests: Sequence[Request], sequential: Sequence[Plan], options: Options, seconds: float
) -> tuple[list[Plan], float]:
    """Plans that earn at least as much as `sequential`, and a bound on what any could earn."""
    started, deadline = monotonic(), Deadline(seconds)
    plans = {plan.id: plan for plan in sequential}
    hopeless = dict(_hopeless(snapshot, requests, plans, options, deadline.share(_SCREENING)))
    candidates: list[_Candidate] = []
    for request in requests:
        if request.id not in hopeless:
            admission = Admission(snapshot, request, replace(options, time_limit=math.inf))
            first = candidates[-1].members.stop if candidates else 0
            try:
                sized_parts = admission.sized_parts()
            except RejectedError:
                continue
            candidates.append(_Candidate(admission, sized_parts, range(first, first + len(sized_parts))))
    plans |= hopeless
    if not candidates:
        return list(plans.values()), 0.0
    outcome = _solve(snapshot, candidates, plans, options, deadline)
    each = round((monotonic() - started) / len(candidates), 6)
    joint = plans | {plan.id: plan for plan in (_plan(candidate, outcome, each) for candidate in candidates)}
    if earnings(joint) > earnings(plans) + COST_SLACK and all_fit(snapshot, requests, joint, options):
        return list(joint.values()), outcome.upper_bound
    for admission, sized_parts, _ in candidates:
        if (plan := plans[admission.request.id]).status != "accepted":
            plans[plan.id] = _not_selected(admission, sized_parts[0], plan.solve_seconds)
    return list(plans.values()), outcome.upper_bound


def _hopeless(
    snapshot: Snapshot, requests: Sequence[Request], plans: dict[str, Plan], options: Options, deadline: Deadline
) -> Iterator[tuple[str, Plan]]:
    """The requests that are proved to be rejected even alone, each with its own reason."""
    doubtful = [request for request in requests if plans[request.id].status != "accepted"]
    for index, request in enumerate(doubtful):
        seconds = min(options.time_limit, deadline.left / min(len(doubtful) - index, 4))
        plan = decide(snapshot, request, replace(options, time_limit=seconds))
        if plan.reason and plan.reason.code != "timeout":
            yield request.id, plan


def _solve(
    snapshot: Snapshot, candidates: list[_Candidate], plans: dict[str, Plan], options: Options, deadline: Deadline
) -> JointOutcome:
    network = snapshot.network
    weighted = cache(partial(weighted_network, network))
    problems: list[Problem] = []
    incomes: list[float] = []
    start: list[Embedding | None] = []
    for admission, sized_parts, _ in candidates:
        plan = plans[admission.request.id]
        for index, sized in enumerate(sized_parts, -len(sized_parts)):
            prices, income = weighted(admission.valuation.weight(sized.part)), admission.request.income
            problem = Problem(prices, admission.room(sized), sized.chain(network), income, seed=options.seed)
            problems.append(problem)
            incomes.append(income / len(sized_parts))
            booked = plan.status == "accepted"
            start.append(priced(problem, *recovered(sized, network, plan.allocations()[index])) if booked else None)
    sets = _overlaps(snapshot, [sized.interval for candidate in candidates for sized in candidate.sized_parts], options)
    together, rooms = [sorted(members) for members, _ in sets], [room for _, room in sets]
    groups = [candidate.members for candidate in candidates]
    return solve_joint(
        problems, incomes, start, together, options.engine, deadline.left * _SOLVING, groups, rooms=rooms
    )


def _overlaps(snapshot: Snapshot, intervals: list[tuple[int, int]], options: Options) -> list[tuple[set[int], Ints]]:
    """The sets of problems that share some stretch of time, with the room of that stretch.

    A set within a larger one still counts when other bookings leave its stretch less room.
    """
    starts, ends = np.array(intervals, dtype=np.int64).T
    starts = np.maximum(starts, snapshot.now)
    sets: list[tuple[set[int], Ints]] = []
    for start, end in pairwise(np.unique([starts, ends]).tolist()):
        during = (starts <= start) & (ends >= end)
        # Those that outlast the coming hour must leave the larger reserve; all together, the smaller one.
        for active in (during, during & (ends > snapshot.now + NEAR)):
            members = set(np.flatnonzero(active).tolist())
            if len(members) < 2:
                continue
            slack = snapshot.slack(start, end, until=int(ends[active].min()), reserved=not options.ignore_background)
            room = np.maximum(slack, 0)
            if sets and members <= sets[-1][0] and (room >= sets[-1][1]).all():
                continue
            while sets and sets[-1][0] <= members and (sets[-1][1] >= room).all():
                sets.pop()
            sets.append((members, room))
    return sets


def _plan(candidate: _Candidate, outcome: JointOutcome, seconds: float) -> Plan:
    admission, sized_parts, members = candidate
    if any(outcome.embeddings[member] is None for member in members):
        return _not_selected(admission, sized_parts[0], seconds)
    placed = [
        Placed(sized, Outcome("found", outcome.embeddings[member], outcome.lower_bounds[member]))
        for sized, member in zip(sized_parts, members, strict=True)
    ]
    return admission.accepted(placed).model_copy(update={"solve_seconds": seconds})


def _not_selected(admission: Admission, sized: SizedChain, seconds: float | None) -> Plan:
    fields = {"solve_seconds": seconds, "tariff": admission.options.tariff}
    return rejected(admission.request, _NOT_SELECTED, sized).model_copy(update=fields)


def not_selected(plan: Plan) -> Plan:
    """The rejection of a request that had `plan` before the batch was improved."""
    kept = plan.model_dump(include={"id", "income", "promised_probability", "gamma", "copies", "solve_seconds"})
    return Plan(status="rejected", reason=_NOT_SELECTED, tariff=plan.tariff, **kept)


def earnings(plans: dict[str, Plan]) -> float:
    return math.fsum(plan.income - (plan.cost or 0) for plan in plans.values() if plan.status == "accepted")


def all_fit(snapshot: Snapshot, requests: Sequence[Request], plans: dict[str, Plan], options: Options) -> bool:
    """The integer check, longest bookings first, since they must leave the larger reserve."""
    for request in sorted(requests, key=lambda request: -interval(request.parts()[-1])[1]):
        booking = booking_of(request, plans[request.id])
        if not snapshot.fits(booking, reserved=not options.ignore_background):
            return False
        snapshot = snapshot.plus(booking)
    return True
