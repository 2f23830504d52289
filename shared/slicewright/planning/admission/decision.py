"""One request against the room that is left (Problem 3): size, place, price, check."""

import math
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import NamedTuple

from slicewright.arrays import Ints
from slicewright.model.booking import Booking, booking_of, interval
from slicewright.model.clock import moment
from slicewright.model.periods import combined
from slicewright.model.plan import Plan, Reason
from slicewright.model.request import Request
from slicewright.planning.admission.reasons.explanation import beside_maintenance, explain
from slicewright.planning.admission.valuation import Valuation, weighted_outcome, with_income, with_most_spares
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.allocation import allocation_of
from slicewright.planning.placement.auto.solve import counted_bound
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import COST_SLACK, Outcome, Problem
from slicewright.planning.placement.shortfalls import counted_shortfalls
from slicewright.planning.placement.survival.placer import placer_for
from slicewright.planning.sizing.branching import MOST_INSTANCES, RatioError, pattern_of
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.sized_chain import SizedChain

_WORKING_TIME = 0.95  # The rest of the limit absorbs a solver's late return and the final check.


def decide(snapshot: Snapshot, request: Request, options: Options) -> Plan:
    """An accepted plan that fits `snapshot`, or a rejection with its reason. Nothing is booked."""
    return Admission(snapshot, request, options).plan()


class RejectedError(Exception):
    def __init__(self, reason: Reason, sized: SizedChain | None = None) -> None:
        super().__init__(reason.message)
        self.reason, self.sized = reason, sized


class Placed(NamedTuple):
    sized: SizedChain
    outcome: Outcome


