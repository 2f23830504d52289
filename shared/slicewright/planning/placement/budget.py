"""Divides a limit on delay from end to end among the virtual links, since the engines know only limits on each.

A branch and bound over the links' limits. If the cheapest embedding within some limits is too slow along a way, the
budget is divided so that each link on that way gets less than it took. Any timely embedding has a link that keeps to
its share, so there is one branch for each. That holds while each function between two links has one host. On several,
one copy may spend the budget on its first link and another on its last, so the branches then prove nothing.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats
from slicewright.planning.placement.auto.graph import graph_of
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.delays import is_late, longest_delay
from slicewright.planning.placement.problem import DELAY_SLACK, Embedding, Outcome, Problem

Engine = Callable[[Problem, Deadline], Outcome]
_SOLVES = 60
_GAP = 1e-3  # Relative. Branches that could save less are left out.


class _Branch(NamedTuple):
    """The embeddings in which each link's slowest route takes between `least` and `most`."""

    bound: float
    least: tuple[float, ...]
    most: tuple[float, ...]


def solve_within_budget(engine: Engine, problem: Problem, deadline: Deadline) -> Outcome:
    problem, least = _within_reach(problem)
    best, undivided, divided = _search(engine, problem, least, deadline)
    chain = problem.chain
    between = {chain.links[link].target for way in chain.ways for link in way[:-1]}
    if all(chain.functions[at].count == 1 or np.count_nonzero(chain.functions[at].most) == 1 for at in between):
        return Outcome.of(problem, best, divided)
    if divided == math.inf > undivided and chain.copies > 1:  # It is still a proof if not even one copy fits.
        one = chain.at(1)
        one = replace(one, functions=tuple(replace(function, minimums=()) for function in one.functions))
        if solve_within_budget(engine, replace(problem, chain=one, first_fit=True), deadline).status == "infeasible":
            return Outcome.of(problem, None, math.inf)
    return Outcome.of(problem, best, undivided)


def _search(
    engine: Engine, problem: Problem, least: tuple[float, ...], deadline: Deadline
) -> tuple[Embedding | None, float, float]:
    """The best timely embedding, the bound before the budget is divided, and the bound after."""
    most = tuple(math.inf if link.max_delay_ms is None else link.max_delay_ms for link in problem.chain.links)
    waiting, closed = [*_narrowed(problem, _Branch(0, least, most))], math.inf
    undivided = 0.0 if waiting else math.inf
    best: Embedding | None = None

    def solve(limits: tuple[float, ...]) -> Outcome:
        nonlocal best
        outcome = engine(replace(problem, chain=problem.chain.within(limits)), deadline.share(0.5))
        found = outcome.embedding
        if found and not is_late(problem, found) and not (best and best.cost <= found.cost):
            best = found
        return outcome

    for solves in range(_SOLVES):
        cutoff = min(best.cost * (1 - _GAP) if best else math.inf, problem.budget + 1e-6)
        if not waiting or waiting[0].bound >= cutoff or not deadline.left or (best and problem.first_fit):
            break
        branch = heapq.heappop(waiting)
        outcome = solve(branch.most)
        undivided = undivided if solves else outcome.lower_bound
        branch = branch._replace(bound=max(branch.bound, outcome.lower_bound))
        if not (outcome.embedding and is_late(problem, outcome.embedding)):
            closed = min(closed, branch.bound)
            continue
        shares = _shares(problem, branch, _taken(problem, outcome.embedding))
        if not best:
            solve(tuple(shares.get(link, limit) for link, limit in enumerate(branch.most)))
        for link, share in shares.items():
            for child in _narrowed(problem, branch._replace(most=_with(branch.most, link, share))):
                heapq.heappush(waiting, child)
            branch = branch._replace(least=_with(branch.least, link, share))
    return best, undivided, min([closed, *(branch.bound for branch in waiting)])


def slowest_way(problem: Problem, embedding: Embedding) -> float:
    """The least limit from end to end within which the search is sure to find this embedding."""
    taken = _taken(problem, embedding)
    return max([*taken, *(sum(taken[link] for link in way) for way in problem.chain.ways)])


def _taken(problem: Problem, embedding: Embedding) -> tuple[float, ...]:
    return tuple(longest_delay(problem, embedding, [link]) for link in range(len(problem.chain.links)))


def _spare(problem: Problem, delays: tuple[float, ...], way: tuple[int, ...]) -> float:
    assert problem.chain.max_delay_ms is not None
    return problem.chain.max_delay_ms - sum(delays[link] for link in way)


def _shares(problem: Problem, branch: _Branch, taken: tuple[float, ...]) -> dict[int, float]:
    """The budget, divided along the slowest way in proportion to what each link took beyond its least."""
    way = min(problem.chain.ways, key=lambda way: _spare(problem, taken, way))
    beyond = {link: more for link in way if (more := taken[link] - branch.least[link]) > 0}
    fraction = max(_spare(problem, branch.least, way), 0) / (sum(beyond.values()) or 1)
    return {
        link: min(branch.least[link] + more * fraction, taken[link] - 2 * DELAY_SLACK) for link, more in beyond.items()
    }


def _narrowed(problem: Problem, branch: _Branch) -> Iterator[_Branch]:
    """The branch with each link's limit cut to what the others leave, unless nothing is left."""
    most = list(branch.most)
    for way in problem.chain.ways:
        if (spare := _spare(problem, branch.least, way)) < -DELAY_SLACK:
            return
        for link in way:
            most[link] = min(most[link], branch.least[link] + max(spare, 0))
    if all(low <= high + DELAY_SLACK for low, high in zip(branch.least, most, strict=True)):
        yield branch._replace(most=tuple(most))


def _with(delays: tuple[float, ...], link: int, delay: float) -> tuple[float, ...]:
    return (*delays[:link], delay, *delays[link + 1 :])


def _within_reach(problem: Problem) -> tuple[Problem, tuple[float, ...]]:
    """The problem without the hosts that no timely way passes, and the least that each link can take."""
    network, chain = problem.network, problem.chain
    assert chain.max_delay_ms is not None
    able = [problem.fitting(index) > 0 for index in range(len(chain.functions))]
    rooms = problem.room[network.arc_resource]

    def onward(times: Floats, link: int, backward: bool) -> Floats:
        """The earliest at each host of the link's far end."""
        each = chain.links[link]
        weights = np.where(rooms >= each.size, network.arc_delay, math.inf)
        reached = np.minimum(graph_of(network, backward).arrivals(weights, times), times)
        return np.where(able[each.source if backward else each.target], reached, math.inf)

    def at(function: int) -> Floats:
        return np.where(able[function], 0, math.inf)

    for way in chain.ways[:_SOLVES]:
        functions = [chain.links[way[0]].source, *(chain.links[link].target for link in way)]
        before, after = [at(functions[0])], [at(functions[-1])]
        for there, back in zip(way, reversed(way), strict=True):
            before.append(onward(before[-1], there, False))
            after.append(onward(after[-1], back, True))
        for function, first, rest in zip(functions, before, reversed(after), strict=True):
            able[function] &= first + rest <= chain.max_delay_ms + DELAY_SLACK
    least = (float(onward(at(link.source), index, False).min()) for index, link in enumerate(chain.links))
    return replace(problem, chain=chain.on(able)), tuple(least)
