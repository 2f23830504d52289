"""Orders as requests, decided without a service."""

import random

import networkx as nx
import pytest
from scipy import stats

from slicewright.documents import load_topology
from slicewright.model.errors import InputError, SlicewrightError
from slicewright.model.places import Area
from slicewright.model.templates import BUILT_IN
from slicewright.model.topology import Topology
from slicewright.planning.admission.decision import decide
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright_producer.api.standards.list_price import list_price
from slicewright_producer.api.standards.profiles import Profile, load_profiles
from slicewright_producer.api.standards.translation import Direction, Order, translate
from tests.support import EXAMPLES

LYON = load_topology(EXAMPLES / "lyon.yaml")
HERE = {"latitude": 45.754, "longitude": 4.864}
CITY, CELLS = Area(center=HERE, radius_km=30), {"part-dieu", "stadium", "bellecour", "gerland"}
AREAS = (Area(center=HERE, radius_km=0.5), CITY)
RADIO = {"name": "radio", "instance": {"wireless": 0.1}, "per_user": {"wireless": {"mean": 0.01, "std": 0}}}
PLAIN = {"income": 500, "success_probability": 0.99, "users": 1, "functions": [RADIO]}


def around(position):
    return Area(center=position, radius_km=0.5)


def planned(order, topology=LYON, templates=BUILT_IN, **profile):
    snapshot = Snapshot.empty(topology, 2 * 10**15)
    request, tariff = translate(order, Profile(**profile), templates, snapshot.network, id="o")
    return request, decide(snapshot, request, Options(tariff=tariff)).plan


@pytest.mark.parametrize("template", [None, "hd-video", "surveillance"])
def test_both_directions_are_booked_within_their_delay(template):
    rng, accepted = random.Random(template), 0
    delays = {hop: link.delay_ms for link in LYON.links for hop in link.directions()}
    for _ in range(8):
        devices = rng.randint(1, 60)
        down, up = (Direction(10 ** rng.uniform(-9, -2), 0, rng.choice([0.1, 1, 3, 20])) for _ in range(2))
        request, plan = planned(Order(devices, down, up, (around(HERE),)), template=template)
        if plan.status != "accepted":
            assert template and plan.reason.code in ("constraints", "background_protection", "no_capacity")
            continue
        accepted += 1
        (radio,) = (function for function in request.functions if function.is_radio)
        assert {each.node for each in plan.placements if each.function == radio.name} == {"part-dieu"}
        assert radio.instance["wireless"] * plan.copies >= devices * (down.rate + up.rate) * (1 - 1e-9)
        chain = nx.DiGraph()
        for link in request.links:
            stretches = [r for r in plan.routes if (r.source, r.target) == (link.source, link.target)]
            delay = sum(r.sites["part-dieu"] * delays[hop] for r in stretches for hop in nx.utils.pairwise(r.path))
            units = min(r.units / r.sites["part-dieu"] for r in stretches)
            chain.add_edge(link.source, link.target, delay=delay, rate=link.instance * units)
        for far in set(chain) - {radio.name}:
            for ends, way in (((far, radio.name), down), ((radio.name, far), up)):
                hops = [chain.edges[hop] for hop in nx.utils.pairwise(nx.shortest_path(chain, *ends))]
                assert sum(hop["delay"] for hop in hops) <= way.delay_ms
                assert min(hop["rate"] for hop in hops) >= devices * way.rate * (1 - 1e-9)
    assert accepted >= 3


def test_the_built_in_profile_pays_on_any_topology():
    rng = random.Random(3)
    for _ in range(25):
        scale = 10 ** rng.uniform(-3, 6)
        radio = {"id": "r", "capacity": {"wireless": 5}, "position": HERE, "fixed_cost": rng.random() * scale}
        others = [
            {"id": f"n{n}", "capacity": {"cpu": 4} if n == 0 else {}, "fixed_cost": rng.random() * scale}
            for n in range(rng.randrange(5))
        ]
        ids = [node["id"] for node in (*others, radio)]
        links = [
            {"source": a, "target": b, "bandwidth": 9, "unit_cost": rng.random() * scale}
            for a, b in nx.utils.pairwise(ids)
        ]
        order = Order(rng.choice([1, 20, 3000]), Direction(), Direction(0), (around(HERE),), activity=rng.random())
        _, plan = planned(order, Topology(nodes=[radio, *others], links=links))
        assert plan.status == "accepted" and plan.cost <= plan.income


def test_several_areas_are_served_at_the_radios_of_each():
    areas = (around(HERE), around({"latitude": 45.765, "longitude": 4.982}))
    _, plan = planned(Order(2, Direction(0.1), Direction(0), areas))
    assert {each.node for each in plan.placements if each.function == "radio"} == {"part-dieu", "stadium"}
    _, plan = planned(Order(1, Direction(), Direction(), (*areas, around({"latitude": 0, "longitude": 0}))))
    assert plan.reason.limit == "sites"


@pytest.mark.parametrize("template", [None, "hd-video"])
@pytest.mark.parametrize(("devices", "activity"), [(1, 1), (20, 1), (400, 0.2)])
def test_every_cell_in_the_area_keeps_the_promise_for_its_own_devices(template, devices, activity):
    order = Order(devices, Direction(0.004), Direction(0.001), (CITY,), activity=activity, availability=0.999)
    request, plan = planned(order, template=template)
    assert plan.status == "accepted" and {site.node for site in plan.sites if site.served} == CELLS
    radio = request.functions[request.site_function]
    for each in (each for each in plan.placements if each.function == radio.name):
        served = round(each.instances * radio.instance["wireless"] / 0.005)
        assert stats.binom.sf(served, devices, activity / 4) <= 0.001
        assert served <= 2 * stats.binom.isf(0.0005, devices, activity / 4)


