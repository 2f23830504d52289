"""A slice's life, on real Redis with a movable clock."""

import pytest

from slicewright.model import edits
from slicewright.model.errors import ConflictError, NotFoundError
from slicewright.model.replies import ChangeReport
from slicewright.store.events import EventLog
from slicewright.store.ledger import read_counters
from tests.harness import cores, fixed, hosts, request


def outcomes(state):
    return [(change.id, change.outcome) for change in ChangeReport(**state.result).affected]


def test_a_slice_is_accepted_activated_and_released_to_exactly_zero(harness):
    plan = harness.submit("a")
    assert (plan.status, plan.active, plan.copies, plan.cost) == ("accepted", True, 7, pytest.approx(124.77))
    assert harness.slices.release("a").plan.status == harness.slices.release("a").plan.status == "released"
    assert harness.story("a") == ["submitted", "accepted", "activated", "released"]
    assert harness.ledger() == {}
    assert read_counters(harness.database)["booked\tcost"] == 0


def test_a_repeated_request_books_once_however_it_is_spelled(harness):
    harness.submit("a")
    ledger = harness.ledger()
    harness.submit("a", success_probability="99%", priority=0)
    assert harness.ledger() == ledger
    with pytest.raises(ConflictError):
        harness.post("a", income=901)


def test_the_first_request_is_still_a_repeat_after_a_resize_or_release(harness):
    harness.submit("a")
    harness.resize("a", users=fixed(100))
    harness.slices.release("a")
    assert harness.submit("a").status == "released"


def test_a_request_released_while_it_waits_is_never_booked(harness):
    harness.post("a")
    harness.slices.release("a")
    harness.work()
    assert harness.story("a") == ["submitted", "released"]
    assert harness.queue.backlog().depth == 0


def test_waiting_requests_are_served_by_priority_then_arrival(make_harness):
    harness = make_harness({"n": 3})
    for name, priority in (("low", -1), ("first", 0), ("second", 0), ("third", 0), ("urgent", 5)):
        harness.post(name, **cores(1, priority=priority))
    harness.work()
    decided = [(e.slice, e.plan.status) for e in harness.events() if e.type in ("slice.accepted", "slice.rejected")]
    assert decided == [
        ("urgent", "accepted"),
        ("first", "accepted"),
        ("second", "accepted"),
        ("third", "rejected"),
        ("low", "rejected"),
    ]


def test_bookings_share_capacity_only_when_they_do_not_overlap(make_harness):
    harness = make_harness({"n": 4})
    one, two, three = harness.at(1), harness.at(2), harness.at(3)
    assert harness.submit("early", **cores(4, start=one, end=two)).status == "accepted"
    assert harness.submit("late", **cores(4, start=two, end=three)).status == "accepted"
    assert harness.submit("before", **cores(4, end=one)).status == "accepted"
    assert harness.submit("lasting", **cores(1)).reason.code == "no_capacity"


def test_activation_and_expiry_happen_even_if_both_fell_while_the_service_was_down(make_harness):
    harness = make_harness({"n": 4})
    assert harness.submit("a", **cores(4, start=harness.at(1), end=harness.at(2))).active is False
    harness.wait(5)
    harness.sweep()
    assert harness.story("a") == ["submitted", "accepted", "activated", "expired"]
    assert harness.ledger() == {}


def test_each_period_is_activated_in_turn_and_a_gap_deactivates(make_harness):
    harness = make_harness({"n": 4})
    times = [harness.at(hours) for hours in range(6)]
    periods = [{"start": times[a], "end": times[b], "users": fixed(n)} for a, b, n in ((1, 2, 4), (2, 3, 1), (4, 5, 2))]
    assert [period.copies for period in harness.submit("a", **cores(1, periods=periods)).periods] == [4, 1, 2]
    active = []
    for _ in range(5):
        harness.wait(1)
        harness.sweep()
        active.append(harness.plan("a").active)
    assert active == [True, True, False, True, False]
    assert harness.story("a")[2:] == ["activated", "activated", "deactivated", "activated", "expired"]
    assert [event.period for event in harness.events() if event.type == "slice.activated"] == [0, 1, 2]


def test_periods_are_admitted_all_or_none(make_harness):
    harness = make_harness({"n": 4})
    times = [harness.at(hours) for hours in (1, 2, 3)]
    periods = [{"start": times[n], "end": times[n + 1], "users": fixed(users)} for n, users in enumerate((1, 5))]
    assert harness.submit("a", **cores(1, periods=periods)).status == "rejected"
    assert harness.ledger() == {}


def test_a_resize_counts_the_slices_own_booking_as_available(make_harness):
    harness = make_harness({"n": 4})
    harness.submit("a", **cores(3))
    harness.resize("a", users=fixed(4))
    assert hosts(harness.plan("a")) == {"n": 4}
    assert harness.story("a") == ["submitted", "accepted", "activated", "resized"]


def test_a_refused_resize_leaves_the_slice_exactly_as_it_was(make_harness):
    harness = make_harness({"n": 4})
    harness.submit("a", **cores(3))
    before = harness.slices.find("a"), harness.ledger()
    assert harness.resize("a", users=fixed(5)).result["refusal"]["code"] == "no_capacity"
    assert (harness.slices.find("a"), harness.ledger()) == before


