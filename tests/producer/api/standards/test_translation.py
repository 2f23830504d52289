"""Orders as requests, decided without a service."""

import random

import networkx as nx
import pytest

from slicewright.documents import load_topology
from slicewright.model.errors import InputError
from slicewright.model.places import Area
from slicewright.model.templates import BUILT_IN
from slicewright.model.topology import Topology
from slicewright.planning.admission.decision import decide
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright_producer.api.standards.profiles import Profile, load_profiles
from slicewright_producer.api.standards.translation import Direction, Order, translate
from tests.support import EXAMPLES

LYON = load_topology(EXAMPLES / "lyon.yaml")
HERE = {"latitude": 45.754, "longitude": 4.864}


def around(position):
    return Area(center=position, radius_km=0.5)


def planned(order, topology=LYON, **profile):
    snapshot = Snapshot.empty(topology, 2 * 10**15)
    request, _ = translate(order, Profile(**profile), BUILT_IN, snapshot.network, id="o")
    return request, decide(snapshot, request, Options()).plan


@pytest.mark.parametrize("template", [None, "hd-video", "surveillance"])
def test_both_directions_are_booked_within_their_delay(template):
    rng, accepted = random.Random(template), 0
    delays = {hop: link.delay_ms for link in LYON.links for hop in link.directions()}
    for _ in range(8):
        devices = rng.randint(1, 60)
        down, up = (Direction(10 ** rng.uniform(-9, -2), 0, rng.choice([0.1, 1, 3, 20])) for _ in range(2))
        request, plan = planned(Order(devices, down, up, (around(HERE),)), template=template)
        if plan.status != "accepted":
            assert template and plan.reason.code in ("constraints", "background_protection")
            continue
        accepted += 1
        (radio,) = (function for function in request.functions if function.is_radio)
        assert {each.node for each in plan.placements if each.function == radio.name} == {"part-dieu"}
        assert radio.instance["wireless"] * plan.copies >= devices * (down.rate + up.rate) * (1 - 1e-9)
        chain = nx.DiGraph()
        for link in request.links:
            routes = [r.path for r in plan.routes if (r.source, r.target) == (link.source, link.target)]
            slowest = max(sum(delays[hop] for hop in nx.utils.pairwise(path)) for path in routes)
            chain.add_edge(link.source, link.target, delay=slowest, rate=link.instance * plan.copies)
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


def test_several_areas_allow_the_radios_of_each():
    areas = (around(HERE), around({"latitude": 45.765, "longitude": 4.982}))
    _, plan = planned(Order(50, Direction(0.1), Direction(0), areas))
    assert {each.node for each in plan.placements if each.function == "radio"} == {"part-dieu", "stadium"}
    _, plan = planned(Order(1, Direction(), Direction(), (*areas, around({"latitude": 0, "longitude": 0}))))
    assert plan.reason.limit == "area"


def test_a_faulty_profile_names_its_file_and_field(tmp_path):
    (path := tmp_path / "profiles.yaml").write_text("profiles: {sst-1: {templat: hd-video}}")
    with pytest.raises(InputError, match=r"profiles\.yaml: profiles\.sst-1\.templat: unknown field"):
        load_profiles(path)
