import random
from itertools import product

import pytest

from slicewright import simulate
from slicewright.model.topology import Topology
from slicewright.planning.admission.batch import decide_batch
from slicewright.planning.admission.reasons import offers
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.replanning.healing import heal
from slicewright.planning.replanning.relief import relieve
from slicewright.planning.replanning.repair import repair
from slicewright.planning.replanning.resize import resize
from slicewright.slices.slice import Slice
from tests.planning.builders import NOW, OPTIONS, booking_of, decide, link, node, radio, replan, with_counter_offers
from tests.planning.sites.support import asked, assert_joined_up, assert_promise_kept, carrying, homes, mobile, ring

RAN, UPF = mobile()["functions"]


def empty(document):
    return Snapshot.empty(Topology.model_validate(document), NOW)


def accepted(document, request):
    plan = decide(snapshot := empty(document), request, OPTIONS)
    assert plan.status == "accepted", plan.reason
    assert_joined_up(snapshot.network.topology, request, plan)
    assert_promise_kept(request, plan)
    return plan


def changed(document, name, **fields):
    """With new fields for one node, or for the link between two."""
    return document | {
        kind: [
            each | fields if name in (each.get("id"), (each.get("source"), each.get("target"))) else each
            for each in document[kind]
        ]
        for kind in ("nodes", "links")
    }


def test_every_cell_is_booked_and_what_they_share_is_less_than_their_sum():
    request = asked()
    plan = accepted(ring(), request)
    assert [site.served for site in plan.sites] == [True] * 12 and plan.served_share == 1
    for route in plan.routes:
        alone = [each.units for each in plan.routes if len(each.sites) == 1 and each.sites.keys() <= route.sites.keys()]
        assert len(route.sites) == 1 or route.units < 0.95 * sum(alone)
    assert decide(empty(ring()), request, OPTIONS).routes == plan.routes


@pytest.mark.parametrize(("fixed", "hosts"), [(0, 2), (50, 1)])
def test_a_second_host_opens_only_if_it_saves_its_cost(fixed, hosts):
    document = changed(changed(ring(), "edge-a", fixed_cost=fixed), "edge-b", fixed_cost=fixed)
    assert len(set().union(*homes(accepted(document, asked())).values())) == hosts


@pytest.mark.parametrize("tight", [{"edge_cpu": 4}, {"hub_link": 4}])
def test_sites_go_to_a_dear_host_when_the_cheap_one_or_its_link_is_full(tight):
    plan = accepted(changed(ring(**tight), "edge-b", fixed_cost=500), asked())
    assert set().union(*homes(plan).values()) == {"edge-a", "edge-b"}
    assert all(len(nodes) == 1 for nodes in homes(plan).values())


@pytest.mark.parametrize("tight", [{"edge_cpu": 4.5}, {"hub_link": 4.5}])
def test_a_site_too_large_for_one_host_or_path_is_divided(tight):
    plan = accepted(ring(1, 1, **tight), asked())
    assert homes(plan) == {"cell-0-0": {"edge-a", "edge-b"}}


def test_a_limit_on_delay_keeps_sites_near_their_host_or_takes_a_dear_fast_path():
    document = changed(ring(), "edge-b", fixed_cost=500)
    assert homes(accepted(document, asked(delay=2.5)))["cell-3-0"] == {"edge-b"}
    document["links"].append(link("edge-a", "hub-3", delay_ms=0.1, unit_cost=20))
    assert homes(accepted(document, asked(delay=2.5)))["cell-3-0"] == {"edge-a"}


