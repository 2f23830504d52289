"""The search for an embedding that survives: groups in turn, all at once, then the best mixture of those."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import pairwise

from slicewright.planning.placement.deadline import OutOfTime
from slicewright.planning.placement.lp.highs import SolverError
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import COST_SLACK, Embedding, Loss, Outcome, Problem
from slicewright.planning.placement.survival.bounds import Floor, single_points
from slicewright.planning.placement.survival.check import outlasts
from slicewright.planning.placement.survival.exact import cheapest_of, relaxation
from slicewright.planning.placement.survival.groups import at_once, beside, divisions, together
from slicewright.planning.placement.survival.lines import is_line, protected_line
from slicewright.planning.placement.survival.losses import Item, Protection, in_order
from slicewright.planning.placement.survival.model import most_of
from slicewright.planning.sizing.chain import Chain

_PATIENCE = 2  # Divisions in a row that bring nothing, before smaller groups are given up.
_BANS = 6  # Nodes and links of the first group that it must do without, one at a time.
_MIXED_ITEMS = 32
_PROVING_NODES = 64
# Methods of `_Search`, each with its share of the time that is left. `benchmarks/protection.py` shows what each buys.
STAGES = {
    "line": 0.5,
    "groups_in_turn": 0.5,
    "without_links": 0.1,
    "single_point": 0.5,
    "groups_at_once": 0.3,
    "other_starts": 0.3,
    "mix": 0.6,
    "prove": 0.9,
}


def solve_surviving(placer: Placer, problem: Problem, protection: Protection) -> Outcome:
    """`problem.chain` is what must be left after any one loss. An embedding returned has passed `outlasts`."""
    first = placer.share(0.4)
    plain = (first.any_fit if problem.first_fit else first.cheapest)(problem.chain, problem.room)
    if plain.embedding is None:
        return Outcome.of(problem, None, plain.lower_bound)
    search = _Search(placer, problem, protection, plain.embedding, plain.lower_bound)
    search.run()
    outcome = Outcome.of(problem, search.best, search.bound)
    # The bounds are often too weak to prove a loss, and the tenant still wants to know what would break even.
    return Outcome("timeout", search.best, outcome.lower_bound) if outcome.status == "timeout" else outcome


class _Search:
    def __init__(
        self, placer: Placer, problem: Problem, protection: Protection, plain: Embedding, least: float
    ) -> None:
        self._placer, self._problem, self._protection, self._plain = placer, problem, protection, plain
        self._floor = Floor.of(problem, protection, least)
        self.best: Embedding | None = None
        self.bound = self._floor.least()
        self._seen: list[tuple[float, Embedding]] = [(math.inf, plain)]  # With the cost of the whole, if there was one.
        self._divisions = list(divisions(problem.chain))
        self._costs: dict[int, float] = {}  # What placing each division in turn came to.

    def run(self) -> None:
        self._offer(together(self._problem, self._protection, [self._plain]))
        for stage, share in STAGES.items():
            if not self._settled():
                with suppress(OutOfTime, SolverError):
                    getattr(self, "_" + stage)(self._placer.share(share))

    @property
    def _cutoff(self) -> float:
        return self.best.cost - 1e-6 if self.best else math.inf

    def _settled(self) -> bool:
        return self.bound >= self._cutoff or (self._problem.first_fit and self.best is not None)

    def _offer(self, embedding: Embedding | None) -> None:
        if embedding and embedding.cost < self._cutoff and outlasts(self._problem, embedding, self._protection):
            self.best = embedding
            self._seen.append((embedding.cost, embedding))

    def _promising(self, groups: list[Chain]) -> bool:
        return not self._settled() and self._floor.with_spares(groups[0].copies) < self._cutoff

    def _in_turn(self, placer: Placer, groups: list[Chain], banned: Collection[Loss] = ()) -> list[Embedding]:
        """The groups that found a place. The first does without `banned`."""
        problem = self._problem
        placed = [self._plain] if len(groups) == 2 and not banned else []
        for chain in groups[len(placed) :]:
            found = beside(placer.share(0.5), problem, self._protection, placed, chain, () if placed else banned)
            if not found:
                break
            placed.append(found)
        whole = together(problem, self._protection, placed)
        cost = whole.cost if len(placed) == len(groups) else math.inf
        self._seen.append((cost, whole))
        self._costs[len(groups)] = min(self._costs.get(len(groups), math.inf), cost)
        self._offer(whole if cost < math.inf else None)
        return placed

    def _line(self, placer: Placer) -> None:
        if is_line(self._problem):
            found, bound = protected_line(self._problem, self._protection, self._plain, placer.deadline)
            if bound < math.inf or not self._protection.single_points:  # Stretches may fit where no flow does.
                self.bound = max(self.bound, bound)
            self._seen += [(math.inf, found)] if found else []
            self._offer(found)

    def _without_links(self, placer: Placer) -> None:
        """A plan that uses any link needs a spare, so the cheapest that uses none is a candidate and a bound."""
        if self._protection.survives == "link" and not self._protection.single_points:
            room = self._problem.room.copy()
            room[self._problem.network.arc_resource] = 0
            local = placer.cheapest(self._problem.chain, room, self._cutoff)
            self.bound = max(self.bound, min(local.lower_bound, self._floor.with_spares(1)))
            self._offer(local.embedding)

    def _single_point(self, placer: Placer) -> None:
        if not self.best:
            loss = next(single_points(placer, self._problem, self._protection, ways := [self._plain]), None)
            self._seen += [(math.inf, way) for way in ways]
            self.bound = math.inf if loss else self.bound

    def _groups_in_turn(self, placer: Placer) -> None:
        self._divide(placer, lambda groups: self._in_turn(placer, groups))

    def _groups_at_once(self, placer: Placer) -> None:
        def place(groups: list[Chain]) -> None:
            if found := at_once(placer.share(0.4), self._problem, self._protection, groups[0].copies, self._cutoff):
                self._seen.append((found.cost, found))
                self._offer(found)

        if not self._protection.single_points:
            self._divide(placer, place)

    def _divide(self, placer: Placer, place: Callable[[list[Chain]], object]) -> None:
        """Tries ever smaller groups for as long as that pays."""
        stale = 0
        for groups in self._divisions:
            if stale < _PATIENCE and placer.deadline.left and self._promising(groups):
                before = self.best
                place(groups)
                stale = stale + 1 if before and self.best is before else 0

    def _other_starts(self, placer: Placer) -> None:
        """The cheapest first group may cut the others off, or take the only nodes that suit them."""
        if self.best and not (self._protection.single_points or self._problem.network.risk_groups):
            return  # Placing the groups at once has avoided that, but it sees neither of these.
        paths = [path for _, path in self._plain.routes]
        places = {(node,) for path in paths for node in path} | {(node,) for _, node in self._plain.instances}
        hops = {(min(hop), max(hop)) for path in paths for hop in pairwise(path)}
        bans = in_order({*places, *hops, *self._protection.losses_of(self._plain)} - {*self._protection.single_points})
        best = min(self._divisions, key=lambda groups: self._costs.get(len(groups), math.inf))
        for ban in bans[:_BANS] if self.best else bans:
            for groups in [best] if len(best) == 2 else [self._divisions[0], best]:
                if placer.deadline.left and self._promising(groups):
                    self._in_turn(placer, groups, [ban])

    def _mix(self, placer: Placer) -> None:
        problem, items = self._problem, dict[Item, int]()
        limit = _MIXED_ITEMS if self.best else 4 * _MIXED_ITEMS
        for _, embedding in sorted(self._seen, key=lambda seen: seen[0]):
            if len(more := items | self._protection.amounts(embedding)) <= limit or not items:
                items = more
        most = most_of(problem, items, problem.chain.copies * 2)
        self._offer(cheapest_of(problem, self._protection, most, placer.deadline, self._cutoff))

    def _prove(self, placer: Placer) -> None:
        """Only before a refusal. Each round adds the losses that the last round's answer would be exposed to."""
        problem, losses = self._problem, self._protection.losses_of(self._plain)
        while len(problem.network.node_ids) <= _PROVING_NODES and not self._settled():
            if (self._cutoff <= problem.budget and self.best) or self.bound > problem.budget + COST_SLACK:
                return
            found, bound = relaxation(problem, self._protection, losses, self._cutoff, placer.deadline)
            self.bound = max(self.bound, bound)
            self._offer(found)
            if not found or (exposed := self._protection.losses_of(found)) <= losses:
                return
            losses |= exposed
