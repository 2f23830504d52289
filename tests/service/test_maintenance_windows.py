"""Maintenance windows, through the service and a worker."""

import random

import pytest

from slicewright.model import edits
from slicewright.model.clock import ticks
from tests.harness import cores, fixed, hosts


@pytest.fixture
def two(make_harness):
    return make_harness({"a": 10, "b": 10})


def close(harness, node, start, end, **how):
    topology = edits.schedule_maintenance(harness.topology(), [node], start=harness.at(start), end=harness.at(end))
    return harness.result(harness.operator.set_topology(topology, **how))


def outcomes(state):
    return {change["id"]: (change["outcome"], change["plan"]["status"]) for change in state.result["affected"]}


def test_only_bookings_that_overlap_keep_off(two):
    close(two, "a", 10, 12)
    assert hosts(two.submit("before", **cores(2, end=two.at(9.9)))) == {"a": 2}
    assert hosts(two.submit("after", **cores(2, start=two.at(12.1)))) == {"a": 2}
    assert hosts(two.submit("across", **cores(2))) == {"b": 2}
    refusal = two.submit("large", **cores(9, start=two.at(11), end=two.at(13))).reason
    assert refusal.code == "no_capacity" and "maintenance" in refusal.message


def test_a_dry_run_tells_who_moves_and_who_cannot(two):
    two.submit("first", **cores(4)), two.submit("second", **cores(6)), two.submit("other", **cores(5))
    expected = {"first": ("moved", "accepted"), "second": ("degraded", "accepted")}
    assert outcomes(close(two, "a", 10, 12, dry_run=True)) == expected
    assert hosts(two.plan("first")) == {"a": 4}
    assert outcomes(close(two, "a", 10, 12)) == expected
    assert hosts(two.plan("first")) == {"b": 4}


@pytest.fixture
def stuck(two):
    two.submit("stuck", **cores(8)), two.submit("other", **cores(10))
    close(two, "a", 10, 12)
    two.sweep()
    return two


def test_a_slice_that_cannot_move_runs_until_the_window_and_again_after_it(stuck):
    plan = stuck.plan("stuck")
    assert (plan.status, plan.active, hosts(plan)) == ("accepted", True, {"a": 8})
    assert plan.must_move_by == stuck.topology().nodes[0].maintenance[0].start
    assert "node a has maintenance" in plan.reason.message
    stuck.wait(10.1), stuck.sweep()
    assert stuck.plan("stuck").status == "degraded" and not stuck.plan("stuck").must_move_by
    stuck.wait(2), stuck.sweep()
    assert hosts(stuck.plan("stuck")) == {"a": 8} and stuck.plan("stuck").reason is None
    assert not stuck.faults()


def test_it_gets_freed_room_before_a_newcomer(stuck):
    stuck.slices.release("other")
    assert stuck.submit("newcomer", **cores(5)).status == "rejected"
    plan = stuck.plan("stuck")
    assert (hosts(plan), plan.reason, plan.must_move_by, plan.active) == ({"b": 8}, None, None, True)
    assert stuck.story("stuck") == ["submitted", "accepted", "activated", "degraded", "healed"]


def test_it_can_give_back_but_not_grow(stuck):
    assert stuck.resize("stuck", users=fixed(9)).result["refusal"]
    assert "refusal" not in stuck.resize("stuck", users=fixed(3)).result
    plan = stuck.plan("stuck")
    assert hosts(plan) == {"a": 3} and plan.must_move_by and plan.reason
    stuck.resize("stuck", end=stuck.at(5))
    assert stuck.plan("stuck").sound and stuck.plan("stuck").reason is None


def test_cancelling_the_window_ends_the_warning(stuck):
    stuck.change(edits.cancel_maintenance, ["a"], start=stuck.at(0), end=stuck.at(20))
    assert stuck.plan("stuck").sound and stuck.plan("stuck").reason is None


def test_only_the_period_that_meets_a_window_is_touched(two):
    two.submit("other", **cores(10, functions=[{**cores(1)["functions"][0], "nodes": ["b"]}]))
    two.submit("weekly", **cores(0, users=None, periods=two.periods((1, 2, 5), (9, 11, 5), (11.5, 13, 5))))
    close(two, "a", 10, 12)
    periods = two.plan("weekly").periods
    assert [(bool(each.placements), each.sound) for each in periods] == [(True, True), (True, False), (False, False)]


@pytest.mark.parametrize("seed", range(2))
def test_nothing_is_booked_in_an_open_window_and_every_overlap_is_told(make_harness, seed):
    harness, draw = make_harness({"a": 10, "b": 10, "c": 6}), random.Random(seed)
    names = []
    for step in range(30):
        start, action = draw.uniform(0.1, 6), draw.choice(["book", "book", "close", "wait", "release"])
        if action == "book":
            names.append(f"s{step}")
            harness.submit(names[-1], **cores(draw.randint(2, 8), end=harness.at(start + 4)))
        elif action == "close":
            close(harness, draw.choice("abc"), start, start + draw.uniform(0.5, 2))
        elif action == "release" and names:
            harness.slices.release(draw.choice(names))
        else:
            harness.wait(start / 3)
        harness.sweep()
        windows = {node.id: node.maintenance or () for node in harness.topology().nodes}
        for plan in (plan for plan in map(harness.plan, names) if plan.status == "accepted"):
            now = harness.database.time
            met = [w.start for n in hosts(plan) for w in windows[n] if w.start < plan.end and ticks(w.end) > now]
            assert plan.must_move_by == min(met, default=None) and bool(plan.reason) == bool(met)
            assert not met or ticks(min(met)) > now
    assert not harness.faults()


def test_a_slice_that_shrinks_goes_on_saying_why_it_cannot_move(make_harness):
    site = make_harness({"a": 10})
    site.submit("s", **cores(4))
    site.change(edits.schedule_maintenance, ["a"], start=site.at(5), end=site.at(6))
    site.resize("s", users=fixed(2))
    assert (site.plan("s").copies, len(site.plan("s").reason.shortfalls)) == (2, 1)