@pytest.mark.parametrize(
    ("document", "fields", "code", "place", "words"),
    [
        (changed(ring(), "cell-2-1", capacity={"wireless": 0.5}), {}, "no_capacity", {"node": "cell-2-1"}, "cell-2-1"),
        (changed(ring(), "cell-2-1", drained=True), {}, "no_capacity", {"node": "cell-2-1"}, "is drained"),
        (changed(ring(), ("hub-1", "cell-1-1"), bandwidth=0.3), {}, "no_capacity", {"target": "cell-1-1"}, "cell-1-1"),
        (changed(ring(), ("hub-1", "cell-1-1"), drained=True), {}, "no_capacity", {"target": "cell-1-1"}, "drained"),
        (ring(edge_cpu=2), {}, "no_capacity", {"resource": "cpu"}, "edge-"),
        (ring(wireless=1) | {"background": {"mean_fraction": 0.5}}, {}, "background_protection", {}, "reserve"),
        (ring(), {"delay": 1.5}, "constraints", None, "within 1.5 ms for cell-1-0"),
        (ring(), {"sites": {"shares": {"cell-9-9": 1}}}, "constraints", None, "no node 'cell-9-9'"),
        (ring(), {"sites": {"shares": {"hub-0": 1}}}, "constraints", None, "has no wireless"),
        (ring(), {"sites": {"node_labels": {"tier": "sky"}}}, "constraints", None, "tier=sky"),
        (ring() | {"links": []}, {}, "constraints", None, "No path of links"),
        (
            changed(changed(ring(), "edge-a", labels={}), "edge-b", labels={}),
            {},
            "constraints",
            None,
            "upf can run nowhere",
        ),
        (
            ring(),
            {"functions": [RAN, UPF | {"instance": {"cpu": 1, "gpu": 1}}]},
            "no_capacity",
            {"resource": "gpu"},
            "No node has",
        ),
        (ring(), {"income": 1}, "unprofitable", None, "more than its income"),
    ],
)
def test_a_refusal_names_what_binds(document, fields, code, place, words):
    reason = decide(empty(document), asked(**fields), OPTIONS).reason
    assert reason.code == code and words in reason.message, reason
    assert place is None or place.items() <= reason.shortfalls[0].document().items()


@pytest.mark.parametrize("fields", [{}, {"users": None, "sites": {"users": {"cell-0-0": 30, "cell-2-1": 90}}}])
def test_counter_offers_are_accepted_as_offered(fields):
    snapshot, request = empty(ring(wireless=0.7)), asked(**fields)
    offers = with_counter_offers(snapshot, request, decide(snapshot, request, OPTIONS), OPTIONS).reason.counter_offers
    assert offers[0].kind == "fewer_users"
    for offer in offers:
        assert decide(snapshot, asked(**fields | offer.changes()), OPTIONS).cost == offer.cost


def test_a_joint_batch_prefers_the_better_earner():
    requests = [asked(name="poor", income=100), asked(name="rich", income=900)]
    plans = decide_batch(empty(ring(wireless=1)), requests, OPTIONS, "joint").plans
    assert [plan.status for plan in plans] == ["rejected", "accepted"]


def test_a_resize_leaves_alone_the_sites_that_it_does_not_change():
    snapshot, users = empty(ring(edge_cpu=4)), {f"cell-{hub}-{cell}": 40 for hub in range(4) for cell in range(3)}
    before, after = (asked(None, sites={"users": each}) for each in (users, users | {"cell-0-0": 150}))
    old = decide(snapshot, before, OPTIONS)
    new = replan(snapshot, before, old, after, OPTIONS)
    assert_joined_up(snapshot.network.topology, after, new)
    for site in users.keys() - {"cell-0-0"}:
        assert homes(new)[site] == homes(old)[site]
        assert [each for each in carrying(new, site) if len(each.sites) == 1] == [
            each for each in carrying(old, site) if len(each.sites) == 1
        ]


