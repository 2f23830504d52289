"""Admitted slices come before newcomers, period by period, and one that cannot fit holds nobody up."""

import pytest

from slicewright.model import edits
from slicewright.model.booking import SCALE
from slicewright.planning import backlog
from slicewright.planning.replanning import healing
from slicewright.planning.replanning.staying import Replanning
from slicewright.store.transaction import Transaction, commit
from slicewright_worker.jobs import replanning, requests
from tests.harness import cores, fixed, hosts


@pytest.fixture
def one_degraded(make_harness):
    harness = make_harness({"x": 10, "y": 10})
    for name in ("owed", "leaving"):
        harness.submit(name, **cores(10))
    harness.change(edits.resize_node, "x", {"cpu": 0})
    assert harness.plan("owed").status == "degraded"
    return harness


def booked_now(harness):
    snapshot, _ = harness.view.current()
    return int(snapshot.ledger.peak(snapshot.now, snapshot.now + 1).sum()) / SCALE


@pytest.mark.parametrize("kind", ["submit", "batch", "grow"])
def test_work_that_was_claimed_before_room_appeared_leaves_it_to_the_degraded_slice(one_degraded, kind):
    harness = one_degraded
    harness.change(edits.resize_node, "y", {"cpu": 11})
    harness.submit("small", **cores(1))
    if kind == "grow":
        harness.slices.resize("small", {"users": fixed(2)})
    else:
        harness.slices.submit(harness.slices.read({"id": "new", **cores(1)}), kind=kind.replace("submit", "admit"))
    harness.queue.pause("heal", 60)
    claim = harness.queue.claim()
    harness.slices.release("leaving")
    harness.scheduler.run(claim)
    assert (hosts(harness.plan("owed")), booked_now(harness)) == ({"y": 10}, 11)


def test_room_that_appears_during_a_solve_is_offered_before_the_commit(one_degraded, monkeypatch):
    harness, decide = one_degraded, requests.decide
    harness.resize("leaving", users=fixed(9))

    def interrupted(*arguments):
        plan = decide(*arguments)
        harness.slices.release("leaving")
        return plan

    monkeypatch.setattr(requests, "decide", interrupted)
    assert harness.submit("new", **cores(1)).status == "rejected"
    assert harness.plan("owed").status == "accepted"


def test_a_slice_that_cannot_fit_holds_nobody_up_and_costs_no_solve(one_degraded, monkeypatch):
    harness = one_degraded
    monkeypatch.setattr(backlog, "best_place", lambda *_, **__: pytest.fail("counting rules it out"))
    harness.resize("leaving", users=fixed(5))
    assert [harness.submit(name, **cores(1)).status for name in "abc"] == ["accepted"] * 3


def test_a_slice_whose_healing_raises_fails_no_newcomer(one_degraded, monkeypatch):
    harness = one_degraded
    monkeypatch.setattr(backlog, "best_place", lambda *_, **__: 1 / 0)
    harness.slices.release("leaving")
    harness.post("new", **cores(1))
    harness.queue.pause("heal", 60)
    harness.scheduler.run(harness.queue.claim())
    assert harness.plan("new").status == "accepted"


@pytest.mark.parametrize("dry_run", [True, False])
def test_a_slice_whose_healing_raises_holds_up_no_other(make_harness, monkeypatch, caplog, dry_run):
    harness, heal = make_harness({"x": 9, "y": 0}), healing.heal
    for name, size in (("bad", 1), ("small", 2), ("large", 6)):
        harness.submit(name, **cores(size))
    harness.change(edits.drain, "x")
    monkeypatch.setattr(healing, "heal", lambda *given: 1 / 0 if given[1].id == "bad" else heal(*given))
    topology = edits.resize_node(harness.topology(), "y", {"cpu": 7})
    report = harness.result(harness.operator.set_topology(topology, dry_run=dry_run)).result
    assert [(change["id"], change["outcome"]) for change in report["affected"]] == [("small", "healed")]
    assert dry_run or harness.plan("large").reason.shortfalls[0].available == 5
    assert {each.msg for each in caplog.records if each.exc_info} <= {"slice.planning_crashed", "slice.healing_crashed"}