def test_a_resize_that_overtook_an_earlier_one_is_not_undone_by_it(make_harness):
    harness = make_harness({"n": 9})
    harness.submit("a", **cores(1))
    earlier = harness.slices.resize("a", cores(2))
    harness.slices.resize("a", cores(3))
    slow = harness.queue.claim()
    harness.work()
    harness.scheduler.run(slow)
    assert hosts(harness.plan("a")) == {"n": 3}
    assert harness.queue.state(earlier.id).code == "superseded"


def test_only_a_live_slice_can_be_resized(harness):
    harness.submit("a")
    job = harness.slices.resize("a", {"income": 950})
    harness.slices.release("a")
    assert harness.result(job).code == "not_live"
    with pytest.raises(ConflictError):
        harness.resize("a", income=950)


def test_draining_moves_the_slices_on_the_node_and_no_other(make_harness):
    harness = make_harness({"cheap": 2, "other": 2, "spare": 2})
    harness.submit("a", **cores(2))
    untouched = harness.submit("b", **cores(2))
    drained = edits.drain(harness.topology(), ["cheap"])
    assert outcomes(harness.result(harness.operator.set_topology(drained, dry_run=True))) == [("a", "moved")]
    assert (hosts(harness.plan("a")), harness.topology().nodes[0].drained) == ({"cheap": 2}, False)
    assert outcomes(harness.result(harness.operator.set_topology(drained))) == [("a", "moved")]
    assert (hosts(harness.plan("a")), harness.plan("b")) == ({"spare": 2}, untouched)


def test_the_higher_priority_is_repaired_first_and_the_other_heals_when_room_appears(make_harness):
    harness = make_harness({"gone": 4, "spare": 4})
    harness.submit("low", **cores(2))
    harness.submit("high", **cores(2, priority=3))
    harness.submit("bystander", **cores(2, priority=-9))
    report = harness.result(harness.operator.set_topology(edits.remove(harness.topology(), ["gone"])))
    assert outcomes(report) == [("high", "moved"), ("low", "degraded")]
    assert harness.plan("bystander").status == "accepted"

    harness.post("newcomer", **cores(2, priority=100))
    harness.slices.release("bystander")
    harness.work()
    assert harness.story("low")[3:] == ["degraded", "healed", "activated"]
    assert harness.plan("newcomer").status == "rejected"


def test_a_shrunk_node_sheds_only_what_no_longer_fits(make_harness):
    harness = make_harness({"n": 3})
    for name in "abc":
        harness.submit(name, **cores(1))
    report = harness.result(harness.operator.set_topology(edits.resize_node(harness.topology(), "n", {"cpu": 2})))
    assert outcomes(report) == [("c", "degraded")]


def test_a_degraded_slice_still_expires(make_harness):
    harness = make_harness({"n": 3})
    harness.submit("a", **cores(1, end=harness.at(1)))
    harness.result(harness.operator.set_topology(edits.drain(harness.topology(), ["n"])))
    harness.wait(2)
    harness.sweep()
    assert harness.story("a")[3:] == ["degraded", "expired"]


def test_a_grown_reserve_is_announced_evicts_nobody_and_is_relieved(make_harness):
    harness = make_harness({"busy": 10, "spare": 10}, estimator="gaussian")
    harness.submit("small", **cores(1))
    harness.submit("large", **cores(5))
    harness.feed(7, node="busy", resource="cpu")
    harness.sweep()
    harness.sweep()
    (impacted,) = [event for event in harness.events() if event.type == "resource.impacted"]
    assert (impacted.resource, impacted.slices) == ({"node": "busy", "resource": "cpu"}, ("large", "small"))
    assert impacted.impact_probability > 0.1
    assert hosts(harness.plan("large")) == {"busy": 5}

    assert outcomes(harness.result(harness.operator.relieve(dry_run=True))) == [("large", "moved")]
    assert hosts(harness.plan("large")) == {"busy": 5}
    assert harness.result(harness.operator.relieve()).result["still_impacted"] == []
    harness.sweep()
    assert harness.events()[-1].type == "resource.cleared"


def test_a_joint_batch_is_booked_in_one_commit_and_earns_the_most(make_harness):
    harness = make_harness({"n": 4})
    requests = [request("big", **cores(3)), request("a", **cores(2)), request("b", **cores(2))]
    harness.post_batch(requests, strategy="joint")
    harness.work()
    assert [harness.plan(name).status for name in ("big", "a", "b")] == ["rejected", "accepted", "accepted"]
    assert harness.plan("big").reason.code == "not_selected"
    assert harness.view.current()[1].revision == 1


def test_retention_forgets_finished_slices_and_old_events_but_never_live_slices(make_harness):
    harness = make_harness({"n": 4}, slice_retention_hours=2, event_retention_hours=2)
    harness.submit("live", **cores(1))
    harness.submit("rejected", **cores(9))
    harness.wait(1)
    harness.sweep()
    assert harness.plan("rejected").status == "rejected"
    harness.submit("recent", **cores(9))
    harness.wait(1.5)
    harness.sweep()
    with pytest.raises(NotFoundError):
        harness.plan("rejected")
    assert harness.plan("live").status == "accepted"
    assert {event.slice for event in harness.events()} == {"recent"}
    assert EventLog(harness.database).after(0).missed
