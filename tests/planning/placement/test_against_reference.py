"""The auto engine beside the reference MILP, on small random networks and chains."""

import math
import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.placement_networks import geometric
from slicewright.planning.placement.auto.bounds.cuts import broken_cuts
from slicewright.planning.placement.auto.bounds.lagrangian import DualAscent, LinearBounds
from slicewright.planning.placement.auto.bounds.relaxation import Relaxation
from slicewright.planning.placement.auto.dominance import undominated
from slicewright.planning.placement.auto.hosts import Hosts
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.search.branch_and_cut import BranchAndCut
from slicewright.planning.placement.auto.search.host_sets import SetSearch
from slicewright.planning.placement.auto.solve import solve_auto
from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.embedding import faults, priced
from slicewright.planning.placement.milp import solve_reference
from slicewright.planning.placement.placer import solve
from slicewright.planning.placement.problem import Problem
from tests.planning.placement.builders import (
    empty_network,
    random_chain,
    random_problem,
    template_chain,
    template_problem,
)

AMPLE = 100  # Seconds. No solve here comes near it.
NOISE = 1e-6


@cache
def solved(seed):
    """A problem and its proved least cost, which is infinite when nothing fits."""
    problem = random_problem(random.Random(seed), most_nodes=12 if seed % 4 == 0 else 7)
    outcome = solve(problem, "milp", AMPLE)
    assert outcome.status in ("found", "infeasible")
    return problem, outcome.embedding.cost if outcome.embedding else math.inf


def feasible(seeds):
    return [pair for pair in map(solved, seeds) if pair[1] < math.inf]


@pytest.mark.parametrize("seed", range(200))
def test_auto_agrees_with_the_reference(seed):
    problem, least = solved(seed)
    outcome = solve(replace(problem, seed=seed % 3), "auto", AMPLE)
    assert outcome.status == ("infeasible" if least == math.inf else "found")
    assert outcome.lower_bound <= least + NOISE
    if embedding := outcome.embedding:
        assert not list(faults(problem, embedding))
        assert embedding.cost == pytest.approx(priced(problem, embedding.instances, embedding.routes).cost)
        assert least - NOISE <= embedding.cost <= outcome.lower_bound * 1.01 + NOISE
        if embedding.cost <= outcome.lower_bound + NOISE:
            assert embedding.cost == pytest.approx(least, abs=2 * NOISE)


def test_the_random_problems_cover_every_kind_of_limit():
    chains = [problem.chain for problem, _ in feasible(range(200))]
    assert 80 < len(chains) < 160
    assert sum(any(f.minimums for f in chain.functions) for chain in chains) > 10
    assert sum(any(not f.most.all() for f in chain.functions) for chain in chains) > 10
    assert sum(any(link.max_delay_ms is not None for link in chain.links) for chain in chains) > 10
    assert sum(any(link.per_source != link.per_target for link in chain.links) for chain in chains) > 1


def test_auto_seldom_needs_the_reference():
    cases = [(solve_auto(p, Deadline(AMPLE), thorough=False), least) for p, least in feasible(range(120))]
    assert all(outcome.lower_bound <= least + NOISE for outcome, least in cases)
    assert sum(
        bool(outcome.embedding) and outcome.embedding.cost <= least + NOISE for outcome, least in cases
    ) > 0.95 * len(cases)


def test_a_budget_is_refused_only_below_the_least_cost():
    for problem, least in feasible(range(80)):
        assert solve(replace(problem, budget=least + NOISE), "auto", AMPLE).status == "found"
        refused = solve(replace(problem, budget=least * 0.98 - 0.01), "auto", AMPLE)
        assert refused.status == "over_budget"
        assert refused.lower_bound <= least + NOISE


def test_first_fit_finds_an_embedding_whenever_there_is_one():
    for problem, least in map(solved, range(80)):
        outcome = solve(replace(problem, first_fit=True), "auto", AMPLE)
        assert outcome.status == ("infeasible" if least == math.inf else "found")
        assert outcome.lower_bound <= least + NOISE


def by_lagrangian(hosts, best):
    ascent = DualAscent(hosts, best)
    return max(ascent.update(function, 1.2).by_size(hosts.candidates).min() for function in ascent.order * 2)


def relaxed(hosts, best):
    return Relaxation(hosts, hosts.candidates, np.ones(len(hosts.traffic), dtype=bool), best.deadline)


def by_cuts(hosts, best):
    relaxation = relaxed(hosts, best)
    while (value := relaxation.program.relax()) < math.inf and (cuts := broken_cuts(relaxation)):
        relaxation.add(cuts)
    return value


def by_sets(hosts, best):
    sizes = dict.fromkeys(range(1, len(hosts.candidates) + 1), 0.0)
    search = SetSearch(hosts, best, LinearBounds(np.zeros(1), hosts.fixed[None]), hosts.candidates, sizes)
    while best.effort < 60 and search.advance():
        pass
    return search.bound


