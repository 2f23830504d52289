"""Slices with `survives`, through the service and a worker: failures, resizes, relief and maintenance."""

import random

import pytest

from slicewright.model import edits
from slicewright.service.metrics.exposition import exposition
from slicewright_producer.cli.plans import print_plan, print_plans
from tests.harness import cores, fixed, hosts, request
from tests.planning.admission.test_ends_and_delay import random_chain
from tests.planning.admission.test_single_points import from_cell, line, ring, three_ways, with_tails
from tests.planning.builders import link, longest_way, network, node, pair, radio
from tests.planning.survival_support import assert_survives, fewest_left, mesh, whole_chains
from tests.service_support import sum_of


def safe(count, **fields):
    return cores(count, survives="node", **fields)


def fields(asked):
    return {name: value for name, value in asked.document().items() if name != "id"}


def chain(count, survives):
    return fields(pair(count, survives=survives))


def protected(harness, needed, name="safe"):
    record = harness.slices.find(name).record
    assert_survives(harness.topology(), record.request, record.plan, needed)
    assert record.plan.reason is None and not harness.faults()
    return hosts(record.plan)


def unprotected(harness):
    return sum_of(exposition(harness.database, harness.view).decode(), "slices_unprotected")


def close(harness, *nodes):
    return harness.change(edits.schedule_maintenance, nodes, start=harness.at(10), end=harness.at(12))


@pytest.fixture
def three(make_harness):
    harness = make_harness({"a": 10, "b": 10, "c": 10})
    assert hosts(harness.submit("safe", **safe(4))) == {"a": 4, "b": 4}
    return harness


@pytest.fixture
def full(three):
    """With no room for another spare."""
    assert hosts(three.submit("other", **cores(10))) == {"c": 10}
    three.sweep()
    return three


@pytest.fixture
def exposed(full):
    full.change(edits.drain, ["a"])
    return full


def test_repair_replaces_the_lost_copies_and_leaves_the_others(three):
    [change] = three.change(edits.remove, ["a"]).result["affected"]
    assert change["outcome"] == "moved" and protected(three, 4) == {"b": 4, "c": 4}


def test_repair_after_a_link_fails_moves_no_instance(make_harness):
    ways = [
        link(*ends, unit_cost=cost)
        for via, cost in zip("xyz", (1, 2, 3), strict=True)
        for ends in (("c", via), (via, "r"))
    ]
    harness = make_harness(network(node("c", 9), radio("r"), *map(node, "xyz"), links=ways).network.topology)
    harness.submit("safe", **chain(1, "link"))
    harness.change(edits.drain, links=[("c", "x")])
    assert protected(harness, 1) == {"c": 2, "r": 2}
    assert {route.path[1] for route in harness.plan("safe").routes} == {"y", "z"}


def test_without_room_for_a_spare_it_runs_on_and_says_so_until_restored(exposed):
    plan = exposed.plan("safe")
    assert (plan.status, plan.active, plan.unprotected, hosts(plan)) == ("accepted", True, True, {"b": 4})
    assert "lost its spare" in plan.reason.message and "node b is a single point" in plan.reason.message
    assert unprotected(exposed) == 1 and not exposed.faults()
    exposed.slices.release("other")
    assert exposed.submit("newcomer", **cores(13)).status == "rejected"
    assert protected(exposed, 4) == {"b": 4, "c": 4} and unprotected(exposed) == 0
    assert exposed.story("safe") == ["submitted", "accepted", "activated", "degraded", "healed"]


def test_the_command_line_shows_a_lost_spare(exposed, capsys):
    print_plans([exposed.plan("safe")])
    assert "lost its spare" in capsys.readouterr().out
    print_plan(exposed.plan("safe"))
    assert ", unprotected" in capsys.readouterr().out


def test_it_comes_back_from_a_second_failure_step_by_step(exposed):
    exposed.change(edits.drain, ["b"])
    assert exposed.plan("safe").status == "degraded" and unprotected(exposed) == 0
    [change] = exposed.change(edits.drain, ["a"], drained=False).result["affected"]
    assert (change["outcome"], change["plan"]["unprotected"], hosts(exposed.plan("safe"))) == ("healed", True, {"a": 4})
    exposed.change(edits.drain, ["b"], drained=False)
    assert protected(exposed, 4) == {"a": 4, "b": 4}


def test_a_spare_that_would_lose_money_is_owed_too(make_harness):
    harness = make_harness({"a": 10, "b": 10, "c": 10})
    harness.submit("safe", **safe(4, income=40))
    harness.change(edits.drain, ["a"])
    assert harness.plan("safe").unprotected and harness.plan("safe").reason.code == "unprofitable"
    harness.resize("safe", income=100)
    assert protected(harness, 4) == {"b": 4, "c": 4}


