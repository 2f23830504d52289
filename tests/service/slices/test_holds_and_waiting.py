"""Holds, requests that wait for room, and labels."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from slicewright.model import edits
from slicewright.model.errors import ConflictError, InputError
from slicewright.planning import backlog
from slicewright.planning.admission.decision import Admission
from tests.harness import cores, fixed, request


@pytest.fixture
def site(make_harness):
    harness = make_harness({"a": 10, "b": 10})
    yield harness
    assert not harness.faults()


def test_a_hold_expires_unless_it_is_confirmed(site):
    for name in ("kept", "dropped"):
        assert site.submit(name, **cores(4, hold_seconds=600)).held_until
    assert site.slices.confirm("kept").plan.held_until is None
    site.slices.confirm("kept")
    site.wait(1)
    with pytest.raises(ConflictError, match="expired"):  # Even before the sweep has come by.
        site.slices.confirm("dropped")
    site.sweep()
    assert site.story("kept") == ["submitted", "accepted", "activated", "confirmed"]
    assert site.story("dropped") == ["submitted", "accepted", "activated", "expired"]
    assert site.submit("next", **cores(16)).status == "accepted"


def test_nothing_renews_a_hold(site):
    until = site.submit("s", **cores(4, hold_seconds=600)).held_until
    site.resize("s", users=fixed(12))
    site.change(edits.drain, "a")
    assert (site.plan("s").status, site.plan("s").held_until) == ("degraded", until)
    with pytest.raises(InputError, match="hold_seconds"):
        site.resize("s", hold_seconds=6000)
    site.wait(1)
    site.sweep()
    assert site.plan("s").status == "expired"


def test_a_request_waits_until_there_is_room_or_its_time_is_up(site):
    site.submit("full", **cores(20))
    plan = site.submit("patient", **cores(5, wait_until=site.at(3), hold_seconds=60))
    assert (plan.status, plan.reason.code) == ("pending", "no_capacity")
    site.submit("hasty", **cores(5, wait_until=site.at(1)))
    site.submit("short", **cores(5, wait_until=site.at(3), end=site.at(1)))
    site.wait(2)
    site.sweep()
    site.slices.release("full")
    site.work()
    assert site.story("patient") == ["submitted", "waiting", "accepted", "activated"]
    assert site.plan("patient").held_until.isoformat() > site.at(0)
    for name in ("hasty", "short"):
        assert site.story(name) == ["submitted", "waiting", "rejected"]
        assert site.plan(name).reason.code == "no_capacity"


def test_what_no_room_would_mend_does_not_wait(site):
    assert site.submit("poor", **cores(5, income=1, wait_until=site.at(1))).status == "rejected"
    site.submit("cheap host", **cores(10))
    assert site.submit("thrifty", **cores(1, income=15, wait_until=site.at(1))).status == "pending"


def test_a_hopeless_request_waits_if_the_quota_keeps_it_from_being_placed(site):
    site.tenants.put("t", {"quota": {"slices": 0}})
    assert site.submit("poor", tenant="t", **cores(5, income=1, wait_until=site.at(1))).reason.code == "quota"
    site.tenants.put("t", {})
    site.work()
    assert site.plan("poor").status == "pending"
    site.wait(2)
    site.sweep()
    assert site.plan("poor").status == "rejected"


def test_a_request_waits_for_its_drained_node(site):
    site.change(edits.drain, "b")
    confined = cores(1, wait_until=site.at(1))
    confined["functions"][0]["nodes"] = ["b"]
    assert site.submit("s", **confined).status == "pending"
    site.change(edits.drain, "b", drained=False)
    assert site.plan("s").status == "accepted"


def test_waiting_requests_come_after_degraded_slices_and_before_newcomers(site):
    site.submit("filler", **cores(10, priority=9))
    site.submit("admitted", **cores(4))
    site.change(edits.drain, "b")
    for name, priority in (("early", 0), ("late", 0), ("urgent", 5)):
        site.submit(name, **cores(3, priority=priority, wait_until=site.at(1)))
    site.post("newcomer", **cores(3))
    claim = site.queue.claim()
    site.slices.release("filler")
    site.scheduler.run(claim)
    statuses = [site.plan(name).status for name in ("admitted", "urgent", "early", "late", "newcomer")]
    assert statuses == ["accepted", "accepted", "accepted", "pending", "rejected"]


def test_waiting_costs_no_solve_while_no_room_appears(site, monkeypatch):
    site.submit("most", **cores(12))
    site.post_batch([request(f"w{n}", **cores(9 + n, wait_until=site.at(1))) for n in range(8)])
    site.work()
    asked, plan = [], Admission.decide
    monkeypatch.setattr(Admission, "decide", lambda self: asked.append(self.request.id) or plan(self))
    site.submit("small", **cores(1))
    site.sweep()
    assert asked == ["small"]
    assert site.slices.release("w0").plan.status == "released"


def test_a_request_waits_for_its_quota(site):
    site.tenants.put("t", {"quota": {"slices": 0}})
    for name in ("one", "two"):
        assert site.submit(name, tenant="t", **cores(1, wait_until=site.at(1))).reason.code == "quota"
    site.tenants.put("t", {"quota": {"slices": 1}})
    site.work()
    assert [site.plan(name).status for name in ("one", "two")] == ["accepted", "pending"]


@pytest.mark.parametrize("newest", [False, True])
def test_holds_are_listed_a_page_at_a_time(site, newest):
    for n in range(9):
        fields = {"hold_seconds": 600} if n < 7 else {"end": site.at(5)}
        site.post(f"s{n}", "tu"[n % 2], **cores(1, labels={"third": n % 3, "held_until": "x"}, **fields))
    site.work()
    site.slices.confirm("s1")
    site.slices.release("s2")

    def found(*labels, tenant=None, status=None):
        names, cursor = [], None
        while True:
            page, cursor = site.slices.page(tenant, status, 2, cursor, newest, labels, "held")
            names += [stored.record.id for stored in page]
            if not cursor:
                return names[::-1] if newest else names

    assert found() == ["s0", "s3", "s4", "s5", "s6"]
    assert found(tenant="u") == ["s3", "s5"]
    assert found("third=0", tenant="t", status="accepted") == ["s0", "s6"]
    assert found(status="released") == []


@pytest.mark.parametrize("newest", [False, True])
def test_a_page_of_holds_looks_through_a_bounded_number_of_slices(site, monkeypatch, newest):
    monkeypatch.setattr("slicewright.store.slices._SIFTED_AT_ONCE", 2)
    monkeypatch.setattr("slicewright.store.slices._LABEL_PASSES", 2)
    for n in range(10):
        site.post(f"s{n}", **cores(1, **({"hold_seconds": 600} if n in (0, 9) else {"end": site.at(5)})))
    site.work()
    pages, cursor = [], None
    while cursor or not pages:
        page, cursor = site.slices.page(None, None, 100, cursor, newest, only="held")
        pages.append([stored.record.id for stored in page])
    assert pages == [["s0"], [], ["s9"]][:: -1 if newest else 1]


def test_labels_filter_the_list(site):
    for n in range(9):
        site.post(f"s{n}", "tu"[n % 2], **cores(1, labels={"kind": "a=b", "third": n % 3}, description="x\ny"))

    def found(*labels, tenant=None, status=None):
        names, cursor = [], None
        while True:
            page, cursor = site.slices.page(tenant, status, 2, cursor, labels=labels)
            names += [stored.record.id for stored in page]
            if not cursor:
                return names

    site.work()
    assert found("kind=a=b", "third=0") == ["s0", "s3", "s6"]
    assert found("third=0", tenant="t") == ["s0", "s6"]
    site.resize("s0", labels={"third": 1})
    site.slices.release("s4")
    assert found("third=1", status="accepted") == ["s0", "s1", "s7"]
    assert found("kind=a") == []
    with pytest.raises(InputError, match="label: expected KEY=VALUE"):
        found("kind")


def test_maintenance_elsewhere_changes_nothing_about_who_waits(site):
    site.change(edits.schedule_maintenance, ["b"], start=site.at(-30_000), end=site.at(-29_999))
    traffic = {"traffic": {"prefixes": ["10.0.0.0/24"]}}
    site.submit("owner", **cores(1, **traffic))
    assert site.submit("same prefix", **cores(1, wait_until=site.at(1), **traffic)).status == "pending"
    assert site.submit("poor", **cores(5, income=1, wait_until=site.at(1))).status == "rejected"


@pytest.mark.parametrize("cause", ["quota", "room"])
def test_a_release_looks_at_only_one_of_many_waiting_requests(site, monkeypatch, cause):
    site.tenants.put("t", {"quota": {"slices": 0}} if cause == "quota" else {})
    least, until = 1 if cause == "quota" else 21, site.at(1)
    site.post_batch([request(f"w{n}", **cores(least + n % 9, wait_until=until)) for n in range(200)], "t")
    site.work()
    checks, solves, check, decide = [], [], backlog.counted_shortfalls, Admission.decide
    monkeypatch.setattr(backlog, "counted_shortfalls", lambda *given: checks.append(1) or check(*given))
    monkeypatch.setattr(Admission, "decide", lambda self: solves.append(self.request.id) or decide(self))
    for name in "abc":
        site.submit(name, tenant="u", **cores(1))
        site.slices.release(name)
        site.work()
    assert solves == ["a", "b", "c"]
    assert len(checks) <= (1 if cause == "quota" else 5)


def test_a_request_over_its_quota_is_not_solved(site, monkeypatch):
    site.tenants.put("t", {"quota": {"resources": {"cpu": 1}}})
    monkeypatch.setattr(Admission, "place", lambda *_: pytest.fail("the quota rules it out"))
    assert site.submit("s", tenant="t", **cores(2, survives="node", wait_until=site.at(1))).status == "pending"


def test_a_tenant_whose_allowance_is_spent_delays_only_itself(site, monkeypatch):
    site.submit("full", **cores(20))
    for tenant in "tu":
        site.submit(tenant, tenant=tenant, **cores(4, wait_until=site.at(1)))
    site.scheduler._backlog._queues["t"].allowance.spent = 1e6
    site.post("newcomer", **cores(1))
    claim = site.queue.claim()
    site.slices.release("full")
    site.scheduler.run(claim)
    assert [site.plan(name).status for name in ("t", "u", "newcomer")] == ["pending", "accepted", "accepted"]
    site.work()
    assert site.plan("t").status == "accepted"


def test_a_waiting_request_that_crashes_is_logged_and_tried_again_later(site, monkeypatch, caplog):
    site.submit("full", **cores(20))
    site.submit("w", **cores(4, wait_until=site.at(1)))
    monkeypatch.setattr(backlog, "decide", lambda *_, **__: 1 / 0)
    site.slices.release("full")
    assert site.submit("newcomer", **cores(1)).status == "accepted"
    assert [each.msg for each in caplog.records if each.exc_info] == ["slice.waiting_crashed"]
    monkeypatch.undo()
    site.wait(0.02)
    site.submit("later", **cores(1))
    assert site.plan("w").status == "accepted"


def test_racing_workers_serve_the_waiting_in_order_and_within_the_quota(site):
    site.tenants.put("t", {"quota": {"resources": {"cpu": 6}}})
    site.submit("full", **cores(20))
    for n in range(12):
        site.submit(f"w{n}", tenant="tu"[n % 2], **cores(2, wait_until=site.at(1)))
    site.slices.release("full")
    for n in range(8):
        site.post(f"new{n}", **cores(2))

    def work(worker):
        while claim := site.queue.claim():
            worker.run(claim)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, [site.other_worker() for _ in range(4)]))
    accepted = [event.slice for event in site.events() if event.type == "slice.accepted"][1:]
    assert accepted[:-1] == [f"w{n}" for n in (0, 1, 2, 3, 4, 5, 7, 9, 11)]
    assert accepted[-1].startswith("new")


@pytest.mark.parametrize("cause", ["period", "window"])
def test_room_that_the_clock_frees_goes_to_a_waiting_request_at_once(make_harness, cause):
    site, second = make_harness({"n": 20}), 1 / 3600
    site.database.time -= site.database.time % 60_000_000  # All within one minute, so that no sweep of it helps.
    if cause == "period":
        site.submit("first", **cores(1, periods=site.periods((0, 9 * second, 20), (9 * second, 1, 2))))
    else:
        site.change(edits.schedule_maintenance, ["n"], start=site.at(0), end=site.at(9 * second))
    assert site.submit("waiting", **cores(15, wait_until=site.at(1))).status == "pending"
    site.sweep()
    site.wait(10 * second)
    site.sweep()
    assert site.submit("newcomer", **cores(15)).status == "rejected"
    assert site.plan("waiting").status == "accepted"
