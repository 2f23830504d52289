"""Places a part that already has instances, so that as many as possible stay where they are."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slicewright.model.booking import Booking
from slicewright.model.clock import moment
from slicewright.model.plan import Allocation, Reason
from slicewright.planning.admission.decision import Admission, Placed
from slicewright.planning.admission.reasons.sites import unserved_reason
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.allocation import recovered
from slicewright.planning.placement.delays import is_late
from slicewright.planning.placement.embedding import is_valid, priced
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import COST_SLACK, Embedding, Instances, Outcome, Problem
from slicewright.planning.placement.sites.pieces import Pieces
from slicewright.planning.placement.sites.planner import SitesEmbedding
from slicewright.planning.placement.survival.check import outlasts
from slicewright.planning.placement.survival.groups import together
from slicewright.planning.placement.survival.keeping import extended, still_running, trimmed, usable
from slicewright.planning.placement.survival.losses import Amounts, Protection
from slicewright.planning.placement.survival.placer import without_spares
from slicewright.planning.replanning.keeping_sites import mended, resized
from slicewright.planning.sizing.chain import Chain, NodeMinimum
from slicewright.planning.sizing.sized_chain import SizedChain
from slicewright.slices.slice import Part, Slice

_CLEAR_SAVING = 0.1  # Instances move only to save more than this share of the cost.
_HOSTS_GIVEN_UP = 6  # How many hosts are given up in turn before everything may move.


class Previous(NamedTuple):
    """What a part that is planned again starts from."""

    part: Part | None  # The old part whose instances it should keep, if one has a place.
    held: Booking  # What it may keep although a reserve has grown into it.
    spareless: bool  # Whether it need only run. If it would not survive a loss, it is then marked `unprotected`.
    unchanged: bool = False  # Whether it asks for the same as before.


def before_maintenance(snapshot: Snapshot, part: Part, why: Reason | None = None) -> Part:
    """`part`, with `must_move_by` if it holds something that a window will close. `why` tells why it cannot move."""
    if not (closure := snapshot.network.windows.closure(part.booking, snapshot.now)):
        return part
    why = why or Reason(code="no_capacity", message="")
    message = f"It must move, because {closure.cause}, and has no other place yet. {why.message}".strip()
    if part.sites:
        message = f"Since {closure.cause}, the sites that cannot avoid it will not be served until that ends."
    return part.marked(why.model_copy(update={"message": message}), must_move_by=moment(closure.start))


class Replanning(Admission):
    """An admission whose parts keep their instances unless moving clearly pays. `previous` is by a part's interval.

    `snapshot` must not hold what these parts had.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        asked: Slice,
        options: Options,
        previous: Mapping[tuple[int, int], Previous],
        *,
        explained: bool,
    ) -> None:
        super().__init__(snapshot, asked, options, explained=explained)
        self._previous = previous

    def decide(self) -> Slice:
        decided = super().decide()
        if len(self._previous) > 1 and decided.reason and decided.reason.code == "timeout":
            # Staying put in the first parts may have spent the income that the later ones need.
            self._previous = {time: each._replace(part=None) for time, each in self._previous.items()}
            decided = super().decide()
        return decided

    def held(self, interval: tuple[int, int]) -> Booking:
        return self._previous[interval].held

    def part_of(self, placed: Placed) -> Part:
        (sized, outcome), unprotected = placed, False
        if outcome.embedding and (protection := self.protection(sized)) and self._previous[sized.interval].spareless:
            problem = Problem(self.snapshot.network, self.room(sized), sized.chain(self.snapshot.network))
            embedding = together(problem, protection, [outcome.embedding])
            if is_late(problem, embedding):  # As stretches, routes that cross would join up into a slower way.
                embedding = outcome.embedding
            unprotected = not outlasts(problem, embedding, protection)
            placed = Placed(sized, replace(outcome, embedding=replace(embedding, cost=outcome.embedding.cost)))
        part = super().part_of(placed)
        if unprotected:
            part = part.marked(None, unprotected=True)
        part, old = before_maintenance(self.snapshot, part), self._previous[sized.interval].part
        if isinstance(outcome.embedding, SitesEmbedding) and (reason := unserved_reason(outcome.embedding)):
            return part.marked(reason)
        if part.reason and old and not old.sites and old.allocation.must_move_by == part.allocation.must_move_by:
            return part.marked(None)  # The slice's reason already says so, and why it cannot move.
        return part

    def place(self, placer: Placer, sized: SizedChain, budget: float) -> Placed:
        old, _, spareless, unchanged = self._previous[sized.interval]
        protection = self.protection(sized)
        if spareless:
            placer = without_spares(placer)
        if not old or old.sites or sized.request.sites:
            return super().place(placer, sized, budget)
        problem = Problem(placer.network, self.room(sized), sized.chain(placer.network), budget)
        before = recovered(sized, placer.network, old.allocation)
        if protection and not spareless:
            return Placed(sized, _surviving(placer, problem, protection, usable(problem, protection, before)))
        placed = self._near(placer, problem, sized, old.allocation)
        if protection and unchanged:  # Copies that have come through a loss are not moved or given up to save money.
            unlimited = replace(problem, budget=math.inf)
            left = still_running(unlimited, usable(unlimited, protection, before))
            if left and left.cost <= budget + COST_SLACK:
                return Placed(sized, Outcome("found", left, placed.outcome.lower_bound))
        return placed

    def place_sites(self, pieces: Pieces, placer: Placer) -> Outcome:
        previous = self._previous[pieces.sized.interval]
        old = previous.part or Part(pieces.sized.request)
        return (mended if previous.unchanged else resized)(pieces, old, placer.deadline)

    def _check_profit(self, placed: list[Placed], parts: list[Part]) -> None:
        """Sites that stay where they are were paid for, whatever prices have done since."""
        embeddings = [outcome.embedding for _, outcome in placed]
        if not all(isinstance(each, SitesEmbedding) and each.obstacles.unpaid for each in embeddings):
            super()._check_profit(placed, parts)

    def _near(self, placer: Placer, problem: Problem, sized: SizedChain, before: Allocation) -> Placed:
        budget = problem.budget
        free = placer.share(0.5).cheapest(problem.chain, problem.room, budget)
        if free.status in ("found", "timeout"):
            problem = _worth_staying(problem, free)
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