class Admission:
    """One decision. A caller that only wants yes or no passes `explained=False`, and must not show the reason."""

    def __init__(
        self,
        snapshot: Snapshot,
        request: Request,
        options: Options,
        *,
        explained: bool = True,
        booked: Plan | None = None,
    ) -> None:
        self.snapshot, self.request, self.options = snapshot, request, options
        self.valuation = Valuation.of(snapshot, booked)
        self._value([])
        self.held: Booking = {}  # What the slice may keep although the reserve has grown into it.
        self._explained = explained
        self._started = monotonic()
        self._placer = placer_for(request, snapshot.network, options, Deadline(options.time_limit * _WORKING_TIME))

    def plan(self) -> Plan:
        try:
            if reason := self.options.screen(self.snapshot, self.request):
                raise RejectedError(reason)
            placed = self._place_all(self.sized_parts())
            if all(outcome.embedding for _, outcome in placed):
                self._value(_with_spares(placed))
            self._check_profit(placed)
            plan = self.accepted(placed)
            if not self.snapshot.fits(booking_of(self.request, plan), held=self.held, reserved=self._reserved):
                raise RejectedError(Reason(code="internal_error", message="The plan found failed its final check."))
            if reason := self.options.refusal(self.snapshot, self.request, plan):
                raise RejectedError(reason, placed[-1].sized)
        except RejectedError as error:
            plan = rejected(self.request, error.reason, error.sized)
        seconds = round(monotonic() - self._started, 6)
        return plan.model_copy(update={"solve_seconds": seconds, "tariff": self.options.tariff})

    def income(self, sized_parts: Sequence[SizedChain]) -> float:
        """What the request would bring at these sizes."""
        tariff = self.options.tariff
        return self.valuation.income(tariff, sized_parts) if tariff else self.request.income

    def _value(self, sized_parts: Sequence[SizedChain]) -> None:
        self.request = with_income(self.request, self.income(sized_parts))

    def sized_parts(self) -> list[SizedChain]:
        """The parts that are not over yet, sized. From then on `request` has the tariff's income, if there is one."""
        parts = [part for part in self.request.parts() if interval(part)[1] > self.snapshot.now]
        if not parts:
            limit = "periods" if self.request.periods else "end"
            raise RejectedError(Reason(code="constraints", message="Its end has already passed.", limit=limit))
        try:
            pattern = pattern_of(self.request)
        except RatioError as error:
            raise RejectedError(Reason(code="constraints", message=str(error), limit="branching")) from None
        sized_parts: list[SizedChain] = []
        for part in parts:
            if sized_parts and not self._placer.deadline.left:
                raise RejectedError(self._timeout())
            sized_parts.append(sized := SizedChain.of(part, pattern, self.options.sizing))
            if not sized.countable():
                raise RejectedError(self._too_large(sized), sized)
        self._value(list(map(with_most_spares, sized_parts)))
        return sized_parts

    def room(self, sized: SizedChain) -> Ints:
        return self.snapshot.room_keeping(self.held, *sized.interval, reserved=self._reserved)

    def place(self, placer: Placer, sized: SizedChain, budget: float) -> Placed:
        """The budget and the outcome are at the network's own prices, which may be for one hour."""
        chain, room, policies = sized.chain(placer.network), self.room(sized), self.options.policies
        refused = any(policy.will_refuse(self.snapshot, self.request) for policy in policies)

        def solve(placer: Placer, chain: Chain, most: float) -> Outcome:
            found = placer.any_fit(chain, room) if refused else None
            if found and (found.status == "infeasible" or (found.embedding and found.embedding.cost <= budget)):
                return found
            return placer.cheapest(chain, room, most)

        for hosts in filter(None, (policy.preferred_hosts(self.snapshot, self.request) for policy in policies)):
            # Without a budget, so that the cost in a break-even income does not depend on the income.
            if embedding := solve(placer.share(0.25), chain.on(hosts), math.inf).embedding:
                whole = Problem(placer.network, room, chain)  # The solve's own bound holds only on those hosts.
                return Placed(sized, Outcome.of(whole, embedding, counted_bound(whole)))
        return Placed(sized, solve(placer, chain, budget))

    def accepted(self, placed: Sequence[Placed]) -> Plan:
        """The plan for an embedding of each of `sized_parts()`."""
        request, network, live = self.request, self.snapshot.network, []
        for sized, (_, found) in zip(_with_spares(placed), placed, strict=True):
            assert found.embedding
            allocation = allocation_of(sized, network, found.embedding, found.lower_bound)
            if self.valuation.cost_horizon:
                hourly = round(found.embedding.cost / self.valuation.weight(sized.part), 9)
                allocation = allocation.model_copy(update={"cost_per_hour": hourly})
            live.append(allocation)
        promise, fields = request.success_probability, combined(request, live)
        if self.options.tariff or self.valuation.cost_horizon:
            fields |= {"tariff": self.options.tariff, "counted_from": moment(self.valuation.since)}
        return Plan(id=request.id, status="accepted", income=request.income, promised_probability=promise, **fields)

    @property
    def _reserved(self) -> bool:
        return not self.options.ignore_background

    def _place_all(self, sized_parts: list[SizedChain]) -> list[Placed]:
        placed, budget = [], self.request.income
        for index, sized in enumerate(sized_parts):
            # Most solves end early, so each may take nearly twice its even share.
            placer = self._placer.share(2 / (len(sized_parts) - index + 1))
            weight = self.valuation.weight(sized.part)
            sized, outcome = self.place(placer, sized, budget / weight)
            if outcome.status == "over_budget" and self._explained:
                outcome = self._at_any_price(placer, sized, outcome)
            if outcome.status == "infeasible":
                raise RejectedError(self._no_fit(sized), sized)
            placed.append(Placed(sized, outcome := weighted_outcome(outcome, weight)))
            if outcome.embedding is None:
                break
            budget -= outcome.embedding.cost
        return placed

    def _at_any_price(self, placer: Placer, sized: SizedChain, dear: Outcome) -> Outcome:
        """What would break even, unless it turns out that no income would do."""
        if dear.embedding and dear.embedding.cost <= dear.lower_bound + COST_SLACK:
            return dear
        again = placer.cheapest(sized.chain(placer.network), self.room(sized))
        if again.status == "infeasible":
            return again
        embeddings = [embedding for embedding in (dear.embedding, again.embedding) if embedding]
        best = min(embeddings, key=lambda embedding: embedding.cost, default=None)
        return Outcome("over_budget", best, max(dear.lower_bound, again.lower_bound))

    def _check_profit(self, placed: list[Placed]) -> None:
        income = self.request.income
        cost = math.fsum(outcome.embedding.cost if outcome.embedding else math.inf for _, outcome in placed)
        if cost <= income + COST_SLACK:
            return
        bound = math.fsum(outcome.lower_bound for _, outcome in placed)
        break_even = round(cost, 9) if cost < math.inf else None
        # On preferred hosts a plan is `found` at any cost, and a cheaper one elsewhere is not on offer.
        if bound <= income + COST_SLACK and any(outcome.status != "found" for _, outcome in placed):
            reason = self._timeout().model_copy(update={"break_even_income": break_even})
        else:
            reason = unprofitable(bound, income, exact=False) if break_even is None else unprofitable(cost, income)
        if break_even is not None and self._explained:
            for policy in self.options.policies:
                break_even = policy.break_even(self.snapshot, self.request, break_even)
            more = f" With the worth of the room that it takes, an income of {break_even:.12g} would do."
            message = reason.message + (more if break_even > round(cost, 9) else "")
            reason = reason.model_copy(update={"break_even_income": break_even, "message": message})
        raise RejectedError(reason, placed[-1].sized)

    def _no_fit(self, sized: SizedChain) -> Reason:
        if not self._explained:
            return Reason(code="no_capacity", message="It does not fit.")
        reason = explain(self._placer, sized, self.room(sized), self.snapshot.room(*sized.interval, reserved=False))
        reason = beside_maintenance(self.snapshot, sized, reason)
        return in_period(sized.part, reason) if self.request.periods else reason

    def _too_large(self, sized: SizedChain) -> Reason:
        network = self.snapshot.network
        if counted_shortfalls(network, self.room(sized), sized.chain(network)):
            return self._no_fit(sized)
        message = (
            f"It needs more than can be booked: at most {MOST_INSTANCES:,} instances or units, and 2e9 of anything."
        )
        return Reason(code="constraints", message=message, limit="users")

    def _timeout(self) -> Reason:
        message = f"No plan that pays was found in {self.options.time_limit:g} s, and none was ruled out."
        return Reason(code="timeout", message=message)