@pytest.mark.parametrize("seed", range(6))
def test_the_cost_is_near_that_of_the_best_choice_of_hosts_and_the_bound_is_below_it(seed):
    rng, document = random.Random(seed), ring(5, 2)
    for hub in (1, 3):
        document["nodes"].append(node(f"edge-{hub}", 100, labels={"tier": "edge"}))
        document["links"].append(link(f"edge-{hub}", f"hub-{hub}"))
    for each in document["nodes"]:
        each["fixed_cost"] = rng.uniform(0, 12)
    for each in document["links"]:
        each["unit_cost"] = rng.uniform(0.2, 3)
    plan, fields, costs = accepted(document, asked()), mobile(), []
    edges = [each["id"] for each in document["nodes"] if each["id"].startswith("edge")]
    for chosen in filter(any, product([False, True], repeat=len(edges))):
        upf = fields["functions"][1] | {"nodes": [name for name, open_ in zip(edges, chosen, strict=True) if open_]}
        costs.append(decide(empty(document), asked(functions=[fields["functions"][0], upf]), OPTIONS).cost)
    assert 0.7 * min(costs) <= plan.cost_lower_bound <= min(costs) and plan.cost <= 1.03 * min(costs)


def random_case(rng):
    """A mesh with tight places, and a chain of up to four functions in any shape."""
    inner = [node(f"n{i}", rng.choice([None, 3, 8, 40]), rng.choice([0, 2, 9])) for i in range(rng.randint(2, 9))]
    cells = [radio(f"c{i}", 30) for i in range(rng.randint(1, 8))]
    cells[0]["capacity"]["cpu"] = rng.choice([0.5, 5])
    names = [each["id"] for each in inner + cells]
    hops = {(names[rng.randrange(index)], name) for index, name in enumerate(names) if index}
    hops |= {tuple(sorted(rng.sample(names, 2), key=names.index)) for _ in range(len(inner))}
    links = [
        link(*hop, rng.choice([3, 8, 50, 50]), delay_ms=rng.choice([0, 1, 3]), unit_cost=rng.choice([0, 1, 4]))
        for hop in sorted(hops)
    ]
    load = {"mean": 0.01, "std": rng.choice([0, 0.004])}
    shared = [
        {
            "name": f"f{i}",
            "instance": {"cpu": rng.choice([0.05, 1])},
            "per_user": rng.choice([{}, {"cpu": load}, {"cpu": load}]),
        }
        for i in range(rng.randint(0, 3))
    ]
    functions = [mobile()["functions"][0], *shared]
    pairs = [(a["name"], b["name"]) for a in functions for b in functions if a is not b]
    virtual = [
        {
            "source": a,
            "target": b,
            "instance": 0.05,
            "per_user": rng.choice([None, load, load]),
            "max_delay_ms": rng.choice([None, None, 5]),
        }
        for a, b in rng.sample(pairs, min(len(pairs), rng.randint(1, 4)))
    ]
    if rng.random() < 0.5:
        fields = {"users": rng.choice([5, 300]), "sites": {"shares": {each["id"]: rng.randint(1, 9) for each in cells}}}
    else:
        own = {each["id"]: {"distribution": "poisson", "mean": rng.choice([0, 3, 80])} for each in cells}
        fields = {"users": None, "sites": {"users": own, "correlation": rng.choice([0, 0.6, 1])}}
    rng.shuffle(functions)
    request = asked(
        **fields,
        functions=functions,
        links=virtual,
        user_correlation=rng.choice([0, 0.5, 1]),
        success_probability=rng.choice([0.9, 0.995]),
    )
    return {"nodes": inner + cells, "links": links}, request


@pytest.mark.parametrize("seed", range(30))
def test_random_plans_keep_the_promise_through_an_outage_and_are_whole_again_after_it(seed):
    document, request = random_case(rng := random.Random(seed))
    plan = decide(snapshot := empty(document), request, OPTIONS)
    if plan.status != "accepted":
        assert plan.reason.code in ("no_capacity", "constraints")
        assert plan.reason.code == "constraints" or plan.reason.shortfalls[0].short > 0
        return
    assert_joined_up(snapshot.network.topology, request, plan)
    assert_promise_kept(request, plan, 4000)
    lost = rng.choice(sorted({name for route in plan.routes for name in route.path} or {plan.sites[0].node}))
    broken = empty(changed(document, lost, drained=True)).plus(booking_of(request, plan))
    (change,) = repair(broken, [Slice.of(request, plan)], (), OPTIONS)
    after = change.slice.plan
    assert (after.status == "degraded") == (after.served_share == 0) or any(site.served for site in after.sites)
    if after.status == "accepted":
        assert_joined_up(broken.network.topology, request, after)
        assert_promise_kept(request, after, 4000)
        for site in plan.sites:
            if all(
                lost not in getattr(each, "path", [getattr(each, "node", "")]) for each in carrying(plan, site.node)
            ):
                assert site.node not in after.unserved
                assert all(
                    homes(after, each.name)[site.node] == homes(plan, each.name)[site.node]
                    for each in request.functions
                )
    if after.unserved:
        healed = heal(snapshot.plus(change.slice.booking), change.slice, OPTIONS).slice.plan
        assert healed.reason is None and healed.served_share == 1
        assert_joined_up(snapshot.network.topology, request, healed)


