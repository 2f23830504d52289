"""Interleavings of workers, each forced by running the rival in the middle of a solve."""

import time

import pytest

from slicewright.model import edits
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.store.ledger import read_counters
from slicewright_worker import admissions, keeper, work
from tests.servers import eventually
from tests.service.plant import cores, hosts


@pytest.fixture
def meanwhile(monkeypatch):
    """Runs each of `actions` after one solve for the slice `name`, before its commit. Returns those solves."""

    def arrange(name, *actions):
        decide, left, solves = admissions.decide, list(actions), []

        def interrupted(snapshot, request, options):
            plan = decide(snapshot, request, options)
            if request.id == name:
                solves.append(plan)
                if left:
                    left.pop(0)()
            return plan

        monkeypatch.setattr(admissions, "decide", interrupted)
        return solves

    return arrange


def rival(plant, name, amount):
    def book():
        plant.post(name, **cores(amount))
        plant.colleague().run(plant.queue.claim())

    return book


def test_a_plan_that_still_fits_after_a_conflict_is_not_solved_again(make_plant, meanwhile):
    plant = make_plant({"n": 4})
    solves = meanwhile("a", rival(plant, "b", 2))
    assert plant.submit("a", **cores(2)).status == "accepted"
    assert len(solves) == read_counters(plant.database)["conflicts\trechecked"] == 1


def test_the_loser_of_the_last_room_is_placed_elsewhere(make_plant, meanwhile):
    plant = make_plant({"cheap": 4, "dear": 4})
    meanwhile("a", rival(plant, "b", 4))
    assert hosts(plant.submit("a", **cores(4))) == {"dear": 4}


def test_a_reserve_that_grew_during_the_solve_is_respected(make_plant, meanwhile):
    plant = make_plant({"n": 10})
    meanwhile("a", lambda: plant.feed(8, node="n", resource="cpu"))
    assert plant.submit("a", **cores(4)).reason.code == "background_protection"


def test_a_node_removed_during_the_solve_is_not_booked(make_plant, meanwhile):
    plant = make_plant({"cheap": 4, "dear": 4})
    meanwhile("a", lambda: plant.desk.set_topology(edits.remove(plant.topology(), ["cheap"])))
    assert hosts(plant.submit("a", **cores(4))) == {"dear": 4}


def test_a_slice_released_during_its_solve_is_not_booked(make_plant, meanwhile):
    plant = make_plant({"n": 4})
    meanwhile("a", lambda: plant.desk.release("a"))
    assert plant.submit("a", **cores(4)).status == "released"
    assert plant.ledger() == {}


def test_a_request_that_keeps_losing_holds_the_others_back(make_plant, meanwhile, monkeypatch):
    plant = make_plant({f"n{rank}": 1 for rank in range(5)})

    def held_back():
        def give_up(_):
            raise UnavailableError("told to wait")

        with monkeypatch.context() as patch, pytest.raises(UnavailableError):
            patch.setattr(work, "time", type("Time", (), {"sleep": staticmethod(give_up)}))
            rival(plant, "third", 1)()

    meanwhile("unlucky", rival(plant, "first", 1), rival(plant, "second", 1), held_back)
    assert hosts(plant.submit("unlucky", **cores(1))) == {"n2": 1}
    assert hosts(plant.plan("third")) == {"n3": 1}


def test_a_worker_whose_claim_has_passed_on_writes_nothing(make_plant):
    plant = make_plant({"n": 4}, claim_seconds=0.05)
    plant.post("a", **cores(1))
    stale = plant.queue.claim()
    fresh = eventually(plant.queue.claim)
    plant.runner.run(stale)
    assert plant.story("a") == ["submitted"]
    plant.runner.run(fresh)
    assert plant.story("a") == ["submitted", "accepted", "activated"]


def test_a_long_solve_keeps_its_claim(make_plant, meanwhile):
    plant, stolen = make_plant({"n": 4}, claim_seconds=1), []
    meanwhile("a", lambda: (time.sleep(2), stolen.append(plant.queue.claim())))
    assert plant.submit("a", **cores(1)).status == "accepted"
    assert stolen == [None]


def test_a_stuck_job_ends_its_process(make_plant, monkeypatch):
    plant, exits = make_plant({"n": 4}), []
    monkeypatch.setattr(keeper.os, "_exit", exits.append)
    plant.post("a", **cores(1))
    with keeper.ClaimKeeper(plant.queue, interval=0.02, patience=0.05).holding(plant.queue.claim()):
        assert eventually(lambda: exits)
    time.sleep(0.1)  # Let the keeper's last turn end while os._exit is still patched.


def test_a_request_that_always_raises_fails_with_a_reason_and_blocks_no_other(make_plant, meanwhile):
    plant = make_plant({"n": 4}, max_attempts=3)
    solves = meanwhile("poison", *[lambda: 1 / 0] * 9)
    plant.post("poison", **cores(1))
    assert plant.submit("next", **cores(1)).status == "accepted"
    assert (plant.plan("poison").status, plant.plan("poison").reason.code) == ("failed", "internal_error")
    assert len(solves) == 3


def test_an_outage_is_not_held_against_the_request(make_plant, meanwhile):
    def outage():
        raise UnavailableError("Redis is away")

    plant = make_plant({"n": 4}, max_attempts=2)
    meanwhile("a", *[outage] * 5)
    plant.post("a", **cores(1))
    for _ in range(5):
        with pytest.raises(UnavailableError):
            plant.work()
    plant.work()
    assert plant.plan("a").status == "accepted"


def test_a_view_that_fell_behind_the_kept_changes_reloads(make_plant):
    plant = make_plant({"n": 4})
    plant.submit("a", **cores(1))
    plant.view.current()
    rival(plant, "b", 1)()
    rival(plant, "c", 1)()
    with plant.database.client() as client:
        client.xtrim(plant.database.key("ledger:changes"), 1, approximate=False)
    assert plant.submit("d", **cores(2)).status == "rejected"


def test_a_full_queue_refuses_new_work_but_not_a_repeat(make_plant):
    plant = make_plant({"n": 4}, max_queue_depth=1)
    plant.post("a", **cores(1))
    plant.post("a", **cores(1))
    with pytest.raises(SlicewrightError) as refusal:
        plant.post("b", **cores(1))
    assert (refusal.value.status, plant.story("b")) == (429, [])
