"""Requests with `survives`. Every plan is tried by losing each node or link and counting with a maximum flow."""

import random
from itertools import combinations, product

import pytest

from slicewright.planning.admission.batch import decide_batch
from slicewright.planning.options import Options
from tests.planning.builders import (
    OPTIONS,
    admit,
    assert_sound,
    decide,
    hosts,
    link,
    network,
    node,
    pair,
    periods,
    radio,
    request,
    with_counter_offers,
)
from tests.planning.survival_support import assert_survives, mesh, trap


def placed(snapshot, asked, needed, options=OPTIONS):
    _, [(_, plan)] = admit(snapshot, asked, options=options)
    assert_sound(snapshot, [(asked, plan)])
    assert_survives(snapshot.network.topology, asked, plan, needed)
    return plan


@pytest.mark.parametrize(("fixed", "shares"), [(10, [6, 6]), (2, [3, 3, 3]), (0.1, [2, 2, 2, 2])])
def test_more_and_smaller_groups_are_taken_where_they_are_cheaper(fixed, shares):
    snapshot = network(*(node(name, 10, fixed) for name in "abcd"))
    plan = placed(snapshot, request(6, survives="node"), 6)
    assert (list(hosts(plan).values()), plan.copies) == (shares, sum(shares))
    assert plan.cost_lower_bound == pytest.approx(plan.cost)


@pytest.mark.parametrize("seed", range(12))
def test_cost_and_bound_agree_with_trying_every_division(seed):
    draw = random.Random(seed)
    needed, sites = draw.randint(1, 6), [(draw.randint(1, 5), draw.randint(0, 6), draw.randint(1, 3)) for _ in range(4)]
    nodes = (node(f"n{i}", cpu, fixed, unit_cost={"cpu": price}) for i, (cpu, fixed, price) in enumerate(sites))
    costs = [
        sum(fixed + count * price for count, (_, fixed, price) in zip(counts, sites, strict=True) if count)
        for counts in product(*(range(cpu + 1) for cpu, _, _ in sites))
        if sum(counts) - max(counts) >= needed
    ]
    plan = decide(network(*nodes), request(needed, survives="node"), OPTIONS)
    if costs:
        assert plan.cost_lower_bound - 1e-6 <= min(costs) == pytest.approx(plan.cost)
    else:
        assert plan.reason.code in ("constraints", "no_capacity")


@pytest.mark.parametrize(("seed", "survives"), list(product(range(5), ("node", "link"))))
def test_it_is_never_dearer_than_two_disjoint_copies(seed, survives):
    snapshot, asked = mesh(seed, size=6, extra=3), pair(2, survives=survives, delay=6 if seed % 2 else None)
    plan, topology = decide(snapshot, asked, OPTIONS), snapshot.network.topology
    fixed, ways = {each.id: each.fixed_cost for each in topology.nodes}, list(whole_ways(topology, asked))
    costs = [
        one[2] + other[2] + sum(fixed[name] for name in {one[0][0], one[0][-1], other[0][0], other[0][-1]})
        for one, other in combinations(ways, 2)
        if (set(one[0]).isdisjoint(other[0]) if survives == "node" else one[1].isdisjoint(other[1]))
        and {one[0][0], one[0][-1]}.isdisjoint({other[0][0], other[0][-1]})
    ]
    if costs or plan.status == "accepted":
        assert_sound(snapshot, [(asked, plan)])
        assert_survives(topology, asked, plan, 2)
        assert plan.cost <= min(costs, default=plan.cost) + 1e-6
    else:
        assert plan.reason.code == "constraints"


def whole_ways(topology, asked):
    """Each path that could carry both copies alone, with its links and its cost without the hosts' fixed costs."""
    nodes = {each.id: each.capacity for each in topology.nodes}
    links = {frozenset((each.source, each.target)): each for each in topology.links}
    paths = [((name,), ()) for name in nodes if nodes[name].get("cpu", 0) >= 2]
    for path, hops in paths:
        delay = sum(links[hop].delay_ms for hop in hops)
        if nodes[path[-1]].get("wireless", 0) >= 2 and delay <= (asked.links[0].max_delay_ms or delay):
            yield path, set(hops), 2 * (2 + sum(links[hop].unit_cost for hop in hops))
        onward = ((name, frozenset((path[-1], name))) for name in nodes if name not in path)
        paths += [((*path, name), (*hops, hop)) for name, hop in onward if hop in links]


@pytest.mark.parametrize("bystanders", [0, 80])
@pytest.mark.parametrize("survives", ["node", "link"])
def test_the_cheapest_first_copy_is_given_up_when_it_blocks_any_second(survives, bystanders):
    snapshot = trap(survives, bystanders)
    assert decide(snapshot, pair(), OPTIONS).routes[0].path[1:3] == ("a", "b")
    plan = placed(snapshot, pair(survives=survives), 1)
    assert not any({"a", "b"} <= set(route.path) for route in plan.routes)


