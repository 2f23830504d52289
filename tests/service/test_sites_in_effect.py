"""A slice with sites as its manifests, the agents, the calendar and the holders of a node see it."""

import kubernetes_validate
import pytest

from slicewright.model import edits
from slicewright.model.topology import Topology
from slicewright.service.inspection.service import InspectionService
from slicewright.service.shaping import node_shaping
from slicewright_producer.manifests.objects import Choices, manifests
from tests.harness import cores

ANYWHERE = (None, None, None)
HOPS = [("core", "hub"), ("hub", "a"), ("hub", "b")]


@pytest.fixture
def star(make_harness):
    nodes = [{"id": "core", "capacity": {"cpu": 100}}, {"id": "hub"}]
    nodes += [{"id": cell, "capacity": {"cpu": 10, "wireless": 1}} for cell in "ab"]
    return make_harness(Topology(nodes=nodes, links=[{"source": s, "target": t, "bandwidth": 1} for s, t in HOPS]))


def book(star, a, b, name="s", ends=("upf", "radio"), prefix="10.0.0.0/8"):
    """A unit of anything is for ten users."""
    load = {"mean": 0.001, "std": 0}
    return star.submit(
        name,
        income=1000,
        success_probability=0.99,
        sites={"users": {"a": a, "b": b}, "correlation": 0},
        traffic={"prefixes": [prefix]},
        functions=[
            {"name": "upf", "nodes": ["core"], "instance": {"cpu": 0.01}, "per_user": {"cpu": load}},
            {"name": "radio", "instance": {"cpu": 0.1, "wireless": 0.01}, "per_user": {"wireless": load}},
        ],
        links=[{"source": ends[0], "target": ends[1], "instance": 0.01, "per_user": load}],
    )


def classes(star):
    """The rate on each link direction that has a class, and those that report the slice's use."""
    found = {
        (node, link.target): each
        for node in ("core", "hub", "a", "b")
        for link in node_shaping(star.database, star.view, node).links
        for each in link.slices
    }
    return {hop: each.rate for hop, each in found.items()}, [hop for hop, each in found.items() if each.measures]


def deployed(star):
    record = star.slices.find("s").record
    objects, notes = manifests(record.request, record.plan, Choices(), star.database.now())
    pods = {each["metadata"]["annotations"]["slicewright/node"]: each["spec"]["replicas"] for each in objects[2:]}
    assert objects[1]["spec"]["hard"]["pods"] == str(2 * sum(pods.values()))
    return pods, objects, " ".join(notes)


def test_each_stretch_is_shaped_at_its_own_rate_and_the_shared_one_at_less_than_their_sum(star):
    book(star, *({"distribution": "poisson", "mean": mean} for mean in (200, 100)))
    rates, measured = classes(star)
    shared, a, b = (rates[hop] for hop in HOPS)
    assert 0.1 < b < 0.2 < a < 0.3 < shared < a + b
    assert (len(rates), measured) == (3, [HOPS[0]])


@pytest.mark.parametrize("ends", [("upf", "radio"), ("radio", "upf")])
def test_one_sites_stretch_does_not_report_for_all_although_it_has_as_many_units(star, ends):
    book(star, 2, 3, ends=ends)
    rates, measured = classes(star)
    assert list(rates.values()) == [0.01] * 3
    assert [set(hop) for hop in measured] == [{"core", "hub"}]


@pytest.mark.parametrize(("nodes", "links"), [(["a"], []), ([], [("hub", "a")])])
def test_a_lost_site_changes_only_its_own_classes_and_pods(star, nodes, links):
    book(star, 50, 20)
    shaped, (pods, objects, _) = classes(star), deployed(star)
    assert (shaped[0], pods) == (dict(zip(HOPS, (0.07, 0.05, 0.02), strict=True)), {"core": 7, "a": 5, "b": 2})
    kubernetes_validate.validate(objects[-1], "1.25", strict=True)

    star.change(edits.drain, nodes, links)
    assert classes(star) == ({HOPS[0]: 0.07, HOPS[2]: 0.02}, [HOPS[0]])
    left, kept, notes = deployed(star)
    assert (left["core"], left["b"], "a" in left) == (7, 2, not nodes)
    assert all(each in objects for each in kept[2:]) and "not served: a." in notes

    star.change(edits.drain, nodes, links, drained=False)
    assert (classes(star), deployed(star)[1]) == (shaped, objects)


def test_the_calendar_puts_a_partly_served_slice_first_and_holders_follow_its_loss(star):
    inspection = InspectionService(star.database, star.view)
    book(star, 50, 30)
    star.submit("plain", **cores(20))

    def entries():
        found = inspection.calendar(None, None, ANYWHERE, 10, None).entries
        return [(each.id, each.kind, each.served_share) for each in found]

    def held(*names):
        return [(each.functions, each.amounts) for each in inspection.holders(names, 10).slices]

    assert sorted(entries()) == [("plain", "booking", None), ("s", "booking", None)]
    assert held("a", None, None) == [(("radio",), {"cpu": 0.5, "wireless": 0.05, "bandwidth": 0.05})]
    star.change(edits.drain, ["a"])
    assert entries() == [("s", "booking", 0.375), ("plain", "booking", None)]
    assert (held("a", None, None), held(None, "core", "hub")) == ([], [((), {"bandwidth": 0.08})])
    assert inspection.history("s", None).events[-1].type == "slice.degraded"
    star.change(edits.drain, ["b"])
    assert entries()[0] == ("s", "degraded", None)
    assert classes(star) == ({}, [])


@pytest.mark.parametrize(("ends", "steered"), [(("upf", "radio"), False), (("radio", "upf"), True)])
def test_stretches_are_steered_towards_the_shared_function_but_not_towards_the_sites(star, ends, steered):
    book(star, 20, 30, ends=ends)
    fields = star.slices.find("s").record.request.document()
    for at, function in enumerate(fields["functions"]):
        function["prefixes"] = [f"10.{at}.0.0/16"]
    star.resize("s", **fields)
    flows = {n: flow for n in ("core", "hub", "a", "b") for flow in node_shaping(star.database, star.view, n).flows}
    ways = {"a": ["hub"], "b": ["hub"], "hub": ["core"]} if steered else {"core": ["hub"], "hub": ["a", "b"]}
    assert {node: list(flow.next_hops) for node, flow in flows.items()} == ways
    assert {flow.unsteered is None for flow in flows.values()} == {steered}
    assert [node for node, flow in flows.items() if flow.measured] == ["hub" if steered else "core"]
