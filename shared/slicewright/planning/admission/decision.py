"""One request against the room that is left (Problem 3): size, place, price, check."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from slicewright.arrays import Ints, Mask
from slicewright.model.booking import Booking
from slicewright.model.clock import moment
from slicewright.model.plan import Reason
from slicewright.model.request import Request
from slicewright.planning.admission.reasons.explanation import beside_closures, explain
from slicewright.planning.admission.reasons.sites import explain_sites
from slicewright.planning.admission.valuation import Valuation, weighted_outcome
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.allocation import allocation_of
from slicewright.planning.placement.auto.solve import counted_bound
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.embedding import usage
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import COST_SLACK, Outcome, Problem
from slicewright.planning.placement.shortfalls import counted_shortfalls
from slicewright.planning.placement.sites.pieces import Pieces
from slicewright.planning.placement.sites.planner import Blocked, Start, place_sites
from slicewright.planning.placement.survival.losses import Protection
from slicewright.planning.placement.survival.placer import protection_of, with_spares
from slicewright.planning.sizing.branching import MOST_INSTANCES, SizingError
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.parts import size_part
from slicewright.planning.sizing.sized_chain import SizedChain
from slicewright.planning.sizing.sized_sites import SizedSites
from slicewright.slices.slice import Part, Slice, in_period, with_income

_WORKING_TIME = 0.95  # The rest of the limit absorbs a solver's late return and the final check.


def decide(snapshot: Snapshot, request: Request, options: Options, *, explained: bool = True) -> Slice:
    """The slice with a place that fits `snapshot`, or rejected with its reason. Nothing is booked.

    A caller that only wants yes or no saves time with `explained=False`, and must not show the reason.
    """
    return Admission(snapshot, Slice.asked(request), options, explained=explained).decide()


class RejectedError(Exception):
    def __init__(self, reason: Reason, sized: SizedChain | None = None) -> None:
        super().__init__(reason.message)
        self.reason, self.sized = reason, sized


class Placed(NamedTuple):
    sized: SizedChain
    outcome: Outcome


class Hints(NamedTuple):
    """What the policies say about the search for a place."""

    hosts: Sequence[list[Mask]] = ()  # For each function, the nodes to try first.
    any_fit: bool = False  # The slice will be refused whatever it costs, so any place will do to say by how much.


class Admission:
    """One decision about the parts of `asked` that are not over. Its income, or the tariff's, is their budget."""

    def __init__(self, snapshot: Snapshot, asked: Slice, options: Options, *, explained: bool = True) -> None:
        self.snapshot, self.asked, self.options = snapshot, asked, options
        self.request, self.valuation = asked.request, Valuation.of(snapshot, asked)
        self._value([])
        self._explained, self._hinted = explained, Hints()
        self._started = monotonic()
        deadline = Deadline(options.time_limit * _WORKING_TIME)
        self._placer = Placer(snapshot.network, options, deadline)
        self._protections: dict[int, Protection | None] = {}  # By the number of copies.

    def decide(self) -> Slice:
        try:
            sized_parts = self.sized_parts()
            self._hinted = self._ask_policies(sized_parts)
            placed = self._place_all(sized_parts)
            parts = [self.part_of(each) for each in placed if each.outcome.embedding]
            if len(parts) == len(placed):
                self._value(parts)
            self._check_profit(placed, parts)
            if not all(self._fits(part) for part in parts):
                raise RejectedError(Reason(code="internal_error", message="The plan found failed its final check."))
            decided = self.accepted(parts)
            if refusal := self.options.refusal(self.snapshot, decided):
                raise RejectedError(refusal.reason, placed[-1].sized)
        except RejectedError as error:
            decided = self.rejected(error.reason, error.sized)
        return replace(decided, solve_seconds=round(monotonic() - self._started, 6))

    def income(self, parts: Iterable[Part]) -> float:
        """What the request would bring with these footprints."""
        tariff = self.options.tariff
        return self.valuation.income(tariff, parts) if tariff else self.request.income

    def _value(self, parts: Iterable[Part]) -> None:
        self.request = with_income(self.request, self.income(parts))

    def sized_parts(self) -> list[SizedChain]:
        """The parts that are not over yet, sized. From then on `request` has the tariff's income, if there is one."""
        if not (parts := self.asked.ahead(self.snapshot.now)):
            limit = "periods" if self.request.periods else "end"
            raise RejectedError(Reason(code="constraints", message="Its end has already passed.", limit=limit))
        sized_parts: list[SizedChain] = []
        for part in parts:
            if sized_parts and not self._placer.deadline.left:
                raise RejectedError(self._timeout())
            try:
                sized_parts.append(sized := size_part(part, self.options.sizing, self.snapshot.network))
            except SizingError as error:
                raise RejectedError(Reason(code="constraints", message=str(error), limit=error.field)) from None
            if not sized.countable():
                raise RejectedError(self._too_large(sized), sized)
        self._value(sized.with_most_spares().unplaced() for sized in sized_parts)
        return sized_parts

    def _ask_policies(self, sized_parts: Sequence[SizedChain]) -> Hints:
        """Before any solve, so that a request which they refuse costs next to nothing."""
        snapshot, policies = self.snapshot, self.options.policies
        if not policies:
            return Hints()
        least = self._answer([sized.unplaced() for sized in sized_parts])
        if refusal := self.options.refusal(snapshot, least):
            raise RejectedError(refusal.reason, sized_parts[-1])
        hosts = [hosts for policy in policies if (hosts := policy.preferred_hosts(snapshot, least))]
        return Hints(hosts, any(least.income < policy.least_income(snapshot, least) for policy in policies))

    def held(self, interval: tuple[int, int]) -> Booking:
        """What the part for that time may keep although a reserve has grown into it. A newcomer has nothing."""
        return {}

    def room(self, sized: SizedChain) -> Ints:
        return self.snapshot.room_keeping(self.held(sized.interval), *sized.interval, reserved=self._reserved)

    def protection(self, sized: SizedChain) -> Protection | None:
        if sized.copies not in self._protections:
            self._protections[sized.copies] = protection_of(self._placer.share(0.5), sized)
        return self._protections[sized.copies]

    def place(self, placer: Placer, sized: SizedChain, budget: float) -> Placed:
        """The budget and the outcome are at the network's own prices, which may be for one hour."""
        chain, room = sized.chain(placer.network), self.room(sized)
        if isinstance(sized, SizedSites):
            return Placed(sized, self.place_sites(Pieces(Problem(placer.network, room, chain, budget), sized), placer))

        def solve(placer: Placer, chain: Chain, most: float) -> Outcome:
            found = placer.any_fit(chain, room) if self._hinted.any_fit else None
            if found and (found.status == "infeasible" or (found.embedding and found.embedding.cost <= budget)):
                return found
            return placer.cheapest(chain, room, most)

        for hosts in self._hinted.hosts:
            # Without a budget, so that the cost in a break-even income does not depend on the income.
            if embedding := solve(placer.share(0.25), chain.on(hosts), math.inf).embedding:
                whole = Problem(placer.network, room, chain)  # The solve's own bound holds only on those hosts.
                return Placed(sized, Outcome.of(whole, embedding, counted_bound(whole)))
        return Placed(sized, solve(placer, chain, budget))

    def place_sites(self, pieces: Pieces, placer: Placer) -> Outcome:
        return place_sites(pieces, Start.fresh(pieces), placer.deadline)

    def part_of(self, placed: Placed) -> Part:
        """The part that an embedding gives, with any spares that it holds."""
        sized, found = placed
        assert found.embedding
        if sized.request.survives and not found.embedding.single_points:
            sized = sized.with_spares_of(found.embedding.instances)
        allocation = allocation_of(sized, self.snapshot.network, found.embedding, found.lower_bound)
        if self.valuation.cost_horizon:
            hourly = round(found.embedding.cost / self.valuation.weight(sized.request), 9)
            allocation = allocation.model_copy(update={"cost_per_hour": hourly})
        return Part(sized.request, allocation)

    def accepted(self, parts: Sequence[Part]) -> Slice:
        """The slice with these as its parts ahead."""
        hourly = self.options.tariff or self.valuation.cost_horizon
        return self._answer(parts, status="accepted", counted_from=moment(self.valuation.since) if hourly else None)

    def rejected(self, reason: Reason, sized: SizedChain | None = None) -> Slice:
        """The plan shows the size of the part that is to blame, if there is one."""
        parts = [Part(sized.request, sized.unplaced().allocation)] if sized else []
        return self._answer(parts, status="rejected", reason=reason)

    def _answer(self, parts: Sequence[Part], **fields: Any) -> Slice:
        fields |= {"request": self.request, "income": self.request.income, "tariff": self.options.tariff}
        return replace(self.asked.with_parts(parts), **fields)

    def _fits(self, part: Part) -> bool:
        return self.snapshot.fits(part.booking, held=self.held(part.interval), reserved=self._reserved)

    @property
    def _reserved(self) -> bool:
        return not self.options.ignore_background

    def _place_all(self, sized_parts: list[SizedChain]) -> list[Placed]:
        placed, budget = [], self.request.income - self.asked.sunk_cost
        for index, sized in enumerate(sized_parts):
            # Most solves end early, so each may take nearly twice its even share.
            placer = with_spares(self._placer, self.protection(sized)).share(2 / (len(sized_parts) - index + 1))
            weight = self.valuation.weight(sized.request)
            found = self.place(placer, sized, budget / weight)
            if found.outcome.status == "timeout" and not placer.deadline.left and self._placer.deadline.left:
                # With many periods a share is so short that one pause of the process can use it up.
                placer = replace(placer, deadline=self._placer.deadline.share(0.5))
                found = self.place(placer, sized, budget / weight)
            sized, outcome = found
            if outcome.status == "over_budget" and self._explained:
                outcome = self._at_any_price(placer, sized, outcome)
            if outcome.status == "infeasible":
                raise RejectedError(self._no_fit(sized, outcome), sized)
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

    def _check_profit(self, placed: list[Placed], parts: list[Part]) -> None:
        income = self.request.income
        cost = self.asked.sunk_cost + math.fsum(
            outcome.embedding.cost if outcome.embedding else math.inf for _, outcome in placed
        )
        if cost <= income + COST_SLACK:
            return
        bound = self.asked.sunk_cost + math.fsum(outcome.lower_bound for _, outcome in placed)
        break_even = round(cost, 9) if cost < math.inf else None
        # On preferred hosts a plan is `found` at any cost, and a cheaper one elsewhere is not on offer.
        if bound <= income + COST_SLACK and any(outcome.status != "found" for _, outcome in placed):
            reason = self._timeout().model_copy(update={"break_even_income": break_even})
        else:
            reason = unprofitable(bound, income, exact=False) if break_even is None else unprofitable(cost, income)
        if break_even is not None and self._explained:
            for policy in self.options.policies:
                break_even = max(break_even, policy.least_income(self.snapshot, self.accepted(parts)))
            more = f" With the worth of the room that it takes, an income of {break_even:.12g} would do."
            message = reason.message + (more if break_even > round(cost, 9) else "")
            reason = reason.model_copy(update={"break_even_income": break_even, "message": message})
        raise RejectedError(reason, placed[-1].sized)

    def _no_fit(self, sized: SizedChain, outcome: Outcome | None = None) -> Reason:
        if not self._explained:
            return Reason(code="no_capacity", message="It does not fit.")
        room, unreserved = self.room(sized), self.snapshot.room(*sized.interval, reserved=False)
        if isinstance(outcome, Blocked):
            reason = explain_sites(outcome, unreserved, self._placer.deadline)
        else:
            reason = explain(self._placer.share(0.8), self.protection(sized), sized, room, unreserved)
        reason = beside_closures(self.snapshot, sized.interval, reason, self._closed_but_wanted(sized, room))
        return in_period(self.request, sized.request, reason)

    def _closed_but_wanted(self, sized: SizedChain, room: Ints) -> list[int]:
        """The resources that it would fit on if none were drained or under maintenance."""
        network = self.snapshot.network
        if network.in_service is network:
            return []
        reopened = replace(self.snapshot, network=network.in_service).room(*sized.interval, reserved=self._reserved)
        if not (reopened > room).any() or not sized.countable():
            return []
        dear = copy(network)  # So that it takes no more of what is closed than it must.
        dear.price = network.price + (reopened > room) * 1e3 * (1 + network.price.max() + network.fixed_cost.max())
        problem = Problem(dear, np.maximum(room, reopened), sized.chain(network))
        if isinstance(sized, SizedSites):
            found = place_sites(pieces := Pieces(problem, sized), Start.fresh(pieces), self._placer.deadline)
        else:
            placer = with_spares(replace(self._placer.share(0.25), network=dear), self.protection(sized))
            found = placer.cheapest(problem.chain, problem.room)
        used = usage(problem, found.embedding.instances, found.embedding.routes) if found.embedding else {}
        return [resource for resource, amount in used.items() if amount > room[resource]]

    def _too_large(self, sized: SizedChain) -> Reason:
        network = self.snapshot.network
        if not sized.request.sites and counted_shortfalls(network, self.room(sized), sized.chain(network)):
            return self._no_fit(sized)
        message = (
            f"It needs more than can be booked: at most {MOST_INSTANCES:,} instances or units, and 2e9 of anything."
        )
        return Reason(code="constraints", message=message, limit="users")

    def _timeout(self) -> Reason:
        early = self._placer.deadline.left > self.options.time_limit / 2
        when = "before the search gave up" if early else f"in {self.options.time_limit:g} s"
        message = f"No plan that pays was found {when}, and none was ruled out."
        return Reason(code="timeout", message=message)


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
    admission = Admission(snapshot, Slice.asked(request), options, explained=False)
    with suppress(RejectedError):
        admission.sized_parts()
    return admission.request


def vetted(snapshot: Snapshot, decided: Slice, options: Options, old: Slice | None = None) -> Slice:
    """`decided`, unless a policy refuses it. For a decision that was made without the policies as they are now."""
    refusal = options.refusal(snapshot, decided, old) if decided.live else None
    return decided.rejected(refusal.reason) if refusal else decided
