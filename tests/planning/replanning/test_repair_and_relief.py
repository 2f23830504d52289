"""Repair after a change of topology, and relief of impacted resources."""

import random
from itertools import combinations

import pytest

from slicewright.planning.replanning import relief
from slicewright.planning.replanning.displacement import displaced
from slicewright.planning.replanning.relief import relieve
from slicewright.planning.replanning.repair import repair
from slicewright.slices.slice import Slice
from tests.planning.builders import (
    OPTIONS,
    admit,
    assert_sound,
    at,
    carried_out,
    function,
    holding,
    hosts,
    link,
    network,
    node,
    pair,
    periods,
    radio,
    request,
)

CPU = ["a\tcpu"]


def repaired(before, requests, after, shrunk=(), options=OPTIONS):
    changes, slices = carried_out(repair, after, admit(before, *requests)[1], shrunk=shrunk, options=options)
    assert_sound(after, slices)
    return changes


def outcomes(changes):
    return {name: hosts(change.plan) or change.outcome for name, change in changes.items()}


A, R = node("a", 9, labels={"tier": "edge", "area": "north"}), radio("r")
CAUSES = {
    "node a was removed": network(R),
    "node a is drained": network(A | {"drained": True}, R, links=[link("a", "r")]),
    "link a → r was removed": network(A, R),
    "link a → r is drained": network(A, R, links=[link("a", "r", drained=True)]),
    "cpu on a was removed": network(A | {"capacity": {}}, R, links=[link("a", "r")]),
    "cpu on a no longer has room for it": network(A | {"capacity": {"cpu": 1}}, R, links=[link("a", "r")]),
    "the labels that core needs": network(A | {"labels": {"area": "north"}}, R, links=[link("a", "r")]),
    "no longer covers the area north": network(A | {"labels": {"tier": "edge"}}, R, links=[link("a", "r")]),
    "now takes 3 ms, over its 1 ms": network(A, R, links=[link("a", "r", delay_ms=3)]),
}


@pytest.mark.parametrize(("cause", "after"), CAUSES.items(), ids=CAUSES)
def test_what_displaces_a_slice(cause, after):
    functions = [function("core", node_labels={"tier": "edge"}), function("radio", {"wireless": 1})]
    coverage = {"function": "core", "label": "area", "shares": {"north": 1}}
    asked = pair(2, delay=1, functions=functions, coverage=coverage)
    change = repaired(network(A, R, links=[link("a", "r")]), [asked], after)["slice"]
    assert cause in change.cause
    assert (change.outcome, change.plan.status) == ("degraded", "degraded")
    assert change.plan.reason.code in ("no_capacity", "constraints")


def test_a_cheaper_node_a_new_price_or_a_grown_reserve_displaces_nobody():
    _, slices = admit(network(node("a", 10, fixed=5)), request(8))
    after = network(node("a", 10, fixed=5000, background={"cpu": {"mean": 9, "std": 0}}), node("free", 99))
    assert displaced(holding(after, slices), [Slice.of(*slices[0])], ()) == {}


def test_only_the_instances_of_a_lost_host_move(options):
    kept, spares = radio("r", fixed=50), [node("b", 9, fixed=50), radio("s", fixed=49)]
    before = network(node("a", 9), kept, links=[link("a", "r")])
    after = network(kept, *spares, links=[link("b", "r"), link("b", "s")])
    assert outcomes(repaired(before, [pair(2)], after, options=options)) == {"slice": {"b": 2, "r": 2}}


def test_a_lost_link_only_reroutes(options):
    nodes, detour = [node("a", 9, fixed=99), node("hop"), radio("r")], [link("a", "hop"), link("hop", "r")]
    after = network(*nodes, node("b", 9, fixed=99), links=[*detour, link("b", "r")])
    change = repaired(network(*nodes, links=[link("a", "r")]), [pair(2)], after, options=options)["slice"]
    assert [route.path for route in change.plan.routes] == [("a", "hop", "r")]


def test_a_smaller_node_keeps_slices_by_priority_and_then_arrival(options):
    requests = [request(3, "first"), request(3, "second"), request(3, "vip", priority=1)]
    after = network(node("a", 6), node("b", 3, fixed=1))
    assert outcomes(repaired(network(node("a", 9)), requests, after, CPU, options)) == {"second": {"b": 3}}


def test_scarce_room_goes_by_priority_and_evicts_nobody(options):
    requests = [request(4, "early"), request(4, "vip", priority=1), request(4, "settled", priority=-1)]
    b = node("b", 8, fixed=1)
    changes = repaired(network(node("a", 8), b), requests, network(b), options=options)
    assert outcomes(changes) == {"vip": {"b": 4}, "early": "degraded"}


def test_a_displaced_slice_of_lower_rank_gives_way(options):
    """Both lose a host. The first can only be made whole with the room that the second still holds on b."""
    b = node("b", 4, fixed=1)
    before = network(node("a", 6), b)
    changes = repaired(before, [request(4, "vip", priority=1), request(5, "other")], network(b), options=options)
    assert list(outcomes(changes).items()) == [("other", "degraded"), ("vip", {"b": 4})]


