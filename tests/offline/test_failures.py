import slicewright
from slicewright.model import edits
from slicewright.model.topology import Topology
from slicewright.planning.admission import decision
from tests.harness import cores, fixed, on
from tests.planning.studies.cases import served_from

RING = Topology(
    nodes=[
        {"id": "gate"},
        *({"id": name, "capacity": {"cpu": 10}, "fixed_cost": cost} for cost, name in enumerate("abc", 1)),
        {"id": "idle"},
    ],
    links=[
        {"source": "gate", "target": "a", "bandwidth": 20, "risk_groups": ["duct"]},
        {"source": "gate", "target": "b", "bandwidth": 20, "risk_groups": ["duct"]},
        {"source": "a", "target": "b", "bandwidth": 20},
        {"source": "b", "target": "c", "bandwidth": 20},
        {"source": "c", "target": "idle", "bandwidth": 20, "risk_groups": ["unused"]},
    ],
)


def on_ring(make_harness):
    harness = make_harness(RING)
    harness.submit("free", **served_from("gate", ["a", "b"], 4, 300))
    harness.submit("tied", **served_from("gate", ["a"], 2, 500))
    harness.submit("far", **served_from("gate", ["c"], 3, 700))
    return harness


def risks(path):
    return {each.node: each for each in slicewright.failures(path).failures}


def test_each_failure_is_what_a_dry_run_of_the_service_reports(make_harness, export):
    ring = on_ring(make_harness)
    found = slicewright.failures(export(ring)).failures
    for each in found:
        nodes, groups = [each.node] if each.node else [], [each.risk_group] if each.risk_group else []
        links = [(each.source, each.target)] if each.source else []
        drained = edits.drain(ring.topology(), nodes, links, risk_groups=groups)
        affected = ring.result(ring.operator.set_topology(drained, dry_run=True)).result["affected"]
        outcomes = dict.fromkeys(each.moved, "moved") | dict.fromkeys(each.degraded, "degraded")
        assert outcomes == {change["id"]: change["outcome"] for change in affected}
    ranked = [(each.node or each.risk_group or each.source + each.target, each.income_at_risk) for each in found]
    assert dict(ranked) == {"gate": 1500, "duct": 1500, "b": 700, "c": 700, "bc": 700, "a": 500, "gatea": 0, "gateb": 0}
    assert [risk for _, risk in ranked] == sorted(dict(ranked).values(), reverse=True)


def test_no_time_goes_into_reasons_that_are_not_shown(make_harness, export, monkeypatch):
    path = export(on_ring(make_harness))
    monkeypatch.delattr(decision, "explain")
    assert risks(path)["gate"].degraded == ("free", "tied", "far")


def test_a_lost_spare_costs_nothing_and_a_lost_site_its_share(make_harness, export):
    harness = make_harness({"a": 20, "b": 20})
    harness.submit("spare", **cores(2, survives="node"))
    sites = {"users": {"a": fixed(3), "b": fixed(1)}, "function": "f"}
    assert harness.submit("cells", **cores(1, users=None, sites=sites)).status == "accepted"
    found = risks(export(harness))
    assert (found["a"].income_at_risk, found["b"].income_at_risk) == (750, 250)
    assert (found["a"].degraded, found["a"].unprotected) == (("spare", "cells"), ("spare",))


def test_only_the_periods_that_lose_their_place_count_and_no_slice_that_had_none(make_harness, export):
    harness = make_harness({"a": 20, "b": 5, "c": 1})
    harness.submit("lost", **on("c", cores(1)))
    harness.change(edits.drain, ["c"])
    harness.submit("shifts", **cores(1, users=None, periods=harness.periods((1, 2, 2), (3, 4, 18))))
    (found,) = risks(export(harness)).values()
    assert (found.node, found.degraded, found.income_at_risk) == ("a", ("shifts",), 700)  # They cost 12 and 28.
