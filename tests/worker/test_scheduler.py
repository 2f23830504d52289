"""Lanes, turns among tenants, and batches in steps."""

import time

import pytest

from slicewright.model.errors import SlicewrightError
from slicewright.planning.admission import batch as planning
from slicewright.planning.admission.batch import decide_batch
from slicewright.planning.options import Options
from slicewright.store import presence
from slicewright.store.telemetry import TelemetryStore
from slicewright_worker.backlog import StoredBacklog
from slicewright_worker.jobs import batch, requests
from tests.harness import cores, hosts, request
from tests.servers import eventually


@pytest.fixture
def short_steps(monkeypatch):
    monkeypatch.setattr(batch, "_LONGEST_STEP_SECONDS", 0)


def decided(harness):
    return [event.slice for event in harness.events() if event.type in ("slice.accepted", "slice.rejected")]


def many(count, prefix="b", size=1):
    return [request(f"{prefix}{number}", **cores(size)) for number in range(count)]


def step(harness):
    harness.scheduler.run(harness.queue.claim())


def test_tenants_take_turns_and_priority_orders_each_round(make_harness):
    harness = make_harness({"n": 99})
    for number in range(4):
        harness.post(f"flood{number}", "flood", **cores(1, priority=5 + number))
    harness.post("low", "quiet", **cores(1))
    harness.post("high", "urgent", **cores(1, priority=100))
    harness.work()
    assert decided(harness) == ["high", "flood3", "low", "flood2", "flood1", "flood0"]


def test_a_full_queue_turns_away_only_the_tenant_that_filled_it(make_harness):
    harness = make_harness({"n": 9}, max_queue_depth=2)
    for name in "ab":
        harness.post(name, "flood", **cores(1))
    with pytest.raises(SlicewrightError, match="waiting"):
        harness.post("c", "flood", **cores(1))
    harness.post("d", "quiet", **cores(1))


def test_requests_and_other_tenants_batches_come_between_the_steps_of_a_batch(make_harness, short_steps):
    harness = make_harness({"n": 99})
    harness.post_batch(many(3, "a"), "one")
    harness.post_batch(many(2, "b"), "two")
    step(harness)
    harness.submit("single", **cores(1))
    assert decided(harness) == ["a0", "single", "b0", "a1", "b1", "a2"]


def test_a_stream_of_requests_does_not_starve_a_batch(make_harness):
    harness = make_harness({"n": 99})
    harness.post_batch(many(1))
    for number in range(30):
        harness.post(f"s{number}", **cores(1))
    harness.work()
    assert decided(harness).index("b0") == 19


@pytest.mark.parametrize(("processes", "taken"), [(1, 1), (2, 1), (3, 2)])
@pytest.mark.parametrize("slow", [False, True])
def test_long_jobs_never_hold_every_process(make_harness, processes, taken, slow):
    harness = make_harness({"n": 99})
    presence.leave(harness.database, "harness")
    presence.announce(harness.database, f"worker/{processes}")
    harness.queue.note_slow("slow")
    for tenant in "abc":
        harness.post(tenant, "slow", **cores(1)) if slow else harness.post_batch(many(1, tenant), tenant)
    assert sum(harness.queue.claim() is not None for _ in range(3)) == taken
    harness.post("single", "other", **cores(1))
    assert harness.queue.claim().job.slices == ("single",)


@pytest.mark.parametrize(("owner", "work", "slow"), [(StoredBacklog, "update", 0), (requests, "decide", 1)])
def test_a_tenant_is_slow_only_by_its_own_work(make_harness, monkeypatch, owner, work, slow):
    harness, seconds, real = make_harness({"n": 4}), [], getattr(owner, work)
    monkeypatch.setattr(time, "thread_time", lambda: sum(seconds))
    monkeypatch.setattr(owner, work, lambda *given: seconds.append(1) or real(*given))
    harness.post("s", "t", **cores(1))
    while harness.scheduler.drain():
        pass
    assert (harness.plan("s").status, harness.database.run("live", "EXISTS", "slow:t")) == ("accepted", slow)


