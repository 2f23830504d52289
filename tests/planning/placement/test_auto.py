"""The auto engine on the example networks, and at the edges of time and room."""

import random
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.placement_networks import geometric
from slicewright.model.booking import units_up
from slicewright.planning.placement import deadline
from slicewright.planning.placement.auto.solve import solve_auto
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.delays import path_delay
from slicewright.planning.placement.embedding import faults
from slicewright.planning.placement.placer import solve
from slicewright.planning.placement.problem import Problem
from slicewright.planning.placement.tuning import TUNING
from slicewright.planning.sizing.chain import Chain, NodeMinimum
from tests.planning.placement.builders import empty_network, example, function, link, template_chain, template_problem

AMPLE = 100  # Seconds. No solve here comes near it.


def checked(problem):
    """Without the reference MILP, which would hide a search that had failed."""
    outcome = solve_auto(problem, Deadline(AMPLE), thorough=False)
    assert outcome.status == "found"
    assert not list(faults(problem, outcome.embedding))
    return outcome


def hosts_of(outcome):
    return frozenset(node for _, node in outcome.embedding.instances)


@pytest.mark.parametrize("seed", [0, 5])
@pytest.mark.parametrize(
    ("topology", "template", "copies", "cost"),
    [
        ("fat-tree-18", "hd-video", 7, 124.77),
        ("fat-tree-18", "sd-video", 8, 132.0),
        ("fat-tree-18", "surveillance", 4, 103.206),
        ("fat-tree-98", "hd-video", 7, 124.55),
        ("fat-tree-1002", "hd-video", 7, 124.55),
        ("fat-tree-1002", "sd-video", 8, 132.0),
        ("fat-tree-1002", "surveillance", 4, 103.206),
    ],
)
def test_the_templates_are_placed_at_their_proved_cost(topology, template, copies, cost, seed):
    outcome = checked(template_problem(topology, template, copies, seed=seed))
    assert (outcome.embedding.cost, outcome.lower_bound) == pytest.approx((cost, cost))


def test_seeds_choose_different_hosts_of_equal_cost_and_repeat_themselves():
    chosen = [
        hosts_of(checked(template_problem("fat-tree-1002", "sd-video", 8, seed=seed))) for seed in (1, 2, 3, 4, 1)
    ]
    assert len(set(chosen)) == 4
    assert chosen[0] == chosen[-1]


@pytest.mark.parametrize(("template", "copies"), [("hd-video", 12), ("sd-video", 30), ("surveillance", 15)])
def test_varied_prices_and_narrow_links_cost_what_the_reference_proves(template, copies):
    network, room = empty_network(geometric(24, seed=3))
    problem = Problem(network, room, template_chain(network, template, copies))
    outcome, least = checked(problem), solve(problem, "milp", AMPLE).embedding.cost
    assert outcome.lower_bound - 1e-6 <= least <= outcome.embedding.cost + 1e-6 <= least * 1.01


def test_hundreds_of_copies_come_near_their_bound():
    outcome = checked(template_problem("fat-tree-98", "hd-video", 300))
    assert len(hosts_of(outcome)) > 10
    assert outcome.embedding.cost < 1.15 * outcome.lower_bound


def test_coverage_and_delay_are_met_on_a_large_network():
    network, room = example("fat-tree-1002")
    chain = template_chain(network, "hd-video", 9, max_delay_ms=1.5)
    areas = [network.labelled({"area": f"area-{index}"}) for index in (0, 1, 40)]
    radio = replace(chain.functions[2], minimums=tuple(NodeMinimum(area, 3) for area in areas))
    outcome = checked(Problem(network, room, Chain((*chain.functions[:2], radio), chain.links)))
    assert max(path_delay(network, path) for _, path in outcome.embedding.routes) <= 1.5
    assert outcome.embedding.cost < 1.05 * outcome.lower_bound