def by_branch_and_cut(hosts, best):
    search = BranchAndCut(relaxed(hosts, best), best, np.zeros(len(hosts.candidates)))
    while best.effort < 60 and search.advance():
        pass
    return search.bound


@pytest.mark.parametrize("bound", [by_lagrangian, by_cuts, by_sets, by_branch_and_cut])
def test_each_bound_is_valid_and_useful_by_itself(bound):
    """Small problems are mostly settled by the first steps, which would hide a fault in the later ones."""
    ratios = []
    for problem, least in feasible(range(120)):
        value = bound(Hosts(problem), Incumbent(problem, Deadline(AMPLE)))
        assert value <= least + NOISE
        ratios.append((value + 1) / (least + 1))
    assert np.mean(ratios) > 0.7


def test_the_tightened_reference_has_the_optimum_of_the_plain_one():
    for problem, least in map(solved, range(40)):
        assert solve_reference(problem, Deadline(AMPLE), plain=True).lower_bound == pytest.approx(least, abs=2 * NOISE)


def narrow_problem(size, seed, copies):
    network, room = empty_network(geometric(size, extra=0.5, bandwidth=1 / 4, seed=seed))
    return Problem(network, room, template_chain(network, "hd-video", copies))


def test_cuts_close_much_of_the_gap_that_narrow_links_open():
    problem = narrow_problem(20, 1, 12)
    hosts, best = Hosts(problem), Incumbent(problem, Deadline(AMPLE))
    least, uncut = solve(problem, "milp", AMPLE).embedding.cost, relaxed(hosts, best).program.relax()
    assert uncut + (least - uncut) / 3 < by_cuts(hosts, best) <= least + NOISE


@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_restarts_on_fewer_hosts_keeps_a_true_bound(seed, monkeypatch):
    problem, restricted, sizes = narrow_problem(90, seed, 8), Relaxation.restricted, []
    monkeypatch.setattr(Relaxation, "restricted", lambda *given: sizes.append(len(given)) or restricted(*given))
    hosts, best = Hosts(problem), Incumbent(problem, Deadline(AMPLE))
    search = BranchAndCut(relaxed(hosts, best), best, np.zeros(len(hosts.candidates)))
    while search.advance():
        pass
    assert sizes
    least = solve(problem, "auto", AMPLE).embedding.cost
    assert 0.99 * best.cost <= search.bound <= least + NOISE


def leafy_problem(rng):
    """Two hubs with many leaves, which are mostly alike but may differ in any one way."""

    def often(usual, other):
        return usual if rng.random() < 0.8 else other

    nodes = [
        {
            "id": f"n{index}",
            "capacity": {"cpu": often(2, 1), "memory": often(2, 1), "gpu": often(1, 3)},
            "unit_cost": {"cpu": often(1, 4)},
            "fixed_cost": often(5, 3) if index > 1 else 9,
            "loopback": {"bandwidth": often(50, 0), "unit_cost": often(1, 4)},
        }
        for index in range(10)
    ]
    links = [
        {
            "source": f"n{index}",
            "target": f"n{often(0, 1) if index > 1 else 0}",
            "bandwidth": often(50, 0.3),
            "unit_cost": often(1, 5),
            "delay_ms": often(0.5, 3),
        }
        for index in range(1, 10)
    ]
    network, room = empty_network({"nodes": nodes, "links": links})
    return Problem(network, room, random_chain(rng, network, 4, most_functions=3))


def test_leaving_out_dominated_leaves_keeps_the_optimum():
    left_out = 0
    for seed in range(24):
        problem = leafy_problem(random.Random(seed))
        if whole := solve(problem, "milp", AMPLE).embedding:
            hosts = Hosts(problem)
            kept = undominated(hosts, hosts.candidates, len({node for _, node in whole.instances}))
            left_out += len(hosts.candidates) - len(kept)
            allowed = np.isin(np.arange(len(hosts.fixed)), kept)
            functions = tuple(replace(each, most=each.most * allowed) for each in problem.chain.functions)
            fewer = solve(replace(problem, chain=replace(problem.chain, functions=functions)), "milp", AMPLE)
            assert fewer.embedding.cost == pytest.approx(whole.cost)
    assert left_out > 24


def test_sets_that_were_in_hand_when_time_ran_out_still_count_in_the_bound():
    problem = template_problem("fat-tree-18", "hd-video", 7)
    hosts, best = Hosts(problem), Incumbent(problem, Deadline(AMPLE))
    search = SetSearch(hosts, best, LinearBounds(np.zeros(1), hosts.fixed[None]), hosts.candidates, {2: 0.0})
    best.deadline = Deadline(0)
    with pytest.raises(OutOfTime):
        search.advance()
    assert search.bound <= 124.77