def test_resizes_keep_it_protected_and_in_place(three):
    for count in (7, 2):
        three.resize("safe", users=fixed(count))
        assert protected(three, count) == {"a": count, "b": count}
    assert three.resize("safe", users=fixed(21)).result["refusal"]
    three.resize("safe", survives=None)
    assert hosts(three.plan("safe")) == {"a": 2}
    three.resize("safe", survives="node")
    assert protected(three, 2) == {"a": 2, "b": 2}


def test_an_unprotected_slice_can_give_back_but_not_grow(exposed):
    assert exposed.resize("safe", users=fixed(5)).result["refusal"]
    exposed.resize("safe", users=fixed(2))
    plan = exposed.plan("safe")
    assert hosts(plan) == {"b": 2} and plan.unprotected and plan.reason
    exposed.resize("safe", survives=None)
    assert exposed.plan("safe").sound and exposed.plan("safe").reason is None and unprotected(exposed) == 0


def test_an_unprotected_period_does_not_hold_up_a_change_to_another(make_harness):
    harness = make_harness({"a": 10, "b": 10, "c": 10})
    spans = harness.periods((2, 3, 4), (5, 6, 4))
    harness.submit("safe", **safe(0, users=None, periods=spans))
    harness.submit("other", **cores(10, end=harness.at(4)))
    harness.change(edits.drain, ["a"])
    assert "refusal" not in harness.resize("safe", periods=[spans[0], spans[1] | {"users": fixed(6)}]).result
    plan = harness.plan("safe")
    assert [(each.copies, each.unprotected) for each in plan.periods] == [(4, True), (12, None)]
    assert plan.unprotected and plan.reason
    harness.wait(3.5), harness.sweep()
    assert harness.plan("safe").sound and unprotected(harness) == 0 and not harness.faults()


def test_relief_keeps_it_protected(three):
    three.feed(8, node="a", resource="cpu")
    three.result(three.operator.relieve())
    assert protected(three, 4) == {"b": 4, "c": 4}


def test_relief_does_not_take_its_spare(full):
    full.feed(9.5, node="a", resource="cpu")
    full.result(full.operator.relieve())
    assert protected(full, 4) == {"a": 4, "b": 4}


def test_it_moves_ahead_of_maintenance(three):
    close(three, "a")
    assert protected(three, 4) == {"b": 4, "c": 4}


def test_it_keeps_its_spare_until_the_window_and_runs_through_it(full):
    close(full, "a")
    plan = full.plan("safe")
    assert hosts(plan) == {"a": 4, "b": 4} and plan.must_move_by and not plan.unprotected
    full.wait(10.1), full.sweep()
    plan = full.plan("safe")
    assert (plan.active, plan.unprotected, plan.must_move_by, hosts(plan)) == (True, True, None, {"b": 4})
    full.wait(2), full.sweep()
    assert protected(full, 4) == {"a": 4, "b": 4}


def test_it_leaves_its_spare_behind_rather_than_stop_for_maintenance(three):
    close(three, "a", "b")
    assert hosts(three.plan("safe")) == {"c": 4} and three.plan("safe").unprotected


def test_cancelling_a_window_ends_that_warning_but_not_the_other(exposed):
    close(exposed, "b")
    assert exposed.plan("safe").must_move_by and exposed.plan("safe").unprotected
    exposed.change(edits.cancel_maintenance, ["b"], start=exposed.at(0), end=exposed.at(20))
    assert not exposed.plan("safe").must_move_by and exposed.plan("safe").unprotected


def test_a_new_label_that_leaves_an_area_with_one_host_is_repaired(make_harness):
    nodes = [node(name, 9, cost, labels={"area": "north"}) for cost, name in enumerate("abc", 1)]
    harness = make_harness(network(*nodes).network.topology)
    harness.submit("safe", **safe(2, coverage={"function": "f", "label": "area", "shares": {"north": 0.5}}))
    harness.change(edits.add, {"nodes": [nodes[0] | {"labels": {"area": "south"}}]})
    assert {"b", "c"} <= set(protected(harness, 2))


@pytest.mark.parametrize("seed", range(2))
def test_through_any_failures_each_slice_survives_or_says_that_it_does_not(make_harness, seed):
    harness, draw, needs = make_harness(mesh(seed, size=6, extra=5).network.topology), random.Random(seed), {}
    for step in range(8):
        action, topology = draw.choice(["book", "node", "link", "mend", "resize"]), harness.topology()
        if action == "book" or not needs:
            count = draw.randint(1, 2)
            if harness.submit(f"s{step}", **chain(count, draw.choice(["node", "link"]))).status == "accepted":
                needs[f"s{step}"] = count
        elif action == "resize":
            name, count = draw.choice(list(needs)), draw.randint(1, 3)
            if "refusal" not in harness.resize(name, users=fixed(count)).result:
                needs[name] = count
        else:
            ends = [(each.source, each.target) for each in topology.links]
            nodes = [each.id for each in topology.nodes]
            which = {"node": ([draw.choice(nodes)], []), "link": ([], [draw.choice(ends)]), "mend": (nodes, ends)}
            harness.change(edits.drain, *which[action], drained=action != "mend")
        for name, count in needs.items():
            record = harness.slices.find(name).record
            if (plan := record.plan).status == "accepted":
                assert whole_chains(record.request, plan) == plan.copies >= count
                assert (
                    (fewest_left(topology, record.request, plan) < count) == bool(plan.unprotected) == bool(plan.reason)
                )
        assert not harness.faults()


