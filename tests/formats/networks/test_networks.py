"""Importing networks from other programs' files."""

import json

import networkx as nx
import pytest
import yaml

from slicewright.documents import load_topology
from slicewright.formats.networks.convert import to_topology
from slicewright.formats.networks.defaults import Defaults
from slicewright.formats.networks.fat_tree import fat_tree
from slicewright.formats.networks.reader import read_graph
from slicewright.formats.networks.speeds import speed_in
from slicewright.formats.networks.writing import to_json, to_yaml
from slicewright.model.base import parse
from slicewright.model.errors import InputError
from tests.support import EXAMPLES

DEFAULTS = {"node": {"capacity": {"cpu": 8}}, "link": {"bandwidth": 3}}


@pytest.fixture
def load(save):
    def imported(*texts, defaults=DEFAULTS, name="net", **options):
        paths = [save(f"{index or ''}{name}", text) for index, text in enumerate(texts)]
        return to_topology(read_graph(paths), parse(Defaults, defaults), **options)

    return imported


def bandwidths(topology):
    return {hop: link.bandwidth for link in topology.links for hop in link.directions()}


def awkward_graph():
    graph = nx.MultiGraph(name="awkward")
    graph.add_node("Zürich & Co", Latitude=0.0, Longitude=0.0, Country="NO")
    graph.add_node("NO", Latitude=0.0, Longitude=9.0, cpu=2)
    graph.add_nodes_from(["far", "island"])
    graph.add_edge("Zürich & Co", "NO", LinkSpeed="10", LinkSpeedUnits="G", LinkSpeedRaw=1e10)
    graph.add_edge("NO", "Zürich & Co", LinkSpeed="155", LinkSpeedUnits="M")
    graph.add_edge("NO", "far", LinkLabel="Dark fibre")
    graph.add_edge("far", "far")
    return graph