def _with_spares(placed: Sequence[Placed]) -> list[SizedChain]:
    return [sized.holding(found.embedding.instances) for sized, found in placed if found.embedding]


def unprofitable(cost: float, income: float, *, exact: bool = True) -> Reason:
    message = (
        f"It costs {'' if exact else 'at least '}{cost:.6g}, "
        f"which is {cost - income:.6g} more than its income of {income:.6g}."
    )
    break_even = round(cost, 9) if exact else None
    return Reason(code="unprofitable", message=message, limit="income", break_even_income=break_even)


def valued(snapshot: Snapshot, request: Request, options: Options) -> Request:
    """`request` with the most income that it can bring."""
    if not options.tariff:
        return request
    admission = Admission(snapshot, request, options, explained=False)
    with suppress(RejectedError):
        admission.sized_parts()
    return admission.request


def in_period(part: Request, reason: Reason) -> Reason:
    return reason.model_copy(
        update={"message": f"In the period from {part.start:%Y-%m-%dT%H:%M:%SZ}: {reason.message}"}
    )


def rejected(request: Request, reason: Reason, sized: SizedChain | None = None) -> Plan:
    return Plan(
        id=request.id,
        status="rejected",
        income=request.income,
        promised_probability=request.success_probability,
        gamma=sized.size.safety_factor if sized else None,
        copies=sized.copies if sized else None,
        reason=reason,
    )


def vetted(snapshot: Snapshot, request: Request, plan: Plan, options: Options) -> Plan:
    """`plan`, unless a policy refuses it. For a plan that was made without the policies as they are now."""
    if plan.status == "rejected":
        return plan
    request = with_income(request, plan.income)
    if not (reason := options.screen(snapshot, request) or options.refusal(snapshot, request, plan)):
        return plan
    kept = {name: getattr(plan, name) for name in ("gamma", "copies", "solve_seconds", "tariff")}
    return rejected(request, reason).model_copy(update=kept)