def test_a_quote_counts_the_spares_and_books_nothing(three):
    before = three.ledger()
    quoted = three.result(three.slices.quote(request("quoted", **safe(3)))).result
    assert (quoted["copies"], quoted["cost"], three.ledger()) == (6, 36, before)


@pytest.fixture
def ringed(make_harness):
    harness = make_harness(ring().network.topology)
    harness.submit("safe", **fields(from_cell(copies=2)))
    assert protected(harness, 2) == {"cell": 2, "c1": 2, "c2": 2}
    return harness


def test_a_broken_ring_is_a_lost_spare_and_no_new_single_point(ringed):
    points = ringed.plan("safe").single_points
    ringed.change(edits.drain, ["c1"])
    plan = ringed.plan("safe")
    assert (plan.unprotected, plan.single_points, hosts(plan)) == (True, points, {"cell": 2, "c2": 2})
    ringed.change(edits.drain, ["c1"], drained=False)
    assert protected(ringed, 2) == {"cell": 2, "c1": 2, "c2": 2}


def test_it_grows_and_shrinks_with_its_tail_booked_once(ringed):
    for count in (3, 1):
        ringed.resize("safe", users=fixed(count))
        assert protected(ringed, count) == dict.fromkeys(("cell", "c1", "c2"), count)
    assert ringed.resize("safe", allow_single_points=False).result["refusal"]


def test_a_duct_that_comes_to_light_moves_the_spare(make_harness):
    harness = make_harness(three_ways().network.topology)
    harness.submit("safe", **fields(line(survives="link")))
    [change] = harness.change(lambda _: three_ways(x=["duct"], y=["duct"]).network.topology).result["affected"]
    assert "risk group" in change["cause"] and protected(harness, 1)


@pytest.mark.parametrize("seed", range(3))
def test_through_any_failures_a_slice_with_single_points_survives_or_says_that_it_does_not(make_harness, seed):
    harness, draw = make_harness(topology := with_tails(seed).network.topology), random.Random(seed)
    more = {"survives": draw.choice(["node", "link"]), "max_delay_ms": draw.choice([None, 20])}
    count, names = 1, [each.id for each in topology.nodes]
    harness.submit("safe", **fields(random_chain(draw, count, 8, allow_single_points=True, **more)))
    for _ in range(5 * (harness.plan("safe").status == "accepted")):
        action, ends = draw.choice(["node", "link", "mend", "resize"]), [(k.source, k.target) for k in topology.links]
        if action == "resize":
            count = count if "refusal" in harness.resize("safe", users=fixed(new := draw.randint(1, 3))).result else new
        else:
            which = {"node": ([draw.choice(names)], []), "link": ([], [draw.choice(ends)]), "mend": (names, ends)}
            harness.change(edits.drain, *which[action], drained=action != "mend")
        record = harness.slices.find("safe").record
        if (plan := record.plan).status == "accepted":
            assert whole_chains(record.request, plan) >= count
            assert (fewest_left(topology, record.request, plan) < count) == bool(plan.unprotected) == bool(plan.reason)
        assert not harness.faults()


def test_a_risk_group_that_comes_to_hold_the_tail_is_listed(ringed):
    document = ring().network.topology.document()
    document["links"][0]["risk_groups"] = ["bridge"]
    ringed.change(lambda old: old.model_validate(document))
    assert "bridge" in {each.risk_group for each in ringed.plan("safe").single_points} and protected(ringed, 2)


def test_routes_that_cross_do_not_join_up_into_a_late_way_when_the_spare_is_lost(make_harness):
    """Each half has a quick way and a slow one, with room for one of the two copies."""
    delays = {"sp": 1, "pm": 0, "sq": 5, "qm": 0, "mu": 1, "ut": 0, "mv": 5, "vt": 0}
    ways = [link(*ends, 1, delay_ms=delay) for ends, delay in delays.items()]
    ways += [link(*ends, 9, delay_ms=1) for ends in ("sx", "xt", "sy", "yt")]
    harness = make_harness(topology := network(*map(node, "spqmuvtxy"), links=ways).network.topology)
    harness.submit("safe", **fields(asked := line(2, survives="node", allow_single_points=True, max_delay_ms=6)))
    harness.change(edits.drain, ["x", "y"])
    assert (plan := harness.plan("safe")).unprotected and longest_way(topology, asked, plan) <= 6
