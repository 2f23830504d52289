"""Risk groups, from every kind of file and back."""

import json

import jsonschema
import networkx as nx
import pytest

from slicewright.documents import load_topology
from slicewright.formats.networks.convert import to_topology
from slicewright.formats.networks.defaults import Defaults
from slicewright.formats.networks.exchange import from_networkx, to_networkx
from slicewright.formats.networks.reader import read_graph
from slicewright.formats.networks.review import doubts_about
from slicewright.formats.networks.writing import to_json, to_yaml
from slicewright.formats.tables import Columns
from slicewright.model.base import parse
from slicewright.model.errors import InputError
from slicewright.model.topology import Topology
from slicewright_producer.validation.schemas import schema_of


def imported(path, *columns, **defaults):
    graph = read_graph([path], columns=Columns.parse(columns))
    return to_topology(graph, Defaults(link={"bandwidth": 1}, **defaults)).topology


@pytest.mark.parametrize(
    ("headers", "cells", "columns", "groups"),
    [
        ("SRLG", "101 102", (), ("101", "102")),
        ("srlg_ids", '"[7, 8]"', (), ("7", "8")),
        ("Duct ID", "7.0", (), ("7",)),
        ("Shared Risk Link Groups", "Duct 7; Bridge | Duct 7", (), ("Duct 7", "Bridge")),
        ("Duct,Duct,SRLG 2", "x,y,z", (), ("x", "y", "z")),
        ("Duct,Conduit,Trench", "yes,n/a,", (), None),
        ("Duct length", "12", (), None),
        ("Way,Pole,Duct", "x,y,z", ("risk_groups=Way", "risk_groups=Pole"), ("x", "y")),
        ("Duct", "x", ("labels.kind=Duct",), None),
    ],
)
def test_columns(tmp_path, headers, cells, columns, groups):
    (path := tmp_path / "links.csv").write_text(f"source,target,{headers}\na,b,{cells}\n")
    assert imported(path, *columns).links[0].risk_groups == groups


def test_parallel_links_and_rules_add_up_and_a_failed_formula_is_no_gap(tmp_path):
    (path := tmp_path / "links.csv").write_text("source,target,duct\na,b,x\nb,a,y\nb,c,\n")
    rules = [{"match": {"duct": "y"}, "link": {"risk_groups": "river"}}]
    assert [link.risk_groups for link in imported(path, rules=rules).links] == [("x", "y", "river"), None]
    path.write_text("source,target,duct\na,b,#REF!\n")
    with pytest.raises(InputError, match="line 2: duct: #REF! is a formula"):
        imported(path)


@pytest.mark.parametrize("kind", ["gml", "graphml", "json"])
def test_graph_files(tmp_path, kind):
    graph, path = nx.Graph(), tmp_path / f"net.{kind}"
    graph.add_node("a", risk_group="hall" if kind == "graphml" else ["hall"])
    graph.add_edge("a", "b", srlg="1,2,3" if kind == "graphml" else [1, 2, 3])
    if kind == "json":
        path.write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    else:
        getattr(nx, f"write_{kind}")(graph, path)
    found = imported(path)
    assert (found.nodes[0].risk_groups, found.links[0].risk_groups) == (("hall",), ("1", "2", "3"))


@pytest.mark.parametrize(
    ("written", "groups"), [("x", ("x",)), (7, ("7",)), ([], None), (["a, b", "no", "007"], ("a, b", "no", "007"))]
)
def test_a_topologys_own_spellings_survive_every_writer(tmp_path, written, groups):
    link = {"source": "a", "target": "b", "bandwidth": 1, "risk_groups": written}
    document = {"nodes": [{"id": "a", "risk_groups": written}, {"id": "b"}], "links": [link]}
    jsonschema.validate(document, schema_of("topology"))
    network = parse(Topology, document)
    assert network.nodes[0].risk_groups == network.links[0].risk_groups == groups
    assert from_networkx(to_networkx(network)) == network
    for name, write in (("net.yaml", to_yaml), ("net.json", to_json)):
        (tmp_path / name).write_text(write(network))
        assert load_topology(tmp_path / name) == network


def test_several_names_in_one_text_are_not_taken_for_one():
    with pytest.raises(InputError, match=r"nodes\[0\].risk_groups: write several names as a list"):
        parse(Topology, {"nodes": [{"id": "a", "risk_groups": "x, y"}]})


def test_two_spellings_of_a_group_are_questioned():
    network = Topology(nodes=[{"id": "a", "risk_groups": "Hall"}, {"id": "b", "risk_groups": "hall"}])
    (doubt,) = doubts_about(network)
    assert doubt.startswith("'Hall' and 'hall' are two risk groups")
