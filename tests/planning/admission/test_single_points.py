"""Risk groups, single points and protected lines. Every plan is tried by losing each node, link and group in turn."""

import random
from itertools import combinations, pairwise

import networkx as nx
import pytest

from slicewright.model import edits
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.slices.slice import Slice
from tests.planning.admission.test_ends_and_delay import random_chain
from tests.planning.builders import (
    NOW,
    OPTIONS,
    admit,
    assert_sound,
    booking_of,
    decide,
    end,
    function,
    hosts,
    joined,
    link,
    network,
    node,
    radio,
)
from tests.planning.survival_support import assert_survives, listed, losses, mesh, with_ducts

UNIT = 10**9


def placed(snapshot, asked, needed):
    _, [(_, plan)] = admit(snapshot, asked)
    assert_sound(snapshot, [(asked, plan)])
    assert_survives(snapshot.network.topology, asked, plan, needed)
    return plan


def three_ways(**groups):
    ways = [
        link(*ends, unit_cost=cost, risk_groups=groups.get(via))
        for cost, via in enumerate("xyz", 1)
        for ends in (("s", via), (via, "t"))
    ]
    return network(*map(node, "stxyz"), links=ways)


def line(copies=1, ends="st", **fields):
    return joined(copies, end("a", ends[0]), end("b", ends[1]), **fields)


def ring(tail=3, **fields):
    """A cell whose tail has room for the slice once, on a ring with two cores."""
    ways = [link("cell", "hub", tail), *(link(*ends, **fields) for ends in pairwise(["hub", "c1", "c2", "hub"]))]
    return network(radio("cell", 3), node("hub"), node("c1", 9, 5), node("c2", 9, 6), links=ways)


def from_cell(survives="node", copies=3, **fields):
    fields = {"both_ways": True, "survives": survives, "allow_single_points": True, **fields}
    return joined(copies, function("radio", {"wireless": 1}), function("core"), **fields)


def test_two_fibres_in_one_duct_are_not_disjoint():
    plan = placed(three_ways(x=["duct"], y=["duct"]), line(survives="link"), 1)
    assert {route.path[1] for route in plan.routes} == {"x", "z"}


def test_three_ways_are_taken_if_every_two_share_a_duct():
    plan = placed(three_ways(x=["p", "q"], y=["q", "r"], z=["r", "p"]), line(survives="link"), 1)
    assert len(plan.routes) == 3


def test_a_duct_that_holds_every_way_is_named_or_listed():
    snapshot = three_ways(x=["duct"], y=["duct"], z=["duct"])
    message = decide(snapshot, line(survives="link"), OPTIONS).reason.message
    assert "the risk group duct is a single point" in message and "allow_single_points" in message
    assert listed(placed(snapshot, line(survives="link", allow_single_points=True), 1)) == {"duct"}


def test_the_ring_and_the_core_are_protected_and_the_tail_is_booked_once():
    assert decide(ring(), from_cell(allow_single_points=False), OPTIONS).reason.limit == "survives"
    plan = placed(ring(), asked := from_cell(), 3)
    assert listed(plan) == {frozenset(each) for each in (["cell"], ["hub"], ["cell", "hub"])}
    assert hosts(plan) == {"cell": 3, "c1": 3, "c2": 3}
    footprint = Slice.of(asked, plan).parts[0].footprint
    assert footprint.resources["cell\thub\tbandwidth"] == footprint.resources["hub\tcell\tbandwidth"] == 3 * UNIT
    # The users get no more than the tail carries, while quotas and tariffs count the spares.
    assert (footprint.supply["core\tradio\tbandwidth"], footprint.totals["bandwidth"]) == (3 * UNIT, 12 * UNIT)
    assert plan.success_probability == decide(ring(), from_cell(None), OPTIONS).success_probability


def test_against_the_loss_of_a_link_one_host_serves_both_ways_round_the_ring():
    plan = placed(ring(), from_cell("link"), 3)
    assert (listed(plan), hosts(plan)) == ({frozenset(["cell", "hub"])}, {"cell": 3, "c1": 3})


def test_a_way_that_is_only_full_or_drained_makes_no_single_point():
    other = line(99, ("hub", "c2"), name="other")
    full = ring().plus(booking_of(other, decide(ring(), other, OPTIONS)))
    drained = Snapshot.empty(edits.drain(ring().network.topology, ["c2"]), NOW)
    for snapshot, words in ((full, "Gbit/s on link hub → c2 but can get only 1"), (drained, "node c2 is drained")):
        reason = decide(snapshot, from_cell(), OPTIONS).reason
        assert reason.limit == "survives" and words in reason.message and "allow_single" not in reason.message


