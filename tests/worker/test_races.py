"""Interleavings of workers, each forced by running the rival in the middle of a solve."""

import time
from types import SimpleNamespace

import pytest

from slicewright.model import edits
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.store.ledger import read_counters
from slicewright_worker import cycle, lease
from slicewright_worker.jobs import requests
from tests.harness import cores, hosts
from tests.servers import eventually


@pytest.fixture
def meanwhile(monkeypatch):
    """Runs each of `actions` after one solve for the slice `name`, before its commit. Returns those solves."""

    def arrange(name, *actions):
        decide, left, solves = requests.decide, list(actions), []

        def interrupted(snapshot, request, options):
            plan = decide(snapshot, request, options)
            if request.id == name:
                solves.append(plan)
                if left:
                    left.pop(0)()
            return plan

        monkeypatch.setattr(requests, "decide", interrupted)
        return solves

    return arrange


def rival(harness, name, amount):
    def book():
        harness.post(name, **cores(amount))
        harness.other_worker().run(harness.queue.claim())

    return book


def test_a_plan_that_still_fits_after_a_conflict_is_not_solved_again(make_harness, meanwhile):
    harness = make_harness({"n": 4})
    solves = meanwhile("a", rival(harness, "b", 2))
    assert harness.submit("a", **cores(2)).status == "accepted"
    assert len(solves) == read_counters(harness.database)["conflicts\trechecked"] == 1


def test_the_loser_of_the_last_room_is_placed_elsewhere(make_harness, meanwhile):
    harness = make_harness({"cheap": 4, "dear": 4})
    meanwhile("a", rival(harness, "b", 4))
    assert hosts(harness.submit("a", **cores(4))) == {"dear": 4}


def test_a_reserve_that_grew_during_the_solve_is_respected(make_harness, meanwhile):
    harness = make_harness({"n": 10})
    meanwhile("a", lambda: harness.feed(8, node="n", resource="cpu"))
    assert harness.submit("a", **cores(4)).reason.code == "background_protection"


def test_a_node_removed_during_the_solve_is_not_booked(make_harness, meanwhile):
    harness = make_harness({"cheap": 4, "dear": 4})
    meanwhile("a", lambda: harness.operator.set_topology(edits.remove(harness.topology(), ["cheap"])))
    assert hosts(harness.submit("a", **cores(4))) == {"dear": 4}


def test_a_slice_released_during_its_solve_is_not_booked(make_harness, meanwhile):
    harness = make_harness({"n": 4})
    meanwhile("a", lambda: harness.slices.release("a"))
    assert harness.submit("a", **cores(4)).status == "released"
    assert harness.ledger() == {}


def test_a_request_that_keeps_losing_holds_the_others_back(make_harness, meanwhile, monkeypatch):
    harness = make_harness({f"n{rank}": 1 for rank in range(5)})

    def held_back():
        def give_up(_):
            raise UnavailableError("told to wait")

        with monkeypatch.context() as patch, pytest.raises(UnavailableError):
            patch.setattr(cycle, "time", SimpleNamespace(sleep=give_up, thread_time=time.thread_time))
            rival(harness, "third", 1)()

    meanwhile("unlucky", rival(harness, "first", 1), rival(harness, "second", 1), held_back)
    assert hosts(harness.submit("unlucky", **cores(1))) == {"n2": 1}
    assert hosts(harness.plan("third")) == {"n3": 1}


def test_a_worker_whose_claim_has_passed_on_writes_nothing(make_harness):
    harness = make_harness({"n": 4}, claim_seconds=0.05)
    harness.post("a", **cores(1))
    stale = harness.queue.claim()
    fresh = eventually(harness.queue.claim)
    harness.scheduler.run(stale)
    assert harness.story("a") == ["submitted"]
    harness.scheduler.run(fresh)
    assert harness.story("a") == ["submitted", "accepted", "activated"]


def test_a_long_solve_keeps_its_claim(make_harness, meanwhile):
    harness, stolen = make_harness({"n": 4}, claim_seconds=1), []
    meanwhile("a", lambda: (time.sleep(2), stolen.append(harness.queue.claim())))
    assert harness.submit("a", **cores(1)).status == "accepted"
    assert stolen == [None]


def test_a_stuck_job_ends_its_process(make_harness, monkeypatch):
    harness, exits = make_harness({"n": 4}), []
    monkeypatch.setattr(lease.os, "_exit", exits.append)
    harness.post("a", **cores(1))
    with lease.Lease(harness.queue, interval=0.02, patience=0.05).holding(harness.queue.claim()):
        assert eventually(lambda: exits)
    time.sleep(0.1)  # Let the lease's last turn end while os._exit is still patched.


def test_a_request_that_always_raises_fails_with_a_reason_and_blocks_no_other(make_harness, meanwhile):
    harness = make_harness({"n": 4}, max_attempts=3)
    solves = meanwhile("poison", *[lambda: 1 / 0] * 9)
    harness.post("poison", **cores(1))
    assert harness.submit("next", **cores(1)).status == "accepted"
    assert (harness.plan("poison").status, harness.plan("poison").reason.code) == ("failed", "internal_error")
    assert len(solves) == 3


def test_an_outage_is_not_held_against_the_request(make_harness, meanwhile):
    def outage():
        raise UnavailableError("Redis is away")

    harness = make_harness({"n": 4}, max_attempts=2)
    meanwhile("a", *[outage] * 5)
    harness.post("a", **cores(1))
    for _ in range(5):
        with pytest.raises(UnavailableError):
            harness.work()
    harness.work()
    assert harness.plan("a").status == "accepted"


def test_a_view_that_fell_behind_the_kept_changes_reloads(make_harness):
    harness = make_harness({"n": 4})
    harness.submit("a", **cores(1))
    harness.view.current()
    rival(harness, "b", 1)()
    rival(harness, "c", 1)()
    with harness.database.client() as client:
        client.xtrim(harness.database.key("ledger:changes"), 1, approximate=False)
    assert harness.submit("d", **cores(2)).status == "rejected"


def test_a_full_queue_refuses_new_work_but_not_a_repeat(make_harness):
    harness = make_harness({"n": 4}, max_queue_depth=1)
    harness.post("a", **cores(1))
    harness.post("a", **cores(1))
    with pytest.raises(SlicewrightError) as refusal:
        harness.post("b", **cores(1))
    assert (refusal.value.status, harness.story("b")) == (429, [])
