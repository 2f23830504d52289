"""A slice's life, on real Redis with a movable clock."""

import pytest

from slicewright.model import edits
from slicewright.model.errors import ConflictError, NotFoundError
from slicewright.model.replies import ChangeReport
from slicewright.store.events import EventLog
from slicewright.store.ledger import read_counters
from tests.service.plant import cores, hosts, request


def fixed(count):
    return {"distribution": "fixed", "count": count}


def outcomes(state):
    return [(change.id, change.outcome) for change in ChangeReport(**state.result).affected]


def test_a_slice_is_accepted_activated_and_released_to_exactly_zero(plant):
    plan = plant.submit("a")
    assert (plan.status, plan.active, plan.copies, plan.cost) == ("accepted", True, 7, pytest.approx(124.77))
    assert plant.desk.release("a").status == plant.desk.release("a").status == "released"
    assert plant.story("a") == ["submitted", "accepted", "activated", "released"]
    assert plant.ledger() == {}
    assert read_counters(plant.database)["booked\tcost"] == 0


def test_a_repeated_request_books_once_however_it_is_spelled(plant):
    plant.submit("a")
    ledger = plant.ledger()
    plant.submit("a", success_probability="99%", priority=0)
    assert plant.ledger() == ledger
    with pytest.raises(ConflictError):
        plant.post("a", income=901)


def test_the_first_request_is_still_a_repeat_after_a_resize_or_release(plant):
    plant.submit("a")
    plant.resize("a", users=fixed(100))
    plant.desk.release("a")
    assert plant.submit("a").status == "released"


def test_a_request_released_while_it_waits_is_never_booked(plant):
    plant.post("a")
    plant.desk.release("a")
    plant.work()
    assert plant.story("a") == ["submitted", "released"]
    assert plant.queue.backlog().depth == 0


def test_waiting_requests_are_served_by_priority_then_arrival(make_plant):
    plant = make_plant({"n": 3})
    for name, priority in (("low", -1), ("first", 0), ("second", 0), ("third", 0), ("urgent", 5)):
        plant.post(name, **cores(1, priority=priority))
    plant.work()
    decided = [(e.slice, e.plan.status) for e in plant.events() if e.type in ("slice.accepted", "slice.rejected")]
    assert decided == [
        ("urgent", "accepted"),
        ("first", "accepted"),
        ("second", "accepted"),
        ("third", "rejected"),
        ("low", "rejected"),
    ]


def test_bookings_share_capacity_only_when_they_do_not_overlap(make_plant):
    plant = make_plant({"n": 4})
    one, two, three = plant.at(1), plant.at(2), plant.at(3)
    assert plant.submit("early", **cores(4, start=one, end=two)).status == "accepted"
    assert plant.submit("late", **cores(4, start=two, end=three)).status == "accepted"
    assert plant.submit("before", **cores(4, end=one)).status == "accepted"
    assert plant.submit("lasting", **cores(1)).reason.code == "no_capacity"


def test_activation_and_expiry_happen_even_if_both_fell_while_the_service_was_down(make_plant):
    plant = make_plant({"n": 4})
    assert plant.submit("a", **cores(4, start=plant.at(1), end=plant.at(2))).active is False
    plant.wait(5)
    plant.sweep()
    assert plant.story("a") == ["submitted", "accepted", "activated", "expired"]
    assert plant.ledger() == {}


def test_each_period_is_activated_in_turn_and_a_gap_deactivates(make_plant):
    plant = make_plant({"n": 4})
    times = [plant.at(hours) for hours in range(6)]
    periods = [{"start": times[a], "end": times[b], "users": fixed(n)} for a, b, n in ((1, 2, 4), (2, 3, 1), (4, 5, 2))]
    assert [period.copies for period in plant.submit("a", **cores(1, periods=periods)).periods] == [4, 1, 2]
    active = []
    for _ in range(5):
        plant.wait(1)
        plant.sweep()
        active.append(plant.plan("a").active)
    assert active == [True, True, False, True, False]
    assert plant.story("a")[2:] == ["activated", "activated", "deactivated", "activated", "expired"]
    assert [event.period for event in plant.events() if event.type == "slice.activated"] == [0, 1, 2]


def test_periods_are_admitted_all_or_none(make_plant):
    plant = make_plant({"n": 4})
    times = [plant.at(hours) for hours in (1, 2, 3)]
    periods = [{"start": times[n], "end": times[n + 1], "users": fixed(users)} for n, users in enumerate((1, 5))]
    assert plant.submit("a", **cores(1, periods=periods)).status == "rejected"
    assert plant.ledger() == {}


def test_a_resize_counts_the_slices_own_booking_as_available(make_plant):
    plant = make_plant({"n": 4})
    plant.submit("a", **cores(3))
    plant.resize("a", users=fixed(4))
    assert hosts(plant.plan("a")) == {"n": 4}
    assert plant.story("a") == ["submitted", "accepted", "activated", "resized"]


def test_a_refused_resize_leaves_the_slice_exactly_as_it_was(make_plant):
    plant = make_plant({"n": 4})
    plant.submit("a", **cores(3))
    before = plant.desk.find("a"), plant.ledger()
    assert plant.resize("a", users=fixed(5)).result["refusal"]["code"] == "no_capacity"
    assert (plant.desk.find("a"), plant.ledger()) == before


