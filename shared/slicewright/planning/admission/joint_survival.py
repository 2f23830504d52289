"""A joint batch in which some requests have `survives`. The joint solve knows no spares, so those take turns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from slicewright.model.booking import booking_of, total
from slicewright.model.plan import Plan
from slicewright.model.request import Request
from slicewright.planning.admission.decision import decide
from slicewright.planning.admission.joint_batch import all_fit, earnings, improve_jointly, not_selected
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import COST_SLACK

Plans = dict[str, Plan]


def improve_with_spares(
    snapshot: Snapshot, requests: Sequence[Request], sequential: Sequence[Plan], options: Options, seconds: float
) -> tuple[list[Plan], float]:
    """Like `improve_jointly`: the best of placing those with `survives` before the others, and after them."""
    if not any(request.survives for request in requests):
        return improve_jointly(snapshot, requests, sequential, options, seconds)
    batch = _Batch(snapshot, requests, {plan.id: plan for plan in sequential}, options, Deadline(seconds))
    best = batch.start
    for plans in batch.attempts():
        if earnings(plans) > earnings(best) + COST_SLACK and all_fit(snapshot, requests, plans, options):
            best = plans
    return [batch.explained(best[request.id]) for request in requests], batch.bound


class _Batch:
    def __init__(
        self, snapshot: Snapshot, requests: Sequence[Request], start: Plans, options: Options, deadline: Deadline
    ) -> None:
        self._snapshot, self._options, self._deadline, self.start = snapshot, options, deadline, start
        self._requests = {request.id: request for request in requests}
        self._plain = [request for request in requests if not request.survives]
        spared, screening = [request for request in requests if request.survives], deadline.share(0.3)
        self._alone = {
            request.id: self._decide(snapshot, request, screening.share(1 / (len(spared) - index)))
            for index, request in enumerate(spared)
        }
        self._others, self.bound = self._jointly(snapshot, start, 0.3)
        self.bound += math.fsum(max(plan.income - _least_cost(plan), 0) for plan in self._alone.values())

    def attempts(self) -> Iterator[Plans]:
        def gain(name: str) -> float:
            return self._alone[name].income - _least_cost(self._alone[name])

        by_gain = sorted((name for name in self._alone if gain(name) >= 0), key=lambda name: -gain(name))
        by_yield = sorted(by_gain, key=lambda name: -gain(name) / (_least_cost(self._alone[name]) + COST_SLACK))
        orders = [by_gain] if by_gain == by_yield else [by_gain, by_yield]
        left_out = {name: not_selected(self.start[name]) for name in self._requests}
        firsts = [{name: self.start[name] for name in self._alone}]
        for order in orders:
            yield left_out | self._in_turn(self._others, order)
            firsts.append(self._in_turn({}, order))
        for index, first in enumerate(firsts):
            if first not in firsts[:index]:
                start = left_out if index else self.start
                yield left_out | first | self._jointly(self._after(first), start, 1 / (len(firsts) - index))[0]

    def explained(self, plan: Plan) -> Plan:
        """A request that is refused even alone gets that reason."""
        alone = (self._alone | self._others)[plan.id]
        if plan.status == "accepted":
            return plan
        return alone if alone.reason and alone.reason.code != "timeout" else not_selected(plan)

    def _after(self, plans: Plans) -> Snapshot:
        return self._snapshot.plus(total(booking_of(self._requests[name], plan) for name, plan in plans.items()))

    def _decide(self, snapshot: Snapshot, request: Request, deadline: Deadline) -> Plan:
        return decide(
            snapshot, request, replace(self._options, time_limit=min(self._options.time_limit, deadline.left))
        )

    def _jointly(self, snapshot: Snapshot, start: Plans, share: float) -> tuple[Plans, float]:
        before = [start[request.id] for request in self._plain]
        plans, bound = improve_jointly(snapshot, self._plain, before, self._options, self._deadline.left * share)
        return {plan.id: plan for plan in plans}, bound

    def _in_turn(self, plans: Plans, order: list[str]) -> Plans:
        plans, snapshot, deadline = dict(plans), self._after(plans), self._deadline.share(0.25)
        reserved = not self._options.ignore_background
        for name in order:
            request = self._requests[name]
            known = (plan for plan in (self._alone[name], self.start[name]) if plan.status == "accepted")
            fitting = (plan for plan in known if snapshot.fits(booking_of(request, plan), reserved=reserved))
            plans[name] = next(fitting, None) or self._decide(snapshot, request, deadline.share(0.5))
            snapshot = snapshot.plus(booking_of(request, plans[name]))
        return plans


def _least_cost(alone: Plan) -> float:
    return math.inf if alone.reason and alone.reason.code != "timeout" else alone.cost_lower_bound or 0.0
