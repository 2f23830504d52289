"""What is accepted, and where it goes."""

from dataclasses import replace

import pytest

from slicewright.planning.placement import deadline, placer
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding, Outcome
from tests.planning.builders import (
    OPTIONS,
    admit,
    assert_sound,
    at,
    booking_of,
    decide,
    function,
    hosts,
    link,
    network,
    node,
    pair,
    periods,
    radio,
    request,
)


def accepted(snapshot, asked, options):
    _, slices = admit(snapshot, asked, options=options)
    assert_sound(snapshot, slices)
    return slices[0][1]


def test_the_cheapest_hosts_and_routes_are_chosen(options):
    links = [link("near", "r"), link("far", "hop"), link("hop", "r")]
    snapshot = network(node("near", 10, fixed=12), node("far", 10, fixed=10), node("hop"), radio("r"), links=links)
    # Each copy takes a core, a radio and one hop or two: near costs 12 + 3n and far 10 + 4n.
    assert accepted(snapshot, pair(1), options).cost == 14
    plan = accepted(snapshot, pair(3), options)
    assert (plan.cost, plan.cost_lower_bound, hosts(plan)) == (21, pytest.approx(21), {"near": 3, "r": 3})


def test_tenths_fill_a_node_exactly(options):
    tenths = request(3, functions=[function("f", {"cpu": 0.1})])
    assert accepted(network(node("a", 0.3)), tenths, options).copies == 3


def test_breaking_even_is_enough(options):
    assert accepted(network(node("a", 10, fixed=0.1)), request(2, income=2.1), options).cost == 2.1


def test_the_reserve_is_kept_unless_ignored(options):
    # 2 + 1.28·0.5 = 2.64 of 10 is kept.
    snapshot = network(node("a", 10), background={"mean_fraction": 0.2, "std_fraction": 0.05})
    assert accepted(snapshot, request(7), options)
    assert decide(snapshot, request(8), options).status == "rejected"
    assert decide(snapshot, request(10), replace(options, ignore_background=True)).status == "accepted"


def test_labels_and_drains_keep_a_function_off_cheaper_nodes(options):
    edge = {"tier": "edge"}
    snapshot = network(node("core", 9), node("off", 9, labels=edge, drained=True), node("e", 9, fixed=5, labels=edge))
    assert hosts(accepted(snapshot, request(2, functions=[function("f", node_labels=edge)]), options)) == {"e": 2}


def test_a_delay_limit_takes_the_dearer_route(options):
    links = [link("a", "r", delay_ms=5), link("a", "hop", delay_ms=0.1), link("hop", "r", delay_ms=0.2)]
    snapshot = network(node("a", 9), node("hop"), radio("r"), links=links)
    assert accepted(snapshot, pair(delay=5), options).routes[0].path == ("a", "r")
    assert accepted(snapshot, pair(delay=0.3), options).routes[0].path == ("a", "hop", "r")


@pytest.mark.parametrize(
    ("copies", "shares", "expected"),
    [
        (10, {"north": 0.7, "south": 0.3}, {"north": 7, "south": 3}),  # In floating point, 0.7·10 rounds up to 8.
        (10, {"south": 0.25}, {"north": 7, "south": 3}),
        (3, {"north": 0.5, "south": 0.5}, {"north": 2, "south": 2}),  # 2 + 2 raises the copies to 4.
    ],
)
def test_coverage(options, copies, shares, expected):
    north, south = node("north", 20, labels={"area": "north"}), node("south", 20, labels={"area": "south"})
    snapshot = network(north, south | {"unit_cost": {"cpu": 2}})
    plan = accepted(snapshot, request(copies, coverage={"function": "f", "label": "area", "shares": shares}), options)
    assert hosts(plan) == expected


def test_copies_added_for_coverage_count_towards_the_probability():
    snapshot = network(*(node(area, 20, labels={"area": area}) for area in "ab"))
    crowd = {"users": {"distribution": "binomial", "n": 4, "p": 0.5}, "success_probability": 0.9}
    coverage = {"function": "f", "label": "area", "shares": {"a": 0.5, "b": 0.5}}
    assert accepted(snapshot, request(**crowd), OPTIONS).success_probability == pytest.approx(15 / 16)
    assert accepted(snapshot, request(**crowd, coverage=coverage), OPTIONS).success_probability == 1


def fork(branching, *rates, **fields):
    """A source with one branch for each rate."""
    names = [f"to{number}" for number in range(len(rates))]
    links = [{"source": "from", "target": name, "instance": rate} for name, rate in zip(names, rates, strict=True)]
    return request(functions=[*map(function, ["from", *names])], links=links, branching=branching, **fields)