def test_a_cell_with_cores_of_its_own_hosts_the_user_plane_when_that_is_cheapest():
    document = ring()
    for each in document["nodes"][6:]:
        each["capacity"]["cpu"] = 2
    plan = accepted(document, asked(functions=[RAN, UPF | {"node_labels": {}}]))
    assert all(nodes == {site} for site, nodes in homes(plan).items())


def test_relief_moves_sites_out_of_a_grown_reserve_but_gives_none_up():
    request = asked()
    plan = decide(empty(ring(edge_cpu=8)), request, OPTIONS)
    for name, load, moves in (
        ("edge-a", {"cpu": {"mean": 6, "std": 0}}, 1),
        ("cell-0-0", {"wireless": {"mean": 9.9, "std": 0}}, 0),
    ):
        busy = empty(changed(ring(edge_cpu=8), name, background=load)).plus(booking_of(request, plan))
        changes = list(relieve(busy, [Slice.of(request, plan)], OPTIONS))
        assert [change.slice.plan.served_share for change in changes] == [1] * moves


def test_a_simulation_books_every_cell_of_every_slice():
    times = [{"start": f"2040-01-01T{hour:02}:00:00Z", "end": f"2040-01-01T{hour + 2:02}:00:00Z"} for hour in range(4)]
    requests = [{"id": f"r{index}", **mobile(), **each} for index, each in enumerate(times)]
    for admission in ("first-come", "priced"):
        summary = simulate(ring(wireless=1), requests, admission).summary
        assert summary.accepted == 2 and summary.earnings <= summary.earnings_upper_bound


def test_the_bound_allows_for_a_plan_that_gives_dear_radio_all_the_risk():
    document = ring(1, 3)
    for each in document["nodes"][3:]:
        each["unit_cost"] = {"wireless": 1e4}
    radio_alone = accepted(document, asked(functions=[RAN], links=[]))
    assert accepted(document, asked()).cost_lower_bound < radio_alone.cost + 100


def test_one_large_host_beats_many_small_ones_that_are_each_cheaper():
    document = changed(ring(4, 8), "edge-a", fixed_cost=20)
    for each in document["nodes"][6:]:
        each.update(capacity={"wireless": 10, "cpu": 1}, fixed_cost=5)
    request = asked(
        None,
        sites={"users": {"cell-2-0": 700}},
        functions=[RAN, UPF | {"node_labels": {}, "instance": {"cpu": 1}}],
        links=[],
    )
    assert homes(accepted(changed(document, "edge-b", drained=True), request)) == {"cell-2-0": {"edge-a"}}


@pytest.mark.parametrize("wanted", [100, 100_000])
def test_an_offer_to_a_resize_has_the_most_users_that_fit_at_no_less_income(wanted):
    snapshot, first, more = (
        empty(ring(wireless=1)),
        *(asked(n, sites={"shares": {"cell-0-0": 1}}) for n in (50, wanted)),
    )
    old = Slice.of(first, decide(snapshot, first, OPTIONS))
    resizing = offers.Resizing(old, lambda request, options: resize(snapshot, old, request, options))
    offer = offers.with_counter_offers(
        snapshot, resizing.decide(more, OPTIONS), OPTIONS, resizing
    ).reason.counter_offers[0]
    assert 70 < offer.users.mean < 80 and offer.income == first.income
