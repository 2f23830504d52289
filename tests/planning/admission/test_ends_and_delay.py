"""Endpoints, and a limit on delay from end to end."""

import random
from dataclasses import replace
from itertools import pairwise, product

import networkx as nx
import pytest

from slicewright.model.errors import InputError
from slicewright.planning.admission.batch import decide_batch
from tests.planning.builders import (
    OPTIONS,
    admit,
    assert_sound,
    decide,
    end,
    function,
    hosts,
    joined,
    link,
    network,
    node,
    replan,
    request,
)
from tests.planning.survival_support import mesh


def placed(snapshot, asked, options=OPTIONS):
    _, [(_, plan)] = admit(snapshot, asked, options=options)
    assert_sound(snapshot, [(asked, plan)])
    return plan


def test_a_line_pays_for_its_links_alone():
    snapshot = network(node("bank", 9, 50), node("x"), node("ix", fixed=70), links=[link("bank", "x"), link("x", "ix")])
    plan = placed(snapshot, joined(3, end("a", "bank"), end("b", "ix"), both_ways=True))
    assert (plan.cost, plan.cost_lower_bound, hosts(plan)) == (12, 12, {"bank": 3, "ix": 3})


@pytest.mark.parametrize(("fixed", "host"), [(5, "bank"), (50, "x")])
def test_a_function_beside_an_endpoint_pays_that_nodes_fixed_cost(fixed, host):
    snapshot = network(node("bank", 9, fixed), node("x", 9, 10), links=[link("bank", "x")])
    assert hosts(placed(snapshot, joined(1, end("a", "bank"), function("f"))), "f") == {host: 1}


@pytest.mark.parametrize(
    ("functions", "field"),
    [([{"name": "a"}, function("f")], "functions[0].instance"), ([function("f"), end("a", "x")], "functions[1]")],
)
def test_an_endpoint_needs_a_place_and_a_link(functions, field):
    with pytest.raises(InputError) as caught:
        request(functions=functions)
    assert caught.value.errors[0].field == field


def factory(far=8.5):
    ways = [link("plant", "edge", delay_ms=1), link("edge", "ix", delay_ms=far)]
    ways += [link("plant", "cheap", delay_ms=6), link("cheap", "ix", delay_ms=6)]
    return network(node("plant"), node("edge", 9, 30), node("cheap", 9), node("ix"), links=ways)


def through(budget, **fields):
    return joined(2, end("a", "plant"), function("f"), end("b", "ix"), both_ways=True, max_delay_ms=budget, **fields)


@pytest.mark.parametrize("engine", ["auto", "milp"])
@pytest.mark.parametrize(("budget", "host"), [(9.5, "edge"), (10, "edge"), (12, "cheap")])
def test_the_budget_is_not_divided_evenly_and_counts_each_direction_alone(budget, host, engine):
    assert hosts(placed(factory(), through(budget), replace(OPTIONS, engine=engine)), "f") == {host: 2}


def test_a_refusal_says_which_budget_would_do():
    reason = decide(factory(), through(9), OPTIONS).reason
    assert (reason.code, reason.limit) == ("constraints", "max_delay_ms") and "would fit with 9.5 ms" in reason.message


def test_a_joint_batch_and_a_resize_keep_to_the_budget():
    [plan] = decide_batch(factory(), [through(10)], OPTIONS, strategy="joint").plans
    loose = placed(factory(), through(None))
    assert hosts(plan, "f") == hosts(replan(factory(), through(None), loose, through(10), OPTIONS), "f") == {"edge": 2}