def dumbbell(*middle):
    ends = [link("c1", "x"), link("c2", "x"), link("y", "r1"), link("y", "r2")]
    nodes = node("c1", 9), node("c2", 9), radio("r1"), radio("r2"), node("x"), node("y"), node("z")
    return network(*nodes, links=[*ends, link("x", "y"), *middle])


@pytest.mark.parametrize(
    ("snapshot", "survives", "named"),
    [
        (dumbbell(), "link", "the link between x and y"),
        (dumbbell(link("x", "z"), link("z", "r1"), link("z", "r2")), "node", "node x"),
        (network(node("a", 9), node("b", 9), radio("r"), links=[link("a", "r"), link("b", "r")]), "node", "node r"),
    ],
)
def test_a_single_point_of_failure_is_named(snapshot, survives, named):
    reason = decide(snapshot, pair(2, survives=survives), OPTIONS).reason
    assert (reason.code, reason.limit) == ("constraints", "survives")
    assert f"{named} is a single point of failure" in reason.message


def test_too_little_room_for_spares_is_proved_although_no_link_is_a_single_point():
    ways = [link(*ends) for via in "xy" for ends in (("c", via), (via, "r"))]
    snapshot = network(node("c", 3), radio("r"), node("x"), node("y"), links=ways)
    reason = decide(snapshot, pair(2, survives="link"), OPTIONS).reason
    assert reason.code == "constraints" and "not enough room for the spare copies" in reason.message


def test_against_the_loss_of_a_link_the_host_is_one_that_can_take_both_halves():
    ways = [link(core, via) for core in ("small", "large") for via in "xy"] + [link("x", "r"), link("y", "r")]
    others = [node(f"n{i}") for i in range(30)]
    snapshot = network(
        node("small", 3, 20), node("large", 6, 21), radio("r"), node("x"), node("y"), *others, links=ways
    )
    assert hosts(placed(snapshot, pair(3, survives="link"), 3), "core") == {"large": 6}


def test_a_chain_on_one_node_needs_no_spare_against_the_loss_of_a_link():
    snapshot = network(node("a", capacity={"cpu": 4, "wireless": 4}), node("b", 4), links=[link("a", "b")])
    assert placed(snapshot, pair(3, survives="link"), 3).copies == 3


def test_spares_keep_to_the_area_and_the_named_nodes_in_every_period():
    radios = [radio(f"r{i}", position={"latitude": 50, "longitude": i}, fixed=9 - i) for i in range(3)]
    cores = [node(f"c{i}", 9, fixed=9 - i) for i in range(3)]
    snapshot = network(*radios, *cores, links=[link(f"c{i}", f"r{k}") for i in range(3) for k in range(3)])
    functions = [each.document() for each in pair().functions]
    functions[0]["nodes"] = ["c0", "c1"]
    area = {"center": {"latitude": 50, "longitude": 0}, "radius_km": 100}
    spans = periods((1, 2, 1), (3, 4, 3))
    asked = pair(survives="node", functions=functions, area=area, users=None, periods=spans)
    plan = placed(snapshot, asked, [1, 3])
    assert [set(hosts(period)) for period in plan.periods] == [{"c0", "c1", "r0", "r1"}] * 2


@pytest.mark.parametrize("engine", ["auto", "milp"])
@pytest.mark.parametrize(
    ("strategy", "order"), [("sequential", "income"), ("sequential", "greedy"), ("joint", "arrival")]
)
def test_every_kind_of_batch_books_the_spares(strategy, order, engine):
    snapshot = network(*(node(name, 4, 1) for name in "abc"))
    asked = [request(7, "poor", income=20), request(4, "safe", survives="node"), request(6, "rich", income=900)]
    options = Options(engine=engine, time_limit=60, joint_time_limit=60)
    result = decide_batch(snapshot, asked, options, strategy=strategy, order=order)
    assert [plan.status for plan in result.plans] == ["rejected", "accepted", "accepted"]
    assert_sound(snapshot, zip(asked, result.plans, strict=True))
    assert_survives(snapshot.network.topology, asked[1], result.plans[1], 4)


def test_counter_offers_and_the_break_even_income_count_the_spares():
    snapshot, asked = network(*(node(name, 3) for name in "abc")), request(8, survives="node")
    plan = with_counter_offers(snapshot, asked, decide(snapshot, asked, OPTIONS), OPTIONS)
    assert [(offer.users.count, offer.cost) for offer in plan.reason.counter_offers] == [(6, 9)]
    reason = decide(snapshot, request(6, survives="node", income=8), OPTIONS).reason
    assert (reason.code, reason.break_even_income) == ("unprofitable", 9)
