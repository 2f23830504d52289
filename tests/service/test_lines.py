"""Endpoints, risk groups and pods in a service."""

import pytest

from slicewright.formats.networks.convert import to_topology
from slicewright.formats.networks.kubernetes import read_kubernetes
from slicewright.model import edits
from slicewright.model.errors import InputError, NotFoundError
from slicewright.model.templates import OPEN_ENDED
from slicewright.model.topology import Topology
from slicewright.model.usage import UsageSample
from slicewright.planning.pricing.pools import Pools
from slicewright.service.resources import ResourceTable
from slicewright.service.usage import UsageService
from slicewright_producer.cli import maintenance
from tests.harness import cores, on

RING = Topology(
    nodes=[{"id": "x"}, {"id": "y"}, {"id": "z", "risk_groups": "hall"}],
    links=[
        {"source": "x", "target": "y", "bandwidth": 1, "risk_groups": "duct"},
        {"source": "x", "target": "z", "bandwidth": 1, "risk_groups": "hall"},
        {"source": "z", "target": "y", "bandwidth": 1},
    ],
)
LINE = {"template": "line", "functions": [{"name": "a", "nodes": ["x"]}, {"name": "b", "nodes": ["y"]}]}


def test_a_line_is_resized_and_moves_out_of_a_drained_group(make_harness):
    harness = make_harness(RING)
    assert harness.submit("l", **LINE).routes[0].path == ("x", "y")
    harness.resize("l", users=300)
    harness.change(edits.drain, risk_groups=["duct"])
    plan = harness.plan("l")
    assert (plan.copies, plan.routes[0].path) == (300, ("x", "z", "y"))
    assert all(each.endpoint for each in plan.placements) and not harness.faults()


@pytest.mark.parametrize("times", [(None, None), ("2040-01-05T22:00Z", "2040-01-06T02:00Z")])
def test_a_group_closes_and_opens_as_its_members_do(times):
    span = maintenance.Span.parse(*times)
    closed = maintenance.drain(RING, ["z"], [], span, ["hall"])
    assert closed == maintenance.drain(RING, ["z"], [("x", "z")], span) != RING
    assert maintenance.undrain(closed, [], [], span, [], ["hall"]) == RING
    with pytest.raises(InputError, match="unknown risk group 'hal'; did you mean 'hall'"):
        maintenance.drain(RING, [], [], span, ["hal"])


def test_a_stored_template_takes_the_place_of_line_until_it_is_removed(make_harness):
    harness = make_harness(RING)
    for income in (7, 8):
        harness.operator.put_template("line", LINE | {"income": income})
        assert harness.slices.request({"id": "l", "template": "line"}).income == income
    harness.operator.remove_template("line")
    assert harness.operator.templates()["line"] == OPEN_ENDED["line"]
    with pytest.raises(NotFoundError, match="but the built-in one"):
        harness.operator.remove_template("line")


def test_an_imported_limit_on_pods_holds_across_slices_and_no_limit_is_no_capacity(make_harness):
    items = [
        {"metadata": {"name": name}, "status": {"allocatable": {"cpu": "64", **pods}}}
        for name, pods in (("small", {"pods": "5"}), ("free", {}))
    ]
    graph = read_kubernetes({"apiVersion": "v1", "kind": "NodeList", "items": items}, "nodes.json")
    harness = make_harness(to_topology(graph).topology)
    plans = [harness.submit(f"s{n}", **on("small", cores(count))) for n, count in enumerate((3, 3, 2))]
    assert [plan.status for plan in plans] == ["accepted", "rejected", "accepted"]
    assert plans[1].reason.shortfalls[0].resource == "pods"
    assert harness.submit("wide", **on("free", cores(60))).status == "accepted"

    snapshot = harness.view.current()[0]
    rows = [row for row in ResourceTable.of(snapshot, 60).rows() if row.get("resource") == "pods"]
    assert [(row["node"], row["capacity"], row["booked"]) for row in rows] == [("small", 5, 5)]
    pools = Pools.of(snapshot.network, [])
    assert dict(zip(pools.kinds, pools.total(snapshot.network.capacity), strict=True)) == {"cpu": 128, "pods": 5}


@pytest.mark.parametrize("sample", [{"users": 130}, {"source": "hub", "target": "branch", "value": 0.13}])
@pytest.mark.parametrize("site", [None, "y"])
def test_use_beyond_the_booking_gives_a_wider_one(make_harness, sample, site):
    harness = make_harness(RING)
    usage, functions = UsageService(harness.database), [{"name": "hub", "nodes": ["x"]}, {"name": "branch"}]
    fields = {"template": "branches", "functions": functions, "sites": {"users": {"y": 100, "z": 10}}}
    if not site:
        ends = [functions[0], {"name": "branch", "nodes": ["y"]}]
        fields = {**OPEN_ENDED["branches"], "functions": ends}
    assert harness.submit("s", start=harness.at(-48), **fields).status == "accepted"
    samples = [UsageSample(slice="s", site=site, time=harness.at(-ago / 6), **sample) for ago in range(280, 0, -1)]
    assert usage.take(samples).accepted == len(samples)
    report = usage.report("s")
    assert report.at_risk
    harness.resize("s", **report.suggestion)
    assert max(route.units for route in harness.plan("s").routes) >= 130


def with_pods(**limits):
    nodes = [
        {"id": name, "capacity": {"cpu": 64} | ({"pods": limits[name]} if name in limits else {}), "fixed_cost": cost}
        for cost, name in enumerate("abc")
    ]
    return Topology(nodes=nodes)


@pytest.mark.parametrize("fields", [{}, {"survives": "node"}])
def test_pods_are_counted_from_when_a_limit_comes_until_it_goes(make_harness, fields):
    harness = make_harness(with_pods())
    for name in ("first", "second"):
        harness.submit(name, **cores(3), **fields)
    for limits in ({"a": 4}, {"a": 4, "b": 9}, {"b": 9}, {}):
        changes = harness.change(lambda _, limits=limits: with_pods(**limits)).result["affected"]
        assert not any("node a now limits" in each["cause"] for each in changes if "a" not in limits)
        plans = [harness.plan(name) for name in ("first", "second")]
        placements = [each for plan in plans for each in plan.placements]
        assert [(plan.status, plan.reason) for plan in plans] == [("accepted", None)] * 2
        assert all(each.pods == (each.instances if each.node in limits else None) for each in placements)
        assert all(sum(each.pods for each in placements if each.node == at) <= most for at, most in limits.items())
        assert not harness.faults()