WRITERS = {
    "GraphML": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "GML": lambda graph: "\n".join(nx.generate_gml(graph)),
    "links": lambda graph: json.dumps(nx.node_link_data(graph, edges="links")),
    "edges": lambda graph: json.dumps(nx.node_link_data(graph, edges="edges")),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("writer", WRITERS)
def test_an_awkward_graph_imports_alike_from_every_format(load, writer, encoding):
    topology, notes = load(WRITERS[writer](awkward_graph()).encode(encoding))
    assert topology.name == "awkward"
    assert {node.id: node.capacity["cpu"] for node in topology.nodes} == {
        "Zürich & Co": 8,
        "NO": 2,
        "far": 8,
        "island": 8,
    }
    assert topology.nodes[0].labels["Country"] == "NO"
    # Nine degrees of the equator are 1,000.75 km.
    assert [(link.bandwidth, link.delay_ms) for link in topology.links] == [(10.155, 5.0038), (3, 0)]
    for expected in ("parallel links", "to itself", "2 islands", "bandwidth is filled in from the defaults: 1"):
        assert any(expected in note for note in notes), expected


def test_repeated_and_missing_labels_still_give_distinct_ids(load):
    labels = ["Paris", "Paris", "None", "", "Paris-0", "St Kitts &amp; Nevis", 'The "Hub"']
    text = "graph [ " + " ".join(f'node [ id {n} label "{label}" ]' for n, label in enumerate(labels)) + " ]"
    expected = ["Paris-0-2", "Paris-1", "node-2", "node-3", "Paris-0", "St Kitts & Nevis", 'The "Hub"']
    assert [node.id for node in load(text).topology.nodes] == expected
    assert [node.id for node in load(text, naming="id").topology.nodes] == list("0123456")


def test_gml_as_igraph_and_gephi_write_it(load):
    text = """Creator "igraph" Version 1
    # a comment [
    graph
    [ Creator Gephi directed 1
      node [ id 0 name "Malmö" lat NaN lon NaN graphics [ x 1.0E-4 fill "#ff0000" ] ]
      node [ id 1 name "two
          lines" ]
      edge [ id 0 source 0 target 1 directed 0 value 1.0 bandwidth 2.5 ]
    ]"""
    topology, _ = load(text.encode("latin-1"), name="net.gml")
    assert bandwidths(topology) == {("Malmö", "two lines"): 2.5, ("two lines", "Malmö"): 2.5}
    assert topology.nodes[0].position is None


def test_graphml_as_yed_writes_it(load):
    def node(name, label):
        drawing = f"<y:ShapeNode><y:NodeLabel>{label}</y:NodeLabel></y:ShapeNode>"
        return f'<node id="{name}"><data key="d1">{drawing}</data></node>'

    def edge(start, end, arrow, label):
        drawing = f'<y:PolyLineEdge><y:Arrows source="none" target="{arrow}"/><y:EdgeLabel>{label}</y:EdgeLabel>'
        return f'<edge source="{start}" target="{end}"><data key="d2">{drawing}</y:PolyLineEdge></data></edge>'

    text = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
    <graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
      <key id="d0" for="node" attr.name="cpu"><default>4</default></key>
      <key id="d1" for="node" yfiles.type="nodegraphics"/><key id="d2" for="edge" yfiles.type="edgegraphics"/>
      <graph edgedefault="directed">
        <node id="n0" yfiles.foldertype="group"><graph>{node("n0::n0", "Köln")}{node("n0::n1", "b")}</graph></node>
        {node("n1", "c")}{edge("n0::n0", "n0::n1", "none", "2x10GE")}{edge("n0::n1", "n1", "standard", "")}
      </graph></graphml>""".encode("latin-1")
    topology, notes = load(text)
    assert {node.id: node.capacity["cpu"] for node in topology.nodes} == {"Köln": 4, "b": 4, "c": 4}
    assert bandwidths(topology) == {("Köln", "b"): 20, ("b", "Köln"): 20, ("b", "c"): 3}
    assert any("--both-ways" in note for note in notes)
    assert bandwidths(load(text, both_ways=True).topology)["c", "b"] == 3


@pytest.mark.parametrize(
    "document",
    [
        {"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]},
        {"nodes": [{"id": "a"}, {"id": "b"}], "edges": [{"from": "a", "to": "b"}]},
        {
            "elements": {
                "nodes": [{"data": {"id": n}} for n in "ab"],
                "edges": [{"data": {"source": "a", "target": "b"}}],
            }
        },
    ],
)
def test_relatives_of_node_link_json(load, document):
    assert bandwidths(load(json.dumps(document)).topology) == {("a", "b"): 3, ("b", "a"): 3}


def test_tables_from_a_european_spreadsheet(load):
    nodes = "Sites;;\n\nName;vCPUs;RAM (MB);Lat;Lon;capacity.fpga;Loopback\nNA;0,5;2.048;52,5;13,4° W;1;10.0.0.1\n007\n"
    links = "From;To;Speed [Mbit/s];latency_us;Cost centre\nNA;007;2500;250;x\n"
    topology, _ = load(links, nodes)
    assert topology.nodes[0].capacity == {"cpu": 0.5, "memory": 2.048, "fpga": 1}
    assert topology.nodes[0].position.longitude == -13.4
    assert topology.nodes[0].labels == {"Loopback": "10.0.0.1"}
    assert topology.links[0].document().items() >= {"target": "007", "bandwidth": 2.5, "delay_ms": 0.25}.items()


@pytest.mark.parametrize(
    ("column", "cell", "options", "expected"),
    [
        ("bandwidth", "10", {}, 10),
        ("bandwidth", "500 Mbps", {"bandwidth_unit": "bps"}, 0.5),
        ("bandwidth", "1000", {"bandwidth_unit": "Mbps"}, 1),
        ("capacity", "10000000000", {}, 10),
        ("capacityMbps", "100", {}, 0.1),
        ("speed", "STM-1", {}, 0.15552),
        ("speed", "n/a", {}, 3),
        ("bandwidth", "0", {}, 0),
    ],
)
def test_a_links_speed(load, column, cell, options, expected):
    assert load(f"source,target,{column}\na,b,{cell}\n", **options).topology.links[0].bandwidth == expected


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("OC-192c", 9.95328),
        ("Ring 2.5 Gbit/s", 2.5),
        ("100-155 Mbit/s", 0.1),
        ("4 x E1", 0.008192),
        ("Gigabit Ethernet", 1),
        ("< 2.5 Gbps", 2.5),
        ("300 m", None),
        ("ge-0/0/1", None),
        ("Yellow", None),
    ],
)
def test_a_speed_in_words(label, expected):
    assert speed_in(label) == pytest.approx(expected)


def test_links_listed_from_both_ends_are_not_doubled(load):
    topology, _ = load("source,target\na,b\nb,a\nb,c\nc,b\n")
    assert set(bandwidths(topology).values()) == {3}


def test_parallel_links_keep_the_worst_delay_and_each_direction(load):
    topology, _ = load("source,target,type,bandwidth,delay\na,b,Undirected,1,2\nb,a,Directed,4,5\n")
    assert [(link.source, link.bandwidth, link.delay_ms) for link in topology.links] == [("a", 1, 2), ("b", 5, 5)]


def test_the_file_wins_over_rules_and_later_rules_over_earlier_ones(load):
    defaults = {
        "node": {"capacity": {"cpu": 1, "memory": 1}},
        "rules": [
            {"match": {"tier": "core*"}, "node": {"capacity": {"cpu": 2}}},
            {"match": {"id": "b"}, "node": {"capacity": {"cpu": 3}}},
            {"match": {"Internal": 0}, "node": {"capacity": {}}},
            {"match": {"medium": "radio"}, "link": {"bandwidth": "50 Mbps"}},
            {"match": {"tier": "moon"}, "node": {}},
        ],
    }
    nodes = "id,Tier,cpu,Internal\na,Core-1\nb,core\nc,core,9\nd,,,0\n"
    topology, notes = load(nodes, "source,target,medium\na,b,radio\n", defaults=defaults)
    assert [node.capacity for node in topology.nodes] == [*({"cpu": cpu, "memory": 1} for cpu in (2, 3, 9)), {}]
    assert topology.links[0].bandwidth == 0.05
    assert [note for note in notes if "rules" in note] == ["rules[4] of the defaults matches nothing"]


ENTITY = '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml><graph><node id="&b;"/></graph></graphml>'


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ([ENTITY], "declares XML entities"),
        (["<graphml><graph>"], "not valid XML: .*line 1"),
        (["<gexf><graph/></gexf>"], "not GraphML"),
        (["<graphml><graph/></graphml>"], "holds no nodes"),
        (["graph [\n node [ id 1 ]"], r"line 1: not valid GML: this \[ is never closed"),
        (['graph [\n node [ id 1 label "a ] ]'], "line 2: not valid GML: a quote is never closed"),
        (["graph [ " + "a [ " * 5000], "nested more than"),
        (["graph [ node [ id 1 ]\n node [ id 1 ] ]"], "line 2: the id '1' is used twice"),
        (["graph [ node [ id 1 ]\n edge [ source 1 ] ]"], "line 2: has no target"),
        (['{"nodes": [1]}'], r"nodes\[0\]: expected a mapping"),
        (["id\nparis\nrome\n", "source,target\nparis,roma\n"], "line 2: unknown node 'roma'; did you mean 'rome'"),
        (["source,target\na,\n"], "line 2: column 'target' is empty"),
        (["source,target\na,b\n"], "line 2: the link from 'a' to 'b' has no bandwidth; pass --defaults"),
        (["source,target,speed\na,b,fast\n"], "line 2: speed: expected a number"),
        (["source,target,speed\na,b,-1 Gbps\n"], "line 2: bandwidth: must be greater than or equal to 0"),
        (['source,target,speed\na,b,"2,500"\n'], "line 2: '2,500' may mean 2500 or 2.5"),
        (["id,cpu,cpu\na,1,2\n"], "line 2: the column 'cpu' is repeated"),
        (["a,b,c\n1,2,3\n"], "expected GraphML, GML"),
    ],
    ids=lambda value: f"{value!s:.25}",
)
def test_a_fault_names_its_place(load, texts, message):
    with pytest.raises(InputError, match=f"net: .*{message}"):
        load(*texts, defaults={})


@pytest.mark.parametrize("write", [to_yaml, to_json])
def test_what_we_write_reads_back_unchanged(load, save, write):
    names = ["NO", "null", "007", "1e3", "a: b", "#1", "Łódź", "2040-01-01", "x, y", "😀", "<<"]
    document = {"nodes": [{"id": n, "labels": {n: n}, "capacity": {"cpu": 1e-5}} for n in names], "links": []}
    topology, _ = load(json.dumps(document))
    assert load_topology(save("out", write(topology))) == topology
    assert yaml.safe_load(to_yaml(topology))["nodes"] == json.loads(to_json(topology))["nodes"]


def test_a_native_topology_passes_through_the_importer(load):
    topology = fat_tree(seed=1)
    assert load(to_yaml(topology), defaults={}).topology == topology


def test_the_default_fat_tree_is_the_example_and_others_scale():
    assert fat_tree() == load_topology(EXAMPLES / "fat-tree-18.json")
    assert fat_tree(pods=50, radios=8).links == load_topology(EXAMPLES / "fat-tree-1002.json").links
    assert fat_tree(seed=1) == fat_tree(seed=1) != fat_tree(seed=2)
    assert len(fat_tree(pods=3, radios=1, width=4).nodes) == 4 + 3 * 4 * 3
    with pytest.raises(InputError, match="exceed the limits"):
        fat_tree(pods=10**9)


def test_a_row_of_units_applies_to_the_columns(load):
    topology, _ = load("id,memory,lat,lon,tier\n,MB,deg,[degrees],-\na,512,1,2,edge\n")
    (node,) = topology.nodes
    assert (node.capacity["memory"], node.position.longitude, node.labels) == (0.512, 2, {"tier": "edge"})


def test_totals_and_markdown_fences_are_not_nodes(load):
    nodes = "```csv\nid,cpu\na,1\nb,2\nTotal,3\n```\n"
    topology, notes = load(nodes, "source,target\na,b\n")
    assert [node.id for node in topology.nodes] == ["a", "b"]
    assert any("line 5: 'Total' is taken for a row of totals" in note for note in notes)
    assert len(load(nodes, "source,target\na,Total\n").topology.nodes) == 3


def test_a_json_file_gets_a_json_error(load):
    with pytest.raises(InputError, match="JSON has no comments"):
        load('// mine\n{"nodes": []}', name="net.json")


def test_traits_of_the_topology_zoo(load):
    text = """graph [ label "Zoo" Note "A map [2009], with # signs" Type "REN"
      node [ id 0 label "Tromsø" Internal 1 Latitude 69.6 Longitude 18.9 geocode_id "1" ]
      node [ id 1 label "None" hyperedge 1 Internal 1 ]
      node [ id 2 label "?" Internal 0 type "Cloud" ]
      node [ id 5 label "Tromsø" Internal 1 Latitude 69.6 Longitude 18.9 ]
      edge [ source 0 target 1 id "e1" LinkLabel "< 2.5 Gbps" ]
      edge [ source 1 target 2 id "e1" LinkLabel "100-155 Mbit/s" ]
      edge [ source 0 target 5 LinkSpeed "512" LinkSpeedUnits "K" LinkSpeedRaw 512000.0 LinkNote " it/s" ]
      edge [ source 5 target 0 key 1 LinkType "DS-3" ]
    ]"""
    topology, _ = load(text, defaults=DEFAULTS | {"rules": [{"match": {"hyperedge": 1}, "node": {"capacity": {}}}]})
    hosts = {node.id: bool(node.capacity) for node in topology.nodes}
    assert hosts == {"Tromsø-0": True, "node-1": False, "node-2": True, "Tromsø-5": True}
    assert [link.bandwidth for link in topology.links] == pytest.approx([2.5, 0.1, 0.000512 + 0.044736])
