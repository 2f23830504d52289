"""What the controller wants at each point of a slice's life."""

import json

import pytest

from slicewright.model import edits
from slicewright_producer.kubernetes.changes import Comparer, Found, orphaned, wanted
from slicewright_producer.manifests.objects import Choices
from tests.harness import cores, hosts

HOUR = 3600 * 10**6


def want(harness, name="s", hours_wrong=0):
    record = harness.slices.find(name).record
    return wanted(record.request, record.plan, Choices(), harness.database.now() + hours_wrong * HOUR)


def pods(harness, **how):
    found = want(harness, **how)
    return found and {
        d["metadata"]["annotations"]["slicewright/node"]: d["spec"]["replicas"] for d in found.deployments
    }


def test_pods_run_only_while_a_period_does(make_harness):
    harness = make_harness({"a": 10})
    harness.submit("s", **cores(1, periods=harness.periods((1, 2, 3), (2, 3, 4), (4, 5, 5))))
    assert not any(Comparer("x").difference(want(harness), Found()))
    seen = [pods(harness)]
    for hours in (1.5, 1, 1, 1, 1):
        harness.wait(hours)
        harness.sweep()
        seen.append(pods(harness))
    assert seen == [{}, {"a": 3}, {"a": 4}, {}, {"a": 5}, None]


@pytest.mark.parametrize("hours", [-100, 100])
def test_a_wrong_clock_stops_no_slice(make_harness, hours):
    harness = make_harness({"a": 10})
    harness.submit("s", **cores(2, end=harness.at(1)))
    assert pods(harness, hours_wrong=hours) == {"a": 2}


def test_a_hold_runs_until_it_expires_and_so_do_spares(make_harness):
    harness = make_harness({"a": 10, "b": 10})
    plan = harness.submit("s", **cores(2, hold_seconds=60, survives="node"))
    assert pods(harness) == hosts(plan) == {"a": 2, "b": 2}
    harness.change(edits.drain, ["b"])
    assert harness.plan("s").unprotected and pods(harness) == {"a": 2}
    harness.wait(1)
    harness.sweep()
    assert pods(harness) is None


def test_an_object_that_a_webhook_alters_is_applied_once(make_harness):
    harness, comparer, found = make_harness({"a": 10}), Comparer("x"), Found()
    harness.submit("s", **cores(2))
    for uid, (_, applied) in enumerate(comparer.difference(want(harness), found).changes):
        stored = json.loads(json.dumps(applied).replace("registry.k8s.io", "mirror.example"))
        stored["metadata"]["uid"] = str(uid)
        comparer.stored(applied, stored)
        found.add(stored) if uid else setattr(found, "namespace", stored)
    assert not any(comparer.difference(want(harness), found))
    stored["spec"]["replicas"] = 9
    assert [change.action for change in comparer.difference(want(harness), found).changes] == ["update"]


def test_a_namespace_goes_only_with_the_slice_that_it_was_made_for(make_harness):
    harness = make_harness({"a": 10})
    plan = harness.submit("s", **cores(2))
    namespace = want(harness).namespace
    for fields in ({}, {"status": "released"}):
        assert not orphaned(namespace, plan.model_copy(update=fields))
    for fields in ({"status": "pending"}, {"status": "rejected"}, {"tenant": "acme"}):
        assert "left alone" in orphaned(namespace, plan.model_copy(update=fields))
    assert "kubectl delete namespace slice-s" in orphaned(namespace, None)