def test_pinned_instances_stay_when_a_chain_grows():
    before = checked(template_problem("fat-tree-1002", "hd-video", 7, seed=9)).embedding.instances
    problem = template_problem("fat-tree-1002", "hd-video", 12)
    nodes = np.arange(len(problem.network.node_ids))
    functions = [
        replace(
            wanted, minimums=tuple(NodeMinimum(nodes == node, had) for (f, node), had in before.items() if f == index)
        )
        for index, wanted in enumerate(problem.chain.functions)
    ]
    outcome = checked(replace(problem, chain=Chain(tuple(functions), problem.chain.links)))
    assert all(outcome.embedding.instances[place] >= had for place, had in before.items())
    assert outcome.embedding.cost < 1.01 * outcome.lower_bound


def test_traffic_takes_a_detour_when_the_cheap_link_is_too_narrow():
    nodes = [{"id": "a", "capacity": {"cpu": 9}}, {"id": "via"}, {"id": "b", "capacity": {"gpu": 9}}]
    links = [
        {"source": s, "target": t, "bandwidth": w} for s, t, w in (("a", "b", 2), ("a", "via", 9), ("via", "b", 9))
    ]
    network, room = empty_network({"nodes": nodes, "links": links})
    chain = Chain((function(network, 3, {"cpu": 1}), function(network, 3, {"gpu": 1})), (link(0, 1, 1),))
    outcome = checked(Problem(network, room, chain))
    assert outcome.embedding.routes == {(0, (0, 2)): 2, (0, (0, 1, 2)): 1}
    assert outcome.lower_bound == pytest.approx(6 + 2 + 2)


def test_a_cut_that_is_too_narrow_is_proved_without_the_reference():
    """Every radio has room and an open uplink, but the few links from the centre cannot feed enough of them."""
    network, room = example("fat-tree-98")
    central = network.labelled({"tier": "central"})
    room = room.copy()
    uplinks = network.arc_resource[central[network.arc_source]]
    room[uplinks] = units_up(0.25)
    chain = template_chain(network, "hd-video", len(uplinks) + 1)
    confined = replace(chain.functions[0], most=chain.functions[0].most * central)
    problem = Problem(network, room, Chain((confined, *chain.functions[1:]), chain.links))
    assert solve_auto(problem, Deadline(AMPLE), thorough=False).status == "infeasible"


def test_instances_that_fit_only_in_fractions_are_refused_on_a_network_too_large_for_the_reference():
    """Each node takes one instance of either function, but there is room for one and two thirds."""
    nodes = [{"id": f"n{index}", "capacity": {"cpu": 10}} for index in range(TUNING.milp_nodes + 10)]
    network, room = empty_network({"nodes": nodes, "links": []})
    half = function(network, len(nodes) // 2 + 1, {"cpu": 6})
    problem = Problem(network, room, Chain((half, replace(half, size={"cpu": units_up(5.9)})), ()))
    assert solve_auto(problem, Deadline(AMPLE), thorough=False).status == "timeout"
    assert solve_auto(problem, Deadline(AMPLE)).status == "infeasible"


@pytest.mark.parametrize("engine", ["auto", "milp"])
def test_no_time_at_all_is_a_timeout(engine):
    outcome = solve(template_problem("fat-tree-98", "sd-video", 30), engine, 0)
    assert (outcome.status, outcome.embedding) == ("timeout", None)


def test_a_search_cut_short_anywhere_claims_only_what_is_true(monkeypatch):
    network, room = empty_network(geometric(24, seed=3))
    problem = Problem(network, room, template_chain(network, "sd-video", 30))
    least = checked(problem).embedding.cost
    clock, statuses = iter(range(10**9)), set()
    monkeypatch.setattr(deadline, "monotonic", lambda: next(clock))  # Each look at the clock takes a second.
    for looks in [1, 2, 3, *random.Random(0).sample(range(4, 300), 20)]:
        outcome = solve(problem, "auto", looks)
        statuses.add(outcome.status)
        assert outcome.lower_bound <= least + 1e-6
        assert not (outcome.embedding and list(faults(problem, outcome.embedding)))
    assert statuses == {"timeout", "found"}


def test_a_huge_chain_with_a_delay_limit_times_out_in_the_reference_without_filling_memory():
    network, room = example("fat-tree-18")
    chain = template_chain(network, "sd-video", 10**12, max_delay_ms=5)
    assert solve(Problem(network, room, chain), "milp", 0.05).status == "timeout"
