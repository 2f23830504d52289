"""A refusal names what binds, and where if the request cannot avoid the place."""

import random

import pytest

from slicewright.model import edits
from slicewright.planning.capacity.snapshot import Snapshot
from tests.planning.admission.test_ends_and_delay import random_chain
from tests.planning.builders import (
    NOW,
    OPTIONS,
    at,
    decide,
    end,
    function,
    joined,
    link,
    network,
    node,
    pair,
    radio,
    request,
)
from tests.planning.survival_support import mesh


def named(snapshot, asked):
    found = decide(snapshot, asked, OPTIONS).reason.shortfalls or ()
    return [(each.resource, each.node or (each.source and (each.source, each.target)), each.short) for each in found]


def test_a_full_cell_and_its_tail_are_named_and_the_free_cores_are_not():
    snapshot = network(
        node("core", 100), node("hub"), radio("cell", 5), links=[link("core", "hub"), link("hub", "cell", 6)]
    )
    assert named(snapshot, pair(15)) == [("wireless", "cell", 10), ("bandwidth", ("hub", "cell"), 9)]


def test_what_it_could_take_elsewhere_does_not_count_at_the_place():
    snapshot = network(
        node("cell", capacity={"cpu": 2, "wireless": 9}), node("core", 9, 99), links=[link("cell", "core")]
    )
    assert named(snapshot, joined(3, function("radio", {"wireless": 1, "cpu": 1}), function("core"))) == [
        ("cpu", "cell", 1)
    ]


def test_no_place_is_named_if_another_would_do():
    cells = network(node("core", 100), radio("r1", 2), radio("r2", 3), links=[link("core", "r1"), link("core", "r2")])
    ways = network(*map(node, "stxy"), links=[link(a, b, 2) for a, b in ("sx", "xt", "sy", "yt")])
    assert named(cells, pair(6)) == [("wireless", None, 1)]
    assert named(ways, joined(5, end("a", "s"), end("b", "t"))) == [("bandwidth", None, 1)]


def test_two_resources_that_bind_only_together_are_both_named():
    nodes = [node(name, capacity={"cpu": 1, "memory": 1}) for name in "ab"]
    found = named(network(*nodes), request(3, functions=[function("f", {"cpu": 1, "memory": 1})]))
    assert sorted(found) == [("cpu", None, 1), ("memory", None, 1)]


def closed(drained=(), windows=()):
    topology = network(
        *(node(name, 9) for name in "abcd"), links=[link(*ends) for ends in ("ab", "bc", "cd")]
    ).network.topology
    topology = edits.schedule_maintenance(edits.drain(topology, drained), windows, start=at(1), end=at(2))
    return Snapshot.empty(topology, NOW)


@pytest.mark.parametrize(
    "asked",
    [
        request(functions=[function("f", nodes=["b"])]),
        request(99, functions=[function("f", nodes=["b"])]),
        joined(1, end("x", "a"), end("y", "c")),
    ],
)
def test_only_the_drain_or_the_maintenance_that_stands_in_the_way_is_named(asked):
    message = decide(closed("b", "d"), asked, OPTIONS).reason.message
    assert "node b is drained" in message and "maintenance" not in message
    message = decide(closed("d", "b"), asked, OPTIONS).reason.message
    assert "node b has maintenance" in message and "drained" not in message


def with_more(topology, short):
    """Where it says, or else at every node or link that has the resource."""
    document = topology.document()
    for each in document["nodes"]:
        if short.resource in each["capacity"] and short.node in (None, each["id"]):
            each["capacity"][short.resource] += short.short
    for each in document["links"] if short.resource == "bandwidth" else ():
        if not short.source or {short.source, short.target} == {each["source"], each["target"]}:
            each["bandwidth"] += short.short
    return network(*document["nodes"], links=document["links"])


def identity(short):
    return short.resource, short.function, short.node, short.source, short.target


@pytest.mark.parametrize("seed", range(40))
def test_adding_what_is_short_makes_that_shortfall_go_away(seed):
    draw, snapshot = random.Random(seed), mesh(seed, extra=seed % 3)
    tail = network(
        *snapshot.network.topology.document()["nodes"],
        node("n7", capacity={"cpu": 3, "wireless": 4}),
        links=[*snapshot.network.topology.document()["links"], link("n7", "n0", 5)],
    )
    copies, both = draw.randint(6, 30), function("both", {"cpu": 1, "wireless": 2}, nodes=draw.choice([None, ["n7"]]))
    asked = random_chain(draw, copies, 8) if seed % 2 else joined(copies, function("core"), both)
    if reason := decide(tail, asked.model_copy(update={"income": 1e9}), OPTIONS).reason:
        assert reason.shortfalls, reason
        for short in reason.shortfalls:
            assert short.short == pytest.approx(short.needed - short.available) and short.short > 0
            after = decide(with_more(tail.network.topology, short), asked, OPTIONS).reason
            assert identity(short) not in map(identity, (after and after.shortfalls) or ())


def test_a_delay_that_no_room_would_meet_is_named_and_no_free_resource_is():
    snapshot = network(node("s"), node("h", 99), node("t"), links=[link("s", "h", 1, delay_ms=9), link("h", "t", 1)])
    reason = decide(snapshot, joined(4, end("a", "s"), function("f"), end("b", "t"), max_delay_ms=6), OPTIONS).reason
    assert (reason.limit, reason.shortfalls) == ("max_delay_ms", None)


def test_a_function_without_any_host_is_not_short_of_what_nodes_have():
    asked = request(functions=[function("f", {"cpu": 1, "gpu": 1})])
    assert named(network(node("a", 100)), asked) == [("gpu", None, 1)]


def test_maintenance_on_a_way_that_it_could_avoid_is_not_named_beside_a_drain():
    window = {"maintenance": [{"start": at(1), "end": at(2)}]}
    ways = [link("s", "x", **window), link("x", "t"), link("s", "y", unit_cost=5), link("y", "t")]
    snapshot = network(*map(node, "sxy"), node("t", drained=True), links=ways)
    message = decide(snapshot, joined(1, end("a", "s"), end("b", "t")), OPTIONS).reason.message
    assert "node t is drained" in message and "maintenance" not in message


def test_a_drained_node_is_no_way_round_a_full_one():
    assert named(network(node("a", 9, drained=True), node("b", 2)), request(3)) == [("cpu", "b", 1)]