def test_replicate_gives_every_branch_every_copy(options):
    plan = accepted(network(node("a", 20)), fork("replicate", 1, 2, copies=2), options)
    assert [each.instances for each in plan.placements] == [2, 2, 2]


def test_split_divides_instances_by_bandwidth_on_every_node(options):
    # A copy is 3 sources for 1 and 2 targets, and 2 users need 2 of the first target.
    snapshot = network(*(node(name, 4) for name in "abc"), links=[link("a", "b"), link("b", "c")])
    plan = accepted(snapshot, fork("split", 1, 2, copies=2), options)
    assert [hosts(plan, name).total() for name in ("from", "to0", "to1")] == [6, 2, 4]
    for target, share in (("to0", 1 / 3), ("to1", 2 / 3)):
        routes = [route for route in plan.routes if route.target == target]
        for name in "abc":  # Equation [12].
            net = sum(route.units * ((route.path[0] == name) - (route.path[-1] == name)) for route in routes)
            assert net == pytest.approx(share * hosts(plan, "from")[name] - hosts(plan, target)[name])


def test_split_on_a_plain_chain_is_replicate(options):
    snapshot = network(node("a", 9), radio("r"), links=[link("a", "r")])
    plans = [accepted(snapshot, pair(3, branching=branching), options) for branching in ("split", "replicate")]
    assert (plans[0].placements, plans[0].routes) == (plans[1].placements, plans[1].routes)


def test_bookings_that_do_not_overlap_share_capacity(options):
    shifts = [request(10, f"shift-{hour}", start=at(hour), end=at(hour + 2)) for hour in (2, 4, 0)]
    snapshot, slices = admit(network(node("a", 10)), *shifts, request(10, start=at(6)), options=options)
    assert_sound(snapshot, slices)
    assert decide(snapshot, request(1, start=at(3.99), end=at(4.01)), options).status == "rejected"


def test_an_open_ended_slice_leaves_room_for_an_advance_booking(options):
    snapshot, _ = admit(network(node("a", 10)), request(8, start=at(500), end=at(501)))
    assert [decide(snapshot, request(copies), options).status for copies in (2, 3)] == ["accepted", "rejected"]
    assert decide(snapshot, request(10, end=at(500)), options).status == "accepted"


def test_each_period_is_sized_and_booked_alone(options):
    asked = request(periods=periods((0, 8, 2), (8, 16, 9), (20, 24, 1)))
    plan = accepted(network(node("a", 10, fixed=5)), asked, options)
    assert [(each.copies, each.cost) for each in plan.periods] == [(2, 7), (9, 14), (1, 6)]
    assert (plan.copies, plan.cost, plan.start, plan.end) == (9, 27, at(0), at(24))
    snapshot = network(node("a", 10)).plus(booking_of(asked, plan))
    assert admit(snapshot, request(8, "night", end=at(8)), request(10, "gap", start=at(16), end=at(20)))


def test_periods_are_admitted_all_or_none(options):
    snapshot, _ = admit(network(node("a", 10)), request(5, start=at(9), end=at(10)))
    asked = request(periods=periods((0, 8, 2), (8, 16, 9)))
    plan = decide(snapshot, asked, options)
    assert (plan.reason.code, plan.copies, booking_of(asked, plan)) == ("no_capacity", 9, {})
    assert plan.reason.message.startswith(f"In the period from {at(8):%Y-%m-%dT%H:%M:%SZ}")


def test_a_period_that_is_over_takes_and_costs_nothing(options):
    plan = accepted(network(node("a", 10)), request(periods=periods((-8, 0, 99), (0, 8, 2))), options)
    assert ([each.copies for each in plan.periods], plan.cost) == ([None, 2], 2)


def test_an_embedding_that_overbooks_never_becomes_a_plan(monkeypatch):
    monkeypatch.setattr(placer, "solve", lambda *_: Outcome("found", Embedding({(0, 0): 2}, {}, 2), 2))
    assert decide(network(node("a", 1), node("b", 1)), request(2), OPTIONS).reason.code == "internal_error"


def test_a_pause_that_uses_up_one_periods_share_of_the_time_refuses_nothing(monkeypatch):
    clock, cheapest = [0.0], Placer.cheapest

    def paused_once(*arguments):
        clock[0] = 10.0
        return cheapest(*arguments)

    monkeypatch.setattr(deadline, "monotonic", lambda: clock[0])
    monkeypatch.setattr(Placer, "cheapest", paused_once)
    asked = request(users=None, periods=periods(*((hour, hour + 1, 1) for hour in range(1, 41))))
    assert decide(network(node("a", 9)), asked, OPTIONS).status == "accepted"