@pytest.mark.parametrize("hourly", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_list_price_covers_every_cell_and_the_hosts_that_a_delay_limit_needs(seed, hourly):
    rng, nodes, links = random.Random(seed), [{"id": "core"}], []
    for n in range(rng.randint(2, 12)):
        costs = [10 ** rng.uniform(-2, 4) * (seed % 2) for _ in range(2)]
        nodes.append({"id": f"c{n}", "capacity": {"wireless": 50}, "position": HERE, "fixed_cost": costs[0]})
        nodes.append({"id": f"e{n}", "capacity": {"cpu": 64}, "fixed_cost": costs[1]})
        links.append({"source": f"e{n}", "target": f"c{n}", "bandwidth": 99, "unit_cost": rng.random()})
        links.append({"source": f"e{n}", "target": "core", "bandwidth": 99, "delay_ms": 5})
    down = Direction(0.001, rng.choice([0, 0.01]), 1)
    order = Order(rng.choice([1, 20, 3000]), down, Direction(), (CITY,), availability=0.99999)
    _, plan = planned(order, Topology(nodes=nodes, links=links, costs_per_hour=hourly))
    assert plan.status == "accepted" and len({each.node for each in plan.placements}) == len(nodes) - 1


def test_a_templates_income_grows_by_the_further_cells():
    one, four = (planned(Order(5, Direction(), Direction(), (area,)), template="hd-video")[0] for area in AREAS)
    assert (one.income, four.income) == (BUILT_IN["hd-video"]["income"], one.income + 2 * 3 * 50)


@pytest.mark.parametrize(
    ("fields", "dropped"),
    [
        ({"survives": "node"}, "survives"),
        ({"coverage": {"function": "radio", "label": "zone", "shares": {"a": 1}}}, "coverage"),
        ({"area": around(HERE).document(), "branching": "split"}, None),
        ({"users": None, "sites": {"users": {"stadium": 3}}}, None),
        ({"functions": [RADIO | {"name": "second"}, RADIO]}, None),
    ],
)
def test_the_ordered_area_replaces_what_a_template_cannot_have_beside_sites(fields, dropped):
    request, plan = planned(Order(5, Direction(), Direction(), (CITY,)), templates={"t": PLAIN | fields}, template="t")
    assert plan.status == "accepted" and {site.node for site in plan.sites} == CELLS
    assert request.labels.get("not_applied") == dropped


def test_without_an_area_the_template_says_where():
    def request(**fields):
        return planned(Order(5, Direction(), Direction()), templates={"t": PLAIN | fields}, template="t")[0]

    assert (request(survives="link").survives, request().sites) == ("link", None)
    assert request(users=None, sites={"users": {"stadium": 3, "gerland": 1}}).sites.shares == {
        "stadium": 3,
        "gerland": 1,
    }


def test_cells_that_the_template_rules_out_are_no_sites():
    templates = {"t": PLAIN | {"functions": [RADIO | {"nodes": ["stadium", "gerland"]}]}}
    for areas, sites in (((CITY,), 2), ((CITY, CITY), 2), (AREAS, 0)):
        _, plan = planned(Order(5, Direction(), Direction(), areas), templates=templates, template="t")
        assert (len(plan.sites or ()), plan.reason and plan.reason.limit) == (sites, None if sites else "sites")


def test_a_faulty_profile_names_its_file_and_field(tmp_path):
    (path := tmp_path / "profiles.yaml").write_text("profiles: {sst-1: {templat: hd-video}}")
    with pytest.raises(InputError, match=r"profiles\.yaml: profiles\.sst-1\.templat: unknown field"):
        load_profiles(path)


@pytest.mark.parametrize(("up", "status"), [(10, "accepted"), (9, "rejected")])
def test_a_budget_is_not_divided_and_an_endpoint_stays(up, status):
    nodes = [
        {"id": "r", "capacity": {"wireless": 5}, "position": HERE},
        {"id": "e", "capacity": {"cpu": 8}},
        {"id": "p"},
    ]
    hops = [{"source": a, "target": "e", "bandwidth": 9, "delay_ms": ms} for a, ms in (("r", 1), ("p", 8.5))]
    functions = [RADIO, {"name": "upf", "instance": {"cpu": 1}}, {"name": "peering", "nodes": ["p"]}]
    links = [
        {"source": "upf", "target": "radio", "instance": 1, "max_delay_ms": 2},
        {"source": "peering", "target": "upf", "instance": 1},
    ]
    templates = {"t": PLAIN | {"functions": functions, "links": links, "max_delay_ms": 50}}
    for areas in ((), (CITY,)):
        order = Order(5, Direction(0.01, 0, 12), Direction(0.01, 0, up), areas)
        request, plan = planned(order, Topology(nodes=nodes, links=hops), templates, template="t")
        assert (request.max_delay_ms, plan.status) == (up, status)
        assert [link.max_delay_ms for link in request.links] == [2, 2, None, None]
        assert list_price(Topology(nodes=nodes, links=hops), request, 5) >= (plan.cost or 0)


def test_one_link_each_way_keeps_both_budgets():
    for down, up, whole, each in ((12, 3, None, [12, 3]), (12, None, None, [12, None]), (5, 5, 5, [None, None])):
        request, _ = planned(Order(5, Direction(0.01, 0, down), Direction(0.01, 0, up)))
        assert (request.max_delay_ms, [link.max_delay_ms for link in request.links]) == (whole, each)


def test_a_profile_cannot_name_a_template_without_ends():
    with pytest.raises(SlicewrightError, match="has no function that uses wireless"):
        planned(Order(5, Direction(), Direction()), template="line")