def test_a_slice_that_gives_way_keeps_all_the_room_that_is_left(options):
    def on(name, **counts):
        """A slice with one function of so many cores for each label."""
        functions = [function(label, {"cpu": n}, node_labels={label: "yes"}) for label, n in counts.items()]
        return request(1, name, functions=functions)

    def host(name, cpu, *labels, fixed=0):
        return node(name, cpu, fixed, labels=dict.fromkeys(labels, "yes"))

    before = network(host("a", 5, "x", "w"), host("b", 4, "y"), host("c", 7, "z"))
    after = network(host("b", 4, "x", "y"), host("c", 7, "z", "y", "w"))
    changes = repaired(before, [on("first", x=4, z=3), on("second", w=1, y=3)], after, options=options)
    assert outcomes(changes) == {"second": {"c": 2}, "first": {"b": 1, "c": 1}}


def test_bookings_at_different_times_do_not_crowd_each_other_out():
    requests = [request(4, "day", end=at(5)), request(4, "night", start=at(5)), request(4, "noon", end=at(1))]
    assert outcomes(repaired(network(node("a", 9)), requests, network(node("a", 4)), CPU)) == {"noon": "degraded"}


def test_a_period_on_a_lost_host_is_placed_again_and_the_others_stay():
    small = node("small", 2, fixed=50)
    asked = request(periods=periods((0, 1, 2), (1, 2, 8)))
    change = repaired(network(small, node("a", 9, fixed=55)), [asked], network(small, node("b", 9, fixed=49)))["slice"]
    assert [hosts(each) for each in change.plan.periods] == [{"small": 2}, {"b": 8}]


def relieved(requests, excess, options=OPTIONS):
    """Fills a node, then lets its background grow by `excess`. Gives the changes, and whether it is still impacted."""
    _, slices = admit(network(node("a", capacity={"cpu": 1000, "memory": 1000}, labels={"pinned": "yes"})), *requests)
    empty = network(node("a", capacity={"cpu": 1000, "memory": 1000}))
    cpu, memory = 1000 - holding(empty, slices).booked()[:2] / 1e9 + excess
    background = {"cpu": {"mean": cpu, "std": 0}, "memory": {"mean": memory, "std": 0}}
    a = node("a", capacity={"cpu": 1000, "memory": 1000}, labels={"pinned": "yes"}, background=background)
    after = network(a, node("b", capacity={"cpu": 999, "memory": 999}, fixed=9))
    changes, slices = carried_out(relieve, after, slices, options=options)
    return changes, holding(after, slices).impacted().any()


def block(name, cpu, memory=0, labels=None, **fields):
    return request(
        1, name, functions=[function("f", {"cpu": cpu, "memory": memory}, node_labels=labels or {})], **fields
    )


RELIEFS = {
    "nothing is impacted": ([block("x", 5)], (0, 0), set()),
    "one large for two small": ([block("s", 2), block("large", 5), block("t", 2)], (4, 0), {"large"}),
    "the lowest priority": ([block("x", 5), block("low", 5, priority=-1), block("y", 5)], (4, 0), {"low"}),
    "the latest arrival": ([block("x", 5), block("y", 5), block("last", 5)], (4, 0), {"last"}),
    # Taking first the slice that clears the most would move all three.
    "two resources": ([block("c", 8, 1), block("m", 1, 8), block("both", 6, 6)], (8, 8), {"c", "m"}),
    "one cannot move": ([block("s", 2), block("t", 2), block("tied", 9, labels={"pinned": "yes"})], (4, 0), {"s", "t"}),
    "only at the crowded time": (
        [block("day", 3, end=at(5)), block("night", 5, start=at(5)), block("always", 1)],
        (2, 0),
        {"night"},
    ),
}


@pytest.mark.parametrize(("requests", "excess", "moved"), RELIEFS.values(), ids=RELIEFS)
def test_who_is_moved_for_relief(options, requests, excess, moved):
    changes, impacted = relieved(requests, excess, options)
    assert (changes.keys(), impacted) == (moved, False)
    assert all(change.outcome == "moved" and "on a is impacted" in change.cause for change in changes.values())


def test_slices_with_nowhere_to_go_stay_and_are_ruled_out_together(monkeypatch):
    choices, choose = [], relief.fewest_to_leave
    monkeypatch.setattr(relief, "fewest_to_leave", lambda *arguments: choices.append(1) or choose(*arguments))
    tied = [block(f"tied-{number}", 1, labels={"pinned": "yes"}) for number in range(30)]
    assert relieved(tied, (10, 0)) == ({}, True)
    assert len(choices) == 3


@pytest.mark.parametrize("seed", range(15))
def test_relief_moves_as_few_as_any_choice_could(seed):
    rng = random.Random(seed)
    sizes, excess = [(rng.randint(1, 9), rng.randint(1, 9)) for _ in range(7)], (rng.randint(1, 14), rng.randint(1, 14))
    fewest = next(
        count
        for count in range(1, 8)
        for chosen in combinations(sizes, count)
        if all(sum(size[kind] for size in chosen) >= excess[kind] for kind in (0, 1))
    )
    changes, impacted = relieved([block(f"s{number}", *size) for number, size in enumerate(sizes)], excess)
    assert (len(changes), impacted) == (fewest, False)


def test_relief_moves_only_the_periods_on_the_impacted_resource():
    a, b = node("a", 9, fixed=5), node("b", 2, fixed=3)
    _, slices = admit(network(a, b), request(periods=periods((0, 1, 2), (1, 2, 8))))
    after = network(a | {"background": {"cpu": {"mean": 5, "std": 0}}}, b, node("c", 9))
    changes, _ = carried_out(relieve, after, slices, options=OPTIONS)
    assert [hosts(each) for each in changes["slice"].plan.periods] == [{"b": 2}, {"c": 8}]