def test_a_resize_that_overtook_an_earlier_one_is_not_undone_by_it(make_plant):
    plant = make_plant({"n": 9})
    plant.submit("a", **cores(1))
    earlier = plant.desk.resize(request("a", **cores(2)))
    plant.desk.resize(request("a", **cores(3)))
    slow = plant.queue.claim()
    plant.work()
    plant.runner.run(slow)
    assert hosts(plant.plan("a")) == {"n": 3}
    assert plant.queue.state(earlier.id).code == "superseded"


def test_only_a_live_slice_can_be_resized(plant):
    plant.submit("a")
    job = plant.desk.resize(request("a", income=950))
    plant.desk.release("a")
    assert plant.result(job).code == "not_live"
    with pytest.raises(ConflictError):
        plant.resize("a", income=950)


def test_draining_moves_the_slices_on_the_node_and_no_other(make_plant):
    plant = make_plant({"cheap": 2, "other": 2, "spare": 2})
    plant.submit("a", **cores(2))
    untouched = plant.submit("b", **cores(2))
    drained = edits.drain(plant.topology(), ["cheap"])
    assert outcomes(plant.result(plant.desk.set_topology(drained, dry_run=True))) == [("a", "moved")]
    assert (hosts(plant.plan("a")), plant.topology().nodes[0].drained) == ({"cheap": 2}, False)
    assert outcomes(plant.result(plant.desk.set_topology(drained))) == [("a", "moved")]
    assert (hosts(plant.plan("a")), plant.plan("b")) == ({"spare": 2}, untouched)


def test_the_higher_priority_is_repaired_first_and_the_other_heals_when_room_appears(make_plant):
    plant = make_plant({"gone": 4, "spare": 4})
    plant.submit("low", **cores(2))
    plant.submit("high", **cores(2, priority=3))
    plant.submit("bystander", **cores(2, priority=-9))
    report = plant.result(plant.desk.set_topology(edits.remove(plant.topology(), ["gone"])))
    assert outcomes(report) == [("high", "moved"), ("low", "degraded")]
    assert plant.plan("bystander").status == "accepted"

    plant.post("newcomer", **cores(2, priority=100))
    plant.desk.release("bystander")
    plant.work()
    assert plant.story("low")[3:] == ["degraded", "healed", "activated"]
    assert plant.plan("newcomer").status == "rejected"


def test_a_shrunk_node_sheds_only_what_no_longer_fits(make_plant):
    plant = make_plant({"n": 3})
    for name in "abc":
        plant.submit(name, **cores(1))
    report = plant.result(plant.desk.set_topology(edits.resize_node(plant.topology(), "n", {"cpu": 2})))
    assert outcomes(report) == [("c", "degraded")]


def test_a_degraded_slice_still_expires(make_plant):
    plant = make_plant({"n": 3})
    plant.submit("a", **cores(1, end=plant.at(1)))
    plant.result(plant.desk.set_topology(edits.drain(plant.topology(), ["n"])))
    plant.wait(2)
    plant.sweep()
    assert plant.story("a")[3:] == ["degraded", "expired"]


def test_a_grown_reserve_is_announced_evicts_nobody_and_is_relieved(make_plant):
    plant = make_plant({"busy": 10, "spare": 10}, estimator="gaussian")
    plant.submit("small", **cores(1))
    plant.submit("large", **cores(5))
    plant.feed(7, node="busy", resource="cpu")
    plant.sweep()
    plant.sweep()
    (impacted,) = [event for event in plant.events() if event.type == "resource.impacted"]
    assert (impacted.resource, impacted.slices) == ({"node": "busy", "resource": "cpu"}, ("large", "small"))
    assert impacted.impact_probability > 0.1
    assert hosts(plant.plan("large")) == {"busy": 5}

    assert outcomes(plant.result(plant.desk.relieve(dry_run=True))) == [("large", "moved")]
    assert hosts(plant.plan("large")) == {"busy": 5}
    assert plant.result(plant.desk.relieve()).result["still_impacted"] == []
    plant.sweep()
    assert plant.events()[-1].type == "resource.cleared"


def test_a_joint_batch_is_booked_in_one_commit_and_earns_the_most(make_plant):
    plant = make_plant({"n": 4})
    requests = [request("big", **cores(3)), request("a", **cores(2)), request("b", **cores(2))]
    plant.desk.submit(requests, kind="batch", strategy="joint")
    plant.work()
    assert [plant.plan(name).status for name in ("big", "a", "b")] == ["rejected", "accepted", "accepted"]
    assert plant.plan("big").reason.code == "not_selected"
    assert plant.view.current()[1].revision == 1


def test_retention_forgets_finished_slices_and_old_events_but_never_live_slices(make_plant):
    plant = make_plant({"n": 4}, slice_retention_hours=2, event_retention_hours=2)
    plant.submit("live", **cores(1))
    plant.submit("rejected", **cores(9))
    plant.wait(1)
    plant.sweep()
    assert plant.plan("rejected").status == "rejected"
    plant.submit("recent", **cores(9))
    plant.wait(1.5)
    plant.sweep()
    with pytest.raises(NotFoundError):
        plant.plan("rejected")
    assert plant.plan("live").status == "accepted"
    assert {event.slice for event in plant.events()} == {"recent"}
    assert EventLog(plant.database).after(0).missed
