"""A new plan for a slice that already has one: when it is resized or moved."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from slicewright.model.booking import Booking, booking_of, interval
from slicewright.model.clock import moment
from slicewright.model.periods import combined
from slicewright.model.plan import Allocation, Plan, Reason
from slicewright.model.request import Request, Survives
from slicewright.planning.admission.decision import Admission, Placed
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.allocation import recovered
from slicewright.planning.placement.embedding import is_valid, priced
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import COST_SLACK, Embedding, Instances, Outcome, Problem
from slicewright.planning.placement.survival.check import outlasts
from slicewright.planning.placement.survival.keeping import extended, still_running, trimmed, usable
from slicewright.planning.placement.survival.placer import without_spares
from slicewright.planning.sizing.chain import Chain, NodeMinimum
from slicewright.planning.sizing.sized_chain import SizedChain

_CLEAR_SAVING = 0.1  # Instances move only to save more than this share of the cost.
_HOSTS_GIVEN_UP = 6  # How many hosts are given up in turn before everything may move.


def replan(
    snapshot: Snapshot,
    old_request: Request,
    old_plan: Plan,
    request: Request,
    options: Options,
    spareless: Collection[Request] = (),
) -> Plan:
    """Like `decide`, but instances stay where they are unless moving clearly pays.

    `snapshot` must not hold the slice's own booking. The slice may keep what it had even where the reserve has grown
    since, so the result passes `snapshot.fits(..., held=the old booking)`.
    """
    held = booking_of(old_request, old_plan)
    return Replanning(snapshot, old_request, old_plan, request, options, held, spareless=spareless).plan()


def before_maintenance(snapshot: Snapshot, request: Request, plan: Plan, why: Reason | None = None) -> Plan:
    """`plan`, saying so wherever it keeps something that a window will close. `why` tells why it cannot move."""
    if not (snapshot.network.windows.by_key and plan.placements):
        return plan
    allocations, reason = [], plan.reason
    for part, allocation in reversed(list(zip(request.parts(), plan.allocations(), strict=True))):
        booking = booking_of(part, plan.model_copy(update=combined(part, [allocation])))
        if closure := snapshot.network.windows.closure(booking, snapshot.now):
            message = f"It must move, because {closure.cause}, and has no other place yet."
            reason = why or Reason(code="no_capacity", message="")
            reason = reason.model_copy(update={"message": f"{message} {reason.message}".strip()})
        allocations.append(allocation.model_copy(update={"must_move_by": closure and moment(closure.start)}))
    return plan.model_copy(update=combined(request, allocations[::-1]) | {"reason": reason})


class Replanning(Admission):
    """The `spareless` parts of `request` need only run. If they do not survive a loss, the plan says `unprotected`."""

    def __init__(
        self,
        snapshot: Snapshot,
        old_request: Request,
        old_plan: Plan,
        request: Request,
        options: Options,
        held: Booking,
        *,
        explained: bool = True,
        spareless: Collection[Request] = (),
    ) -> None:
        super().__init__(snapshot, request, options, explained=explained, booked=old_plan)
        self.held = held
        self._spareless = {interval(part) for part in spareless}
        self._same_request, self._old_reason = request == old_request, old_plan.reason
        pairs = zip(old_request.parts(), old_plan.allocations(), strict=False)
        self._before = [(interval(part), allocation) for part, allocation in pairs if allocation.placements]

    def plan(self) -> Plan:
        plan = super().plan()
        if self.request.periods and plan.reason and plan.reason.code == "timeout":
            # Staying put in the first periods may have spent the income that the later ones need.
            self._before = []
            plan = super().plan()
        return before_maintenance(self.snapshot, self.request, plan)

    def accepted(self, placed: Sequence[Placed]) -> Plan:
        plan = super().accepted(placed)
        if not any(exposed := [self._is_exposed(each) for each in placed]):
            return plan
        pairs = zip(plan.allocations()[-len(placed) :], exposed, strict=True)
        allocations = [allocation.model_copy(update={"unprotected": flag or None}) for allocation, flag in pairs]
        return plan.model_copy(update=combined(self.request, allocations) | {"reason": self._old_reason})

    def _is_exposed(self, placed: Placed) -> bool:
        sized, embedding, network = placed.sized, placed.outcome.embedding, self.snapshot.network
        if not (embedding and sized.part.survives and sized.interval in self._spareless):
            return False
        return not outlasts(Problem(network, self.room(sized), sized.chain(network)), embedding, sized.part.survives)

    def place(self, placer: Placer, sized: SizedChain, budget: float) -> Placed:
        if not sized.part.survives:
            return self._place_plain(placer, sized, budget)
        if sized.interval in self._spareless:
            return self._place_spareless(without_spares(placer), sized, budget)
        if not self._before:
            return super().place(placer, sized, budget)
        return Placed(sized, self._place_surviving(placer, sized, sized.part.survives, budget))

    def _place_surviving(self, placer: Placer, sized: SizedChain, survives: Survives, budget: float) -> Outcome:
        problem = Problem(placer.network, self.room(sized), sized.chain(placer.network), budget)
        had = usable(problem, *recovered(sized, placer.network, self._nearest(sized)))
        kept = trimmed(placer.share(0.2), problem, survives, had)
        free = placer.share(0.6).cheapest(problem.chain, problem.room, budget)
        if free.embedding:
            problem = replace(problem, budget=min(budget, free.embedding.cost / (1 - _CLEAR_SAVING)))
        if not kept and free.status in ("found", "timeout"):
            kept = extended(without_spares(placer), problem, survives, had, free.embedding)
        return Outcome("found", kept, free.lower_bound) if kept and kept.cost <= problem.budget + COST_SLACK else free

    def _place_spareless(self, placer: Placer, sized: SizedChain, budget: float) -> Placed:
        """Copies that have come through a loss are not moved or given up to save money."""
        placed = self._place_plain(placer, sized, budget)
        if self._before and self._same_request:
            problem = Problem(placer.network, self.room(sized), sized.chain(placer.network))
            left = still_running(problem, usable(problem, *recovered(sized, placer.network, self._nearest(sized))))
            if left and left.cost <= budget + COST_SLACK:
                return Placed(sized, Outcome("found", left, placed.outcome.lower_bound))
        return placed

    def _place_plain(self, placer: Placer, sized: SizedChain, budget: float) -> Placed:
        if not self._before:
            return super().place(placer, sized, budget)
        before = self._nearest(sized)
        problem = Problem(placer.network, self.room(sized), sized.chain(placer.network), budget)
        free = placer.share(0.5).cheapest(problem.chain, problem.room, budget)
        if free.status in ("found", "timeout"):
            if free.embedding:
                problem = replace(problem, budget=min(budget, free.embedding.cost / (1 - _CLEAR_SAVING)))
            if embedding := _unchanged(problem, sized, before) or _anchored(
                placer, problem, sized, before, free.embedding
            ):
                return Placed(sized, Outcome("found", embedding, free.lower_bound))
        if free.status != "found" and (before.copies or 0) >= sized.copies:
            # A slice that asks for no more is never refused for want of time or of a way to trim it.
            larger = sized.resized(before.copies or 0)
            if embedding := _unchanged(replace(problem, chain=larger.chain(placer.network)), larger, before):
                return Placed(larger, Outcome("found", embedding, 0))
        return super().place(placer, sized, budget) if free.status == "timeout" else Placed(sized, free)

    def _nearest(self, sized: SizedChain) -> Allocation:
        """The old allocation that overlaps the need the longest, or else lies closest to it."""
        start, end = sized.interval
        return max(self._before, key=lambda old: min(end, old[0][1]) - max(start, old[0][0]))[1]


def _unchanged(problem: Problem, sized: SizedChain, before: Allocation) -> Embedding | None:
    """The old embedding, if it still solves the problem."""
    instances, routes = recovered(sized, problem.network, before)
    if not is_valid(problem, Embedding(instances, routes, math.nan)):
        return None
    embedding = priced(problem, instances, routes)
    return embedding if embedding.cost <= problem.budget + COST_SLACK else None


def _anchored(
    placer: Placer, problem: Problem, sized: SizedChain, before: Allocation, free: Embedding | None
) -> Embedding | None:
    """An embedding within the budget that keeps all the surviving instances, or else all but those of one host."""
    for kept in _choices(_survivors(problem, recovered(sized, problem.network, before)[0])):
        chain = _pinned(problem.chain, kept)
        if free and is_valid(replace(problem, chain=chain), free):
            return free
        if (outcome := placer.share(0.6).cheapest(chain, problem.room, problem.budget)).status == "found":
            return outcome.embedding
    return None


def _survivors(problem: Problem, instances: Instances) -> Instances:
    """The old instances that their nodes still allow and have room for."""
    taken: Counter[int] = Counter()
    survivors: Instances = {}
    for (index, node), had in instances.items():
        function = problem.chain.functions[index]
        places = problem.network.node_resources
        sizes = {int(places[name][node]) if name in places else -1: size for name, size in function.size.items()}
        if -1 in sizes:
            continue
        fitting = min((int(problem.room[resource]) - taken[resource]) // size for resource, size in sizes.items())
        if count := min(had, int(function.most[node]), fitting):
            survivors[index, node] = count
            taken.update({resource: size * count for resource, size in sizes.items()})
    return survivors


def _choices(survivors: Instances) -> Iterator[Instances]:
    hosts: Counter[int] = Counter()
    for (_, node), count in survivors.items():
        hosts[node] += count
    if survivors:
        yield survivors
    if len(hosts) > 1:
        for host in sorted(hosts, key=lambda node: hosts[node])[:_HOSTS_GIVEN_UP]:
            yield {place: count for place, count in survivors.items() if place[1] != host}


def _pinned(chain: Chain, kept: Instances) -> Chain:
    """A function that grows keeps at least what it has on each node; one that does not, at most."""
    functions = []
    for index, function in enumerate(chain.functions):
        had = np.zeros_like(function.most)
        for (owner, node), count in kept.items():
            if owner == index:
                had[node] = count
        if had.sum() >= function.count:
            functions.append(replace(function, most=had))
        else:
            pins = (NodeMinimum(np.arange(len(had)) == node, int(had[node])) for node in np.flatnonzero(had))
            functions.append(replace(function, minimums=(*function.minimums, *pins)))
    return replace(chain, functions=tuple(functions))