def _worth_staying(problem: Problem, free: Outcome) -> Problem:
    """With the budget cut to what staying may cost, given the cheapest place anywhere."""
    if not free.embedding:
        return problem
    return replace(problem, budget=min(problem.budget, free.embedding.cost / (1 - _CLEAR_SAVING)))


def _surviving(placer: Placer, problem: Problem, protection: Protection, had: Amounts) -> Outcome:
    kept = trimmed(placer.share(0.2), problem, protection, had)
    free = placer.share(0.6).cheapest(problem.chain, problem.room, problem.budget)
    problem = _worth_staying(problem, free)
    if not kept and free.status in ("found", "timeout"):
        kept = extended(without_spares(placer), problem, protection, had, free.embedding)
    return Outcome("found", kept, free.lower_bound) if kept and kept.cost <= problem.budget + COST_SLACK else free


def _unchanged(problem: Problem, sized: SizedChain, before: Allocation) -> Embedding | None:
    """The old embedding, if it still solves the problem."""
    if not is_valid(problem, old := recovered(sized, problem.network, before)):
        return None
    embedding = priced(problem, old.instances, old.routes)
    return embedding if embedding.cost <= problem.budget + COST_SLACK else None


def _anchored(
    placer: Placer, problem: Problem, sized: SizedChain, before: Allocation, free: Embedding | None
) -> Embedding | None:
    """An embedding within the budget that keeps all the surviving instances, or else all but those of one host."""
    for kept in _choices(_survivors(problem, recovered(sized, problem.network, before).instances)):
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
        fitting = ((int(problem.room[resource]) - taken[resource]) // size for resource, size in sizes.items())
        if count := min(had, int(function.most[node]), *fitting):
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
