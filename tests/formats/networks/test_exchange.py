"""Topologies to and from NetworkX."""

import json
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicewright import from_networkx, to_networkx
from slicewright.documents import load_topology
from slicewright.model.errors import InputError
from slicewright.model.topology import Topology
from tests.support import EXAMPLES, run_cli

DEFAULTS = {"node": {"capacity": {"cpu": 8}}, "link": {"bandwidth": "10 Gbps"}}
NAMES = st.sampled_from(["a", "A", "a b", "a  b", "1", "1.0", "x", "nan", "label.x", "gpu-a100", "cpu", "é/漢"])
AMOUNTS = st.floats(0, 1e7)
WINDOWS = st.lists(st.just({"start": "2040-01-01T00:00:00Z", "end": "2040-01-02T00:00:00Z"}), max_size=2)
LOADS = st.fixed_dictionaries({"mean": AMOUNTS, "std": AMOUNTS})


def some(required=None, **optional):
    return st.fixed_dictionaries(required or {}, optional=optional)


@st.composite
def topologies(draw):
    nodes, links = [], []
    for name in draw(st.lists(NAMES, min_size=1, max_size=5, unique=True)):
        capacity = draw(st.dictionaries(NAMES, AMOUNTS, max_size=2))
        fields = some(
            unit_cost=some(**dict.fromkeys(capacity, AMOUNTS)),
            background=some(**dict.fromkeys(capacity, LOADS)),
            fixed_cost=AMOUNTS,
            loopback=some({"bandwidth": AMOUNTS}, unit_cost=AMOUNTS),
            labels=st.dictionaries(NAMES, NAMES | st.just(""), max_size=2),
            position=some({"latitude": st.floats(-90, 90), "longitude": st.floats(-180, 180)}),
            drained=st.booleans(),
            maintenance=WINDOWS,
        )
        nodes.append({"id": name, "capacity": capacity} | draw(fields))
    fields = some(
        {"bandwidth": AMOUNTS},
        unit_cost=AMOUNTS,
        delay_ms=AMOUNTS,
        background=LOADS,
        drained=st.booleans(),
        maintenance=WINDOWS,
    )
    mixed = draw(st.booleans())
    for pair in combinations([node["id"] for node in nodes], 2):
        ends, directed = draw(st.permutations(pair)), mixed and draw(st.booleans())
        for source, target in [ends, ends[::-1]][: draw(st.integers(0, 1 + directed))]:
            links.append({"source": source, "target": target, "directed": directed} | draw(fields))
    shares = some(mean_fraction=st.floats(0, 1), std_fraction=st.floats(0, 1))
    own = draw(some(name=NAMES, max_impact_probability=st.floats(0.001, 0.9), background=shares))
    return Topology.model_validate(own | {"nodes": nodes, "links": draw(st.permutations(links))})


@settings(max_examples=80)
@given(topologies())
def test_a_topology_survives_the_round_trip(topology):
    graph = to_networkx(topology)
    assert from_networkx(graph) == topology
    hops = {hop for link in topology.links for hop in link.directions()}
    assert set(graph.to_directed().edges) == hops


def test_fields_are_attributes_and_edits_come_back():
    path = EXAMPLES / "fat-tree-18.json"
    graph, topology = to_networkx(path), load_topology(path)
    node, link = topology.nodes[0], topology.links[0]
    assert graph.nodes[node.id]["capacity"] == node.capacity
    assert graph.edges[link.source, link.target]["bandwidth"] == link.bandwidth
    graph.nodes[node.id].update(rank=3, pos=np.zeros(2), owner=object())
    graph.edges[link.source, link.target]["bandwidth"] = "500 Mbps"
    edited = from_networkx(graph)
    assert (edited.nodes[0].labels, edited.links[0].bandwidth) == (node.labels | {"rank": "3"}, 0.5)
    assert (edited.nodes[1:], edited.links[1:]) == (topology.nodes[1:], topology.links[1:])