def cheapest_single_copy(topology, asked):
    """By trying every host and every path."""
    graph, nodes = nx.Graph(), {each.id: each for each in topology.nodes}
    graph.add_edges_from((each.source, each.target, dict(each)) for each in topology.links)

    def paths(a, b):
        weights = ("unit_cost", "delay_ms")
        return {tuple(nx.path_weight(graph, path, w) for w in weights) for path in nx.all_simple_paths(graph, a, b)}

    able = [[n for n in f.nodes or nodes if f.instance.keys() <= nodes[n].capacity.keys()] for f in asked.functions]
    costs = []
    for chosen in product(*able):
        paying = {name for name, each in zip(chosen, asked.functions, strict=True) if each.instance}
        base = sum(nodes[name].fixed_cost for name in paying) + sum(bool(each.instance) for each in asked.functions)
        for ways in product(*(paths(*ends) for ends in pairwise(chosen))):
            if sum(delay for _, delay in ways) <= asked.max_delay_ms:
                costs.append(base + sum(cost for cost, _ in ways))
    return min(costs, default=None)


def random_chain(draw, copies, size=7, **fields):
    a, b = (end(name, *draw.sample([f"n{i}" for i in range(size)], draw.choice([1, 1, 2]))) for name in "ab")
    middle = [function("core"), function("radio", {"wireless": 1})][: draw.randint(0, 2)]
    return joined(copies, a, *middle, b, **fields)


@pytest.mark.parametrize("seed", range(30))
def test_one_copy_costs_the_least_that_any_timely_way_does(seed):
    draw, snapshot = random.Random(seed), mesh(seed, extra=2)
    asked = random_chain(draw, 1, max_delay_ms=draw.randint(2, 9))
    plan, least = decide(snapshot, asked, OPTIONS), cheapest_single_copy(snapshot.network.topology, asked)
    assert_sound(snapshot, [(asked, plan)])
    assert plan.cost == pytest.approx(least) if least is not None else plan.reason.limit == "max_delay_ms"


@pytest.mark.parametrize("seed", range(15))
def test_the_engines_agree_on_chains_with_endpoints(seed):
    draw, snapshot = random.Random(seed), mesh(seed)
    asked = random_chain(draw, draw.randint(1, 7), both_ways=draw.random() < 0.5)
    plans = [decide(snapshot, asked, replace(OPTIONS, engine=engine)) for engine in ("auto", "milp")]
    assert_sound(snapshot, [(asked, plans[0])])
    assert plans[0].cost == (plans[1].cost and pytest.approx(plans[1].cost, rel=0.01))


def two_edges():
    """Each edge has room for one copy. One is near the plant, and the other near the exchange."""
    ways = [link("plant", "near", delay_ms=1), link("near", "ix", delay_ms=8)]
    ways += [link("plant", "far", delay_ms=8), link("far", "ix", delay_ms=1)]
    return network(node("plant"), node("near", 1), node("far", 1), node("ix"), links=ways)


def test_copies_may_spend_the_budget_on_different_links():
    assert hosts(placed(two_edges(), through(10)), "f") == {"near": 1, "far": 1}


def test_a_budget_that_copies_could_divide_differently_gives_no_false_proof():
    """The cheapest routes are slow, and any division that suits one edge rules the other out."""
    ways = [link("plant", "near", delay_ms=1, unit_cost=9), link("near", "ix", delay_ms=8)]
    ways += [link("plant", "far", delay_ms=8), link("far", "ix", delay_ms=1)]
    ways += [link("plant", "x", delay_ms=2), link("x", "near", delay_ms=2)]
    nodes = [node("plant"), node("near", 1), node("far", 1), node("ix"), node("x")]
    plan = decide(network(*nodes, links=ways), through(10), OPTIONS)
    assert plan.status == "accepted" or plan.reason.code == "timeout"
    # With a dear host that suits both copies there is a plan, but the one on the two edges would cost 26.
    ways += [link("plant", "dear", delay_ms=4), link("dear", "ix", delay_ms=4)]
    assert placed(network(*nodes, node("dear", 2, 500), links=ways), through(10)).cost_lower_bound <= 26


def test_an_end_that_the_network_lacks_is_named():
    message = decide(factory(), joined(1, end("a", "plnt"), end("b", "ix")), OPTIONS).reason.message
    assert message.startswith("The endpoint a is nowhere in the network. There is no node 'plnt'")