def test_counter_offers_are_searched_for_in_the_bulk_lane(make_harness):
    harness = make_harness({"n": 4})
    harness.slices.submit(harness.slices.read({"id": "large", **cores(9)}), counter_offers=True)
    harness.submit("small", **cores(1))
    assert decided(harness) == ["small", "large"]
    assert harness.plan("large").reason.counter_offers[0].users.count == 3


@pytest.mark.parametrize("strategy", ["sequential", "joint"])
@pytest.mark.parametrize("order", ["arrival", "income", "greedy"])
def test_a_batch_in_steps_decides_as_plan_does(make_harness, short_steps, monkeypatch, strategy, order):
    monkeypatch.setattr(batch, "_COMMIT_SIZE", 2)
    harness = make_harness({"x": 7, "y": 5})
    sizes = [(4, 100, 0), (3, 300, 0), (5, 301, 0), (1, 50, 1), (6, 302, 0), (2, 40, 0)]
    requests = [request(f"r{n}", **cores(size, income=pay, priority=rank)) for n, (size, pay, rank) in enumerate(sizes)]
    expected = decide_batch(harness.view.current()[0], requests, Options(), strategy, order, counter_offers=True)
    job = harness.post_batch(requests, strategy=strategy, order=order, counter_offers=True)
    harness.work()
    for plan in expected.plans:
        assert (hosts(harness.plan(plan.id)), harness.plan(plan.id).reason) == (hosts(plan), plan.reason)
    assert harness.queue.state(job).result | {"solve_seconds": 0} == expected.summary.document() | {"solve_seconds": 0}


def test_each_search_for_offers_is_a_step_of_its_own(make_harness):
    harness = make_harness({"n": 4})
    harness.post_batch([*many(3, size=9), request("fits", **cores(1))], counter_offers=True)
    step(harness)
    assert decided(harness) == ["fits"]
    step(harness)
    assert decided(harness) == ["fits", "b0"]


def test_only_the_plans_that_lost_their_room_are_made_again(make_harness, monkeypatch):
    harness, improve = make_harness({"x": 1, "y": 1, "z": 1}), batch.improve

    def overtaken(*arguments):
        harness.post("rival", **cores(1))
        harness.other_worker().run(harness.queue.claim())
        monkeypatch.setattr(batch, "improve", None)
        return improve(*arguments)

    monkeypatch.setattr(batch, "improve", overtaken)
    harness.post_batch(many(2), strategy="joint")
    harness.work()
    assert [hosts(harness.plan(name)) for name in ("rival", "b0", "b1")] == [{"x": 1}, {"z": 1}, {"y": 1}]


@pytest.mark.parametrize("strategy", ["sequential", "joint"])
def test_a_request_that_crashes_its_batch_fails_alone(make_harness, monkeypatch, strategy):
    harness, decide = make_harness({"n": 9}, max_attempts=2), planning.decide
    monkeypatch.setattr(planning, "decide", lambda s, r, o: 1 / 0 if r.id == "b1" else decide(s, r, o))
    harness.post_batch(many(4), strategy=strategy)
    harness.work()
    assert [harness.plan(f"b{n}").status for n in range(4)] == ["accepted", "failed", "accepted", "accepted"]


def test_locks_and_leases_from_before_the_clock_stepped_back_do_not_last(make_harness):
    harness = make_harness({"n": 9}, claim_seconds=0.01)
    database, hour = harness.database, 3_600_000
    harness.post("a", **cores(1))
    claim = harness.queue.claim()
    with database.client() as client:  # As a step back of an hour leaves them.
        client.zincrby(database.key("jobs:claimed"), hour, claim.job.id)
        for name in ("sweep", "heard", "fold"):
            client.set(database.key(f"live:{name}"), 1, px=hour)
    assert presence.announce(database, "worker/1")
    assert (presence.workers(database), presence.celery_delivers(database)) == (1, False)
    assert TelemetryStore(database).take_turn(1)
    assert eventually(harness.queue.claim, 5).job == claim.job