def test_the_reason_of_a_degraded_slice_follows_what_it_lacks(one_degraded):
    harness = one_degraded
    harness.resize("leaving", users=fixed(4))
    assert harness.plan("owed").reason.shortfalls[0].available == 6
    harness.feed(3, node="y", resource="cpu")
    harness.slices.release("leaving")
    harness.work()
    assert harness.plan("owed").reason.code == "background_protection"
    assert [event.plan for event in harness.events() if event.slice == "owed"][-1] == harness.plan("owed")


def test_no_newcomer_is_claimed_or_booked_until_a_repair_has_ended(make_harness):
    harness = make_harness({"x": 2, "y": 2})
    harness.submit("a", **cores(2))
    harness.post("early", **cores(1))
    early = harness.queue.claim()
    harness.operator.set_topology(edits.drain(harness.topology(), ["x"]))
    harness.post("late", **cores(1))
    repair = harness.queue.claim()
    harness.scheduler.run(early)
    assert (repair.job.kind, harness.queue.claim(), harness.plan("early").status) == ("repair", None, "pending")
    harness.scheduler.run(repair)
    harness.work()
    assert [harness.plan(name).status for name in ("a", "early", "late")] == ["accepted", "rejected", "rejected"]


@pytest.mark.parametrize("crashes", [2, 4])
def test_a_repair_that_was_given_up_is_made_again(make_harness, monkeypatch, crashes):
    harness, left = make_harness({"x": 4, "y": 9}, max_attempts=2), [crashes]
    harness.feed(1, node="x", resource="cpu")
    harness.submit("a", **cores(2))
    plan_repair = replanning.repair

    def fragile(*arguments, **options):
        left[0] -= 1
        return plan_repair(*arguments, **options) if left[0] < 0 else 1 / 0

    monkeypatch.setattr(replanning, "repair", fragile)
    assert harness.change(edits.resize_node, "x", {"cpu": 2}).status == "failed"
    if crashes > 2:  # It pauses, and requests are decided meanwhile.
        assert (harness.submit("b", **cores(1)).status, hosts(harness.plan("a"))) == ("accepted", {"x": 2})
        harness.database.run("live", "DEL", "repair:pause")
    harness.sweep()
    assert hosts(harness.plan("a")) == {"y": 2}  # Only the reserve is in its way, so the shrinking was remembered.


def test_a_crash_in_one_slices_repair_is_logged_and_leaves_the_others_theirs(make_harness, monkeypatch, caplog):
    harness, decide, crashes = make_harness({"x": 2, "y": 2}), Replanning.decide, ["a"]
    for name in "ab":
        harness.submit(name, **cores(1))
    monkeypatch.setattr(Replanning, "decide", lambda self: crashes.pop() / 0 if crashes else decide(self))
    report = harness.change(edits.drain, ["x"]).result
    assert [change["outcome"] for change in report["affected"]] == ["moved", "moved"]
    assert harness.story("a")[3:] == ["degraded", "healed", "activated"]
    assert [each.exc_info[0] for each in caplog.records if each.msg == "slice.planning_crashed"] == [TypeError]


def test_a_crash_in_a_resize_is_logged_and_is_no_refusal(make_harness, monkeypatch, caplog):
    harness = make_harness({"x": 9})
    before = harness.submit("a", **cores(1))
    monkeypatch.setattr(Replanning, "decide", lambda self: 1 / 0)
    assert (harness.resize("a", users=fixed(2)).code, harness.plan("a")) == ("internal_error", before)
    assert {each.exc_info[0] for each in caplog.records if each.msg == "job.crashed"} == {ZeroDivisionError}


@pytest.mark.parametrize("edit", [edits.drain, edits.remove])
def test_the_sweep_notices_plans_that_do_not_suit_the_topology(make_harness, edit):
    harness = make_harness({"x": 2, "y": 2})
    harness.submit("a", **cores(2))
    unannounced = (harness.view.current()[1].topology, edit(harness.topology(), ["x"]).text())
    commit(harness.database, Transaction(topology=unannounced))
    harness.sweep()
    assert hosts(harness.plan("a")) == {"y": 2}