def test_allowing_single_points_changes_nothing_where_there_are_none():
    plans = [placed(three_ways(), line(4, survives="link", allow_single_points=each), 4) for each in (None, True)]
    assert plans[0].routes == plans[1].routes and plans[1].single_points == ()


def test_a_line_survives_its_only_direct_link_although_it_cannot_survive_its_ends():
    snapshot = network(*map(node, "stx"), links=[link("s", "t"), link("s", "x"), link("x", "t")])
    assert len(placed(snapshot, line(survives="node", allow_single_points=True), 1).routes) == 2


@pytest.mark.parametrize("seed", range(16))
def test_a_protected_line_is_proved_optimal_and_no_pair_of_paths_is_cheaper(seed):
    draw, snapshot = random.Random(seed), mesh(seed, extra=3)
    ends, survives, copies = (
        draw.sample(snapshot.network.node_ids, 2),
        draw.choice(["node", "link"]),
        draw.randint(1, 2),
    )
    plan = placed(snapshot, line(copies, ends, survives=survives, allow_single_points=True), copies)
    graph = nx.Graph([(each.source, each.target, dict(each)) for each in snapshot.network.topology.links])

    def risks(path):
        return {*map(frozenset, pairwise(path)), *(path[1:-1] if survives == "node" else ())}

    pairs = (
        pair for pair in combinations(nx.all_simple_paths(graph, *ends), 2) if risks(pair[0]).isdisjoint(risks(pair[1]))
    )
    least = copies * min(sum(nx.path_weight(graph, path, "unit_cost") for path in pair) for pair in pairs)
    assert plan.cost_lower_bound == pytest.approx(plan.cost) and plan.cost <= least + 1e-6


def with_tails(seed):
    document = with_ducts(mesh(seed, size=6, extra=3), seed).network.topology.document()
    tails = [link("n6", f"n{seed % 6}", 9, delay_ms=1), link("n7", "n6", 9)]
    return network(*document["nodes"], node("n6", 4, 2), radio("n7"), links=document["links"] + tails)


def fits_without(topology, asked, lost):
    ends = [tuple(place) for place in lost if len(place) == 2]
    rest = edits.drain(topology, [name for place in lost if len(place) == 1 for name in place], ends)
    return decide(Snapshot.empty(rest, NOW), asked.model_copy(update={"survives": None}), OPTIONS).status == "accepted"


@pytest.mark.parametrize("seed", range(14))
def test_a_plan_survives_every_loss_that_any_plan_could(seed):
    draw, snapshot = random.Random(seed), with_tails(seed)
    fields = {"survives": draw.choice(["node", "link"]), "max_delay_ms": draw.choice([None, None, 12])}
    asked = random_chain(draw, 1, 8, allow_single_points=True, both_ways=draw.random() < 0.3, **fields)
    topology, plan = snapshot.network.topology, decide(snapshot, asked, OPTIONS)
    if fits_without(topology, asked, ()):
        assert_sound(snapshot, [(asked, plan)])
        assert_survives(topology, asked, plan, 1)
        assert not any(fits_without(topology, asked, losses(topology, asked.survives)[each]) for each in listed(plan))
    else:
        assert plan.status == "rejected"


def test_beside_a_single_point_each_part_of_a_line_has_the_spares_that_it_needs():
    """Four units take 4 + 4 on the two ways to m, and 2 + 2 + 2 on the three from there. No flow does both."""
    ways = [link(*ends, 4) for ends in ("sh", "hp", "pm", "hq", "qm")]
    ways += [link(*ends, 2) for via in "xyz" for ends in (("m", via), (via, "t"))]
    snapshot = network(*map(node, "shpqmxyzt"), links=ways)
    assert placed(snapshot, line(4, survives="link", allow_single_points=True), 4).cost == 32


def test_overlapping_ways_protect_a_line_whose_disjoint_pair_is_too_slow():
    """Each half has a quick link and a detour. Only a way that takes both detours is over the budget."""
    quick = [link(*ends, delay_ms=1) for ends in ("sm", "mt")]
    detours = [link(*ends, delay_ms=2, unit_cost=3) for ends in ("sx", "xm", "my", "yt")]
    slow = [link("s", "z", delay_ms=9), link("z", "t")]
    snapshot = network(*map(node, "smtxyz"), links=quick + detours + slow)
    plan = placed(snapshot, line(survives="link", max_delay_ms=5), 1)
    assert {"".join(route.path) for route in plan.routes} == {"sxmt", "smyt"}