def test_editing_one_direction_of_a_two_way_link_makes_both_directed():
    graph = nx.DiGraph(
        [("a", "b", {"bandwidth": 1, "directed": False}), ("b", "a", {"bandwidth": 1, "directed": False})]
    )
    assert [link.directed for link in from_networkx(graph).links] == [False]
    graph.edges["b", "a"]["bandwidth"] = 2
    assert [(link.directed, link.bandwidth) for link in from_networkx(graph).links] == [(True, 1), (True, 2)]


def test_a_notebook_graph_gives_what_importing_its_file_gives(save):
    graph = nx.MultiGraph(nx.grid_2d_graph(2, 2), name="grid")
    graph.add_edge((0, 0), (0, 1), capacity="1 Gbps", weight=3)
    graph.add_edge((1, 1), (1, 1))
    graph.nodes[0, 0].update(cores=4, role="edge", lat=48, lon=2, pos=(0, 0))
    rules = [{"match": {"role": "edge"}, "node": {"fixed_cost": 5}}, {"match": {"id": "1-*"}, "node": {"capacity": {}}}]
    defaults = save("defaults.json", json.dumps(DEFAULTS | {"rules": rules}))
    file = save("grid.json", json.dumps(nx.node_link_data(graph, edges="links")))
    imported = Topology.model_validate_json(
        run_cli("topology", "import", file, "--defaults", defaults, "--json").stdout
    )
    assert from_networkx(graph, defaults) == imported
    assert (imported.nodes[0].fixed_cost, sorted(link.bandwidth for link in imported.links)) == (5, [10, 10, 10, 11])


def test_numpy_values_and_missing_ones():
    graph = nx.Graph([(np.int64(0), np.int64(1), {"bandwidth": np.float32(2), "delay": np.nan, 7: "seven"})])
    graph.nodes[0].update(cpu=np.int64(4), memory=None)
    topology = from_networkx(graph, DEFAULTS)
    assert [(node.id, node.capacity) for node in topology.nodes] == [("0", {"cpu": 4}), ("1", {"cpu": 8})]
    assert topology.links[0].bandwidth == 2


@pytest.mark.parametrize(
    ("graph", "defaults", "message"),
    [
        ({"nodes": []}, None, "expected a NetworkX graph"),
        (nx.Graph(), None, "holds no nodes"),
        (nx.path_graph(2), None, r"edge \(0, 1\): .* has no bandwidth; pass defaults"),
        (nx.path_graph(2), {"link": {"bandwith": 1}}, "defaults: link.bandwith: unknown field"),
        (nx.Graph([(1, "1")]), DEFAULTS, "node '1': its id '1' is also that of node 1"),
        (nx.Graph([(0, 1, {"bandwidth": -1})]), None, r"edge \(0, 1\): bandwidth: must be"),
        (nx.Graph([(0, 1, {"delay": "soon"})]), DEFAULTS, r"edge \(0, 1\): delay: expected a number"),
    ],
)
def test_a_bad_graph_says_where_and_why(graph, defaults, message):
    with pytest.raises(InputError, match=message):
        from_networkx(graph, defaults)


@pytest.mark.parametrize(
    ("part", "name", "value", "message"),
    [
        ("nodes", "cpu", 999, r"capacity.cpu = .* and cpu = 999"),
        ("nodes", "tier", "moon", r"labels.tier = .* and tier = moon"),
        ("edges", "latency", 50, r"delay_ms = .* and latency = 50"),
        ("edges", "capacity", 3, r"bandwidth = .* and capacity = 3"),
    ],
)
def test_a_second_spelling_that_disagrees_is_named(part, name, value, message):
    graph = to_networkx(EXAMPLES / "fat-tree-18.json")
    next(iter(getattr(graph, part).values()))[name] = value
    with pytest.raises(InputError, match=message):
        from_networkx(graph)