def test_a_far_period_without_a_place_costs_the_running_one_nothing(make_harness):
    harness = make_harness({"small": 2, "large": 6})
    before = harness.submit("a", **cores(1, periods=harness.periods((0, 2, 2), (50, 52, 6))))
    report = harness.change(edits.drain, ["large"]).result
    plan = harness.plan("a")
    assert [change["outcome"] for change in report["affected"]] == ["degraded"]
    assert (plan.status, plan.active, plan.periods[0], booked_now(harness)) == ("accepted", True, before.periods[0], 2)
    assert (plan.periods[1].placements, plan.reason.message[:18]) == ((), "In the period from")

    harness.wait(3)
    harness.sweep()
    assert (harness.plan("a").status, harness.ledger()) == ("degraded", {})
    harness.change(edits.drain, ["large"], drained=False)
    assert (harness.plan("a").reason, hosts(harness.plan("a").periods[1])) == (None, {"large": 6})


def test_a_running_period_without_a_place_costs_the_later_ones_nothing(make_harness):
    harness = make_harness({"small": 2, "large": 6})
    harness.submit("a", **cores(1, periods=harness.periods((0, 2, 6), (50, 52, 2))))
    harness.change(edits.drain, ["large"])
    assert harness.plan("a").status == "degraded"
    assert harness.submit("b", **cores(1)).status == "rejected"
    harness.wait(51)
    harness.sweep()
    assert harness.story("a")[3:] == ["degraded", "healed", "activated"]
    assert (harness.plan("a").reason, booked_now(harness)) == (None, 2)


def test_a_shrinking_node_keeps_the_running_slice_before_a_far_booking(make_harness):
    harness = make_harness({"n": 8})
    harness.submit("far", **cores(4, start=harness.at(1000), priority=5))
    harness.submit("running", **cores(4))
    harness.change(edits.resize_node, "n", {"cpu": 4})
    assert [harness.plan(name).status for name in ("far", "running")] == ["degraded", "accepted"]


def test_a_period_without_a_place_stops_no_other_from_growing_and_heals_when_it_shrinks(make_harness):
    harness = make_harness({"x": 10, "y": 10})
    now, later = harness.periods((0, 2, 5), (50, 52, 18))
    harness.submit("a", **cores(1, periods=[now, later]))
    harness.change(edits.drain, ["x"])

    def resized(running, far):
        result = harness.resize("a", periods=[now | {"users": fixed(running)}, later | {"users": fixed(far)}]).result
        needed = [each["needed"] for each in result["plan"].get("reason", {}).get("shortfalls", ())]
        return "refusal" in result, [period.get("copies") for period in result["plan"]["periods"]], needed

    assert resized(7, 18) == (False, [7, None], [18])
    assert resized(7, 19) == resized(11, 18) == (True, [7, None], [18])
    assert resized(7, 12) == (False, [7, None], [12])
    assert resized(7, 9) == (False, [7, 9], [])


@pytest.mark.parametrize("dry_run", [True, False])
def test_a_topology_change_reports_the_slices_that_it_heals(one_degraded, dry_run):
    harness = one_degraded
    topology = edits.resize_node(harness.topology(), "x", {"cpu": 10})
    report = harness.result(harness.operator.set_topology(topology, dry_run=dry_run)).result
    assert [(change["id"], change["outcome"]) for change in report["affected"]] == [("owed", "healed")]
    assert harness.plan("owed").status == ("degraded" if dry_run else "accepted")


def test_a_repair_under_way_is_no_impact_on_the_background(make_harness):
    harness = make_harness({"a": 10, "b": 10})
    harness.submit("s", **cores(8))
    harness.operator.set_topology(edits.resize_node(harness.topology(), "a", {"cpu": 4}))
    harness.sweep()
    assert not [event for event in harness.events() if event.type.startswith("resource.")]
