"""An edit of the topology file, joined with the changes made while running."""

import logging
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from slicewright.model import edits
from slicewright.model.errors import InputError
from slicewright.model.merge import merge
from slicewright.model.topology import Topology
from slicewright.service.network import NetworkService
from slicewright.service.startup import apply_topology
from slicewright.service.view import View


def link(ends, **fields):
    return {"source": ends[0], "target": ends[1], "bandwidth": 10, **fields}


FILE = Topology(
    nodes=[{"id": name, "capacity": {"cpu": 10, "memory": 10}} for name in "abcd"], links=map(link, ["ab", "bc", "cd"])
)


def content(topology):
    return {node.id: node for node in topology.nodes}, {(k.source, k.target): k for k in topology.links}


@pytest.fixture
def running(config, database, caplog):
    """Applies FILE. Then it returns the stored topology, after storing the one given."""

    def run(topology=None):
        if topology:
            NetworkService(database, View(database), wake=lambda: None).set_topology(topology)
        return View(database).current()[0].network.topology

    caplog.set_level(logging.INFO, "slicewright")
    apply_topology(config, FILE)
    return run


def logged(caplog, action):
    return [record.fields for record in caplog.records if record.getMessage() == action][-1]


def test_an_edit_keeps_what_it_did_not_touch(config, running, caplog):
    def operate(topology):
        topology = edits.resize_node(edits.drain(topology, ["a"], [("b", "c")]), "b", {"cpu": 5})
        return edits.add(edits.remove(topology, ["d"]), {"nodes": [{"id": "e"}], "links": [link("ea")]})

    running(edits.resize_node(operate(FILE), "c", {"cpu": 1}))
    edited = edits.resize_node(edits.resize_node(FILE, "b", {"memory": 99}), "c", {"cpu": 77})
    apply_topology(config, edited)
    assert content(running()) == content(operate(edited))
    kept = logged(caplog, "topology.kept")["changes"]
    assert {"node a: drained", "node b: capacity.cpu", "node d: removed", "link a <-> e: added"} < set(kept)
    assert logged(caplog, "topology.overridden")["changes"] == ["node c: capacity.cpu"]

    again = edits.resize_link(edited, ("a", "b"), 3)
    apply_topology(config, again)
    assert content(running()) == content(operate(again))


@pytest.mark.parametrize("restarted_first", [False, True])
def test_a_store_that_has_only_the_digest_keeps_drains(config, database, running, restarted_first):
    running(edits.resize_node(edits.drain(FILE, ["a"], [("c", "b")]), "d", {"cpu": 1}))
    with database.client() as client:
        assert client.delete(database.key("topology:applied"))
    if restarted_first:  # An unchanged file is the one last applied.
        apply_topology(config, FILE)
    apply_topology(config, edited := edits.resize_node(FILE, "b", {"cpu": 99}))
    expected = edits.drain(edited, ["a"], [("b", "c")])
    assert running() == (edits.resize_node(expected, "d", {"cpu": 1}) if restarted_first else expected)


def test_changes_that_cannot_be_joined_leave_the_file_and_the_drains(config, running, caplog):
    running(edits.drain(edits.add(FILE, {"nodes": [{"id": "e", "unit_cost": {"memory": 2}}]}), ["a"]))
    apply_topology(config, edited := Topology(nodes=[{"id": "a", "capacity": {"cpu": 1}}]))
    assert running() == edits.drain(edited, ["a"])
    assert "memory" in logged(caplog, "topology.not_merged")["cause"]


def test_a_removed_node_returns_with_its_links_when_the_edit_needs_it():
    edited = edits.add(FILE, {"links": [link("ac")]})
    merged = merge(FILE, edits.remove(FILE, ["c"]), edited)
    assert (merged.topology, merged.overridden[0]) == (edited, "node c: is back")


def test_a_link_stays_drained_when_the_edit_splits_it():
    split = {"links": [link("ab", directed=True), link("ba", directed=True)]}
    edited = edits.add(edits.remove(FILE, links=[("a", "b")]), split)
    merged = merge(FILE, edits.drain(FILE, links=[("a", "b")]), edited)
    assert merged.topology == edits.drain(edited, links=[("a", "b"), ("b", "a")])


@st.composite
def changed(draw):
    topology = FILE
    for _ in range(draw(st.integers(0, 4))):
        one, other, *_ = draw(st.permutations("abcde"))
        edit, *arguments = draw(
            st.sampled_from(
                [
                    (edits.drain, [one]),
                    (edits.drain, [], [(one, other)]),
                    (edits.remove, [one]),
                    (edits.remove, [], [(one, other)]),
                    (edits.resize_node, one, {"cpu": ord(other)}),
                    (edits.add, {"nodes": [{"id": one}]}),
                    (edits.add, {"links": [link(one + other, directed=one < "c")]}),
                ]
            )
        )
        with suppress(InputError):
            topology = edit(topology, *arguments)
    return topology


@given(changed(), changed())
def test_a_merge_is_valid_keeps_drains_and_can_be_repeated(live, edited):
    assert content(merge(FILE, live, FILE).topology) == content(live)
    assert merge(FILE, FILE, edited) == (edited, [], [])
    merged = merge(FILE, live, edited).topology
    drained = {node.id for node in live.nodes if node.drained}
    assert all(node.drained for node in merged.nodes if node.id in drained)
    assert content(merge(FILE, merged, edited).topology) == content(merged)  # As after a crash half-way.
