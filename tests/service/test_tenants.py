"""Quotas, ceilings and rates."""

import random

import pytest

from slicewright.model import edits
from slicewright.model import limits as model_limits
from slicewright.model.booking import SCALE
from slicewright.model.clock import FOREVER
from slicewright.model.errors import InputError, NotFoundError, RateLimitedError, SlicewrightError
from slicewright.model.jobs import FeasibilityJob
from slicewright.model.plan import Reason
from slicewright.service.feasibility import FeasibilityService
from slicewright.slices.footprint import Holding, peak
from slicewright_worker.jobs import requests as jobs
from tests.harness import cores, fixed, on, request


@pytest.fixture
def site(make_harness):
    harness = make_harness({"a": 20, "b": 20})
    yield harness
    assert not harness.faults()


def refused(plan):
    return plan.status, plan.reason.code, plan.reason.limit


def test_a_quota_bounds_what_is_booked_at_one_time(site):
    site.tenants.put("t", {"quota": {"slices": 2, "resources": {"cpu": 8}}})
    assert site.submit("first", tenant="t", **cores(6, end=(noon := site.at(2)))).status == "accepted"
    assert refused(site.submit("more", tenant="t", **cores(3))) == ("rejected", "quota", "cpu")
    assert site.submit("later", tenant="t", **cores(7, start=noon)).status == "accepted"
    assert site.submit("rest", tenant="t", **cores(1)).status == "accepted"
    assert refused(site.submit("third", tenant="t", **cores(1, end=noon))) == ("rejected", "quota", "slices")
    assert site.submit("other", tenant="u", **cores(9)).status == "accepted"
    assert site.tenants.get("t").booked.document() == {"slices": 2, "resources": {"cpu": 8}}
    site.tenants.remove("t")
    assert site.submit("free", tenant="t", **cores(5)).status == "accepted"
    with pytest.raises(NotFoundError):
        site.tenants.get("t")


def test_a_slice_over_a_lowered_quota_may_shrink_but_not_grow(site):
    site.submit("s", tenant="t", **cores(10, end=site.at(2)))
    site.tenants.put("t", {"quota": {"resources": {"cpu": 4}}})
    assert site.resize("s", users=fixed(11)).result["refusal"]["code"] == "quota"
    assert site.resize("s", end=site.at(3)).result["refusal"]["code"] == "quota"
    assert site.resize("s", users=fixed(7)).result["plan"]["copies"] == 7


@pytest.mark.parametrize("how", [{"strategy": "joint"}, {"order": "greedy"}, {}])
def test_a_batch_stays_within_the_quota(site, how):
    site.tenants.put("t", {"quota": {"resources": {"cpu": 10}}, "max_priority": 0})
    requests = [request(f"s{n}", **cores(3, income=1000 + n, priority=int(n == 5))) for n in range(6)]
    site.post_batch(requests, "t", **how)
    site.work()
    limits = [plan.reason and plan.reason.limit for plan in (site.plan(each.id) for each in requests)]
    assert (limits.count(None), limits.count("cpu"), limits[5]) == (3, 2, "max_priority")


@pytest.mark.parametrize("rival", ["books", "lowers"])
def test_the_commit_checks_the_quota(site, monkeypatch, rival):
    site.tenants.put("t", {"quota": {"slices": 1}})
    site.post("slow", "t", **cores(1))
    claim, decide = site.queue.claim(), jobs.decide

    def overtaken(*arguments):
        monkeypatch.undo()
        if rival == "books":  # On the other host, so that only the quota is in the way.
            site.post("quick", "t", **cores(1) | {"functions": [cores(1)["functions"][0] | {"nodes": ["b"]}]})
            site.other_worker().run(site.queue.claim())
        else:
            site.tenants.put("t", {"quota": {"slices": 0}})
        return decide(*arguments)

    monkeypatch.setattr(jobs, "decide", overtaken)
    site.scheduler.run(claim)
    assert refused(site.plan("slow")) == ("rejected", "quota", "slices")


def test_a_degraded_slice_keeps_its_share_of_the_quota(site):
    site.tenants.put("t", {"quota": {"resources": {"cpu": 30}}})
    site.submit("large", tenant="t", **cores(25))
    site.change(edits.drain, "a")
    assert site.plan("large").status == "degraded"
    assert refused(site.submit("meanwhile", tenant="t", **cores(10))) == ("rejected", "quota", "cpu")
    site.change(edits.drain, "a", drained=False)
    assert site.plan("large").status == "accepted"
    assert site.tenants.get("t").booked.resources == {"cpu": 25}


def test_ceilings_hold_for_requests_and_resizes(site):
    site.tenants.put("t", {"max_priority": 2, "max_duration_hours": 3})
    assert refused(site.submit("p", tenant="t", **cores(1, priority=3, end=site.at(1))))[2] == "max_priority"
    assert refused(site.submit("endless", tenant="t", **cores(1)))[2] == "max_duration_hours"
    assert site.submit("s", tenant="t", **cores(1, priority=2, end=site.at(2.5))).status == "accepted"
    assert site.resize("s", priority=9).result["refusal"]["limit"] == "max_priority"
    site.wait(2)
    assert site.resize("s", end=site.at(2)).result["refusal"]["limit"] == "max_duration_hours"
    assert site.resize("s", start=site.at(0), end=site.at(2)).result["refusal"]["limit"] == "max_duration_hours"
    assert "refusal" not in site.resize("s", end=site.at(0.9)).result


def test_a_priority_over_the_ceiling_does_not_jump_the_queue(site):
    site.tenants.put("t", {"max_priority": 0})
    site.post("first", "u", **cores(1))
    site.post("pushy", "t", **cores(1, priority=100))
    assert site.queue.claim().job.slices == ("first",)


def test_the_rate_counts_new_requests_and_stores_none_beyond_it(site):
    site.tenants.put("t", {"requests_per_second": 0.01})
    site.post("one", "t", **cores(1))
    site.post("one", "t", **cores(1))
    for call in (lambda: site.post("two", "t", **cores(1)), lambda: site.slices.quote(request("q"), "t")):
        with pytest.raises(RateLimitedError) as caught:
            call()
        assert 90 < caught.value.retry_after <= 100
    assert not site.slices.many(["two"])
    site.post("two", "u", **cores(1))
    assert site.slices.release("one", "t").plan.status == "released"


def test_bad_limits_name_the_field(site):
    with pytest.raises(InputError, match=r"quota\.slice: unknown field; did you mean 'slices'"):
        site.tenants.put("t", {"quota": {"slice": 1}})
    with pytest.raises(InputError, match="name: must be"):
        site.tenants.put("a\tb", {})


def test_the_peak_is_the_most_at_any_moment():
    rng = random.Random(5)
    for _ in range(100):
        starts = [rng.randrange(10) for _ in range(rng.randrange(8))]
        held = [Holding(s, rng.choice([s + rng.randint(1, 5), FOREVER]), {"x": rng.randrange(SCALE)}) for s in starts]
        start = rng.randrange(10)
        moments = range(start, end := start + rng.randint(1, 6))
        expected = max(sum(h.amounts["x"] for h in held if h.start <= time < h.end) for time in moments)
        assert peak(held, start, end)["x"] == expected


def test_a_slice_that_lost_its_spare_keeps_its_share_of_the_quota(site):
    site.tenants.put("t", {"quota": {"resources": {"cpu": 8}}})
    assert site.submit("safe", tenant="t", **cores(4, survives="node")).copies == 8
    whole = site.topology()
    site.change(edits.drain, ["b"])
    assert site.plan("safe").unprotected
    assert refused(site.submit("more", tenant="t", **cores(1))) == ("rejected", "quota", "cpu")
    site.resize("safe", users=fixed(3))
    assert site.submit("rest", tenant="t", **cores(2)).status == "accepted"
    site.change(lambda _: whole)
    assert not site.plan("safe").unprotected
    assert site.tenants.get("t").booked.resources == {"cpu": 8}


@pytest.mark.parametrize(("fields", "users"), [({}, 5), ({"survives": "node"}, 2)])
def test_counter_offers_fit_the_quota(site, fields, users):
    site.tenants.put("t", {"quota": {"resources": {"cpu": 13}}})
    site.submit("first", tenant="t", **cores(8, end=site.at(2)))
    site.post_batch([request("more", **cores(6, **fields))], tenant="t", counter_offers=True)
    site.work()
    offers = {offer.kind: offer for offer in site.plan("more").reason.counter_offers}
    assert offers["fewer_users"].users.count == users
    assert offers["later_start"].start == site.slices.find("first").record.request.end


def test_a_hold_can_be_limited_and_no_resize_ends_it(site):
    site.submit("before", tenant="t", **cores(1, hold_seconds=9000))
    site.tenants.put("t", {"max_hold_seconds": 600})
    long = site.submit("long", tenant="t", **cores(1, hold_seconds=601, wait_until=site.at(1)))
    assert refused(long) == ("rejected", "quota", "max_hold_seconds")
    assert site.submit("short", tenant="t", **cores(1, hold_seconds=600)).held_until
    assert site.resize("before", users=fixed(2)).result["plan"]["copies"] == 2
    with pytest.raises(InputError, match="hold_seconds: cannot be changed"):
        site.resize("short", hold_seconds=None)


def test_a_misspelt_resource_is_refused_but_a_new_one_is_not(site):
    limits = {"quota": {"resources": {"cpus": 4, "gpu": 1}}, "tariff": {"per_unit_hour": {"Bandwidth": 1}}}
    with pytest.raises(InputError, match="did you mean 'cpu'") as caught:
        site.tenants.put("t", limits, ["cpu"])
    assert [field for field, _ in caught.value.errors] == ["quota.resources.cpus", "tariff.per_unit_hour.Bandwidth"]
    assert not site.tenants.all().tenants


def test_a_request_waits_for_the_end_of_maintenance_on_its_only_host(site):
    site.change(edits.schedule_maintenance, ["b"], start=site.at(-2), end=site.at(0.5))
    site.change(edits.schedule_maintenance, ["a"], start=site.at(-1), end=site.at(1))
    fields = cores(2)
    fields["functions"] = [function | {"nodes": ["a"]} for function in fields["functions"]]
    hasty = site.submit("hasty", **fields, wait_until=site.at(0.9))
    assert "node a has maintenance" in hasty.reason.message and "node b" not in hasty.reason.message
    site.wait(0.6)
    patient = site.submit("patient", **fields, wait_until=site.at(2))
    assert refused(patient)[:2] == ("pending", "constraints")
    site.wait(0.5)
    site.sweep()
    assert site.plan("patient").status == "accepted"


def test_a_spare_lost_to_maintenance_stays_within_the_quota(site):
    site.tenants.put("t", {"quota": {"resources": {"cpu": 8}}})
    site.submit("safe", tenant="t", **cores(4, survives="node"))
    site.change(edits.schedule_maintenance, ["b"], start=site.at(1), end=site.at(3))
    for hour, unprotected in enumerate([True, True, None]):
        site.wait(1.01)
        site.sweep()
        assert site.plan("safe").unprotected is unprotected
        assert refused(site.submit(f"more-{hour}", tenant="t", **cores(1))) == ("rejected", "quota", "cpu")


def test_each_period_without_a_place_counts_for_only_what_it_had(site):
    site.tenants.put("t", {"quota": {"resources": {"cpu": 8}}})
    first, second = site.periods((1, 2, 1), (2, 3, 8))
    site.submit("x", tenant="t", **on("a", cores(1, periods=[first, second])))
    site.submit("y", tenant="t", **on("b", cores(7, start=first["start"], end=first["end"])))
    site.change(edits.drain, "a")
    grown = on("b", cores(1, periods=[first | {"users": fixed(8)}, second]))
    assert site.resize("x", **grown).result["refusal"]["limit"] == "cpu"
    assert site.tenants.get("t").booked.resources == {"cpu": 8}


def test_a_smaller_link_that_multiplies_a_split_chain_is_growth(make_harness):
    site = make_harness({"a": 200})
    site.tenants.put("t", {"quota": {"resources": {"cpu": 8}}})
    functions = [cores(1)["functions"][0] | {"name": name} for name in "sxy"]

    def links(rate):
        return [{"source": "s", "target": "x", "instance": 2}, {"source": "s", "target": "y", "instance": rate}]

    site.submit("s", tenant="t", **cores(1, functions=functions, links=links(2), branching="split"))
    site.change(edits.drain, "a")
    assert site.resize("s", links=links(1.9)).result["refusal"]["limit"] == "cpu"
    site.change(edits.drain, "a", drained=False)
    assert site.tenants.get("t").booked.resources["cpu"] == 4


def test_a_repair_regroups_spares_only_within_the_quota(make_harness):
    site = make_harness({"a": 2, "b": 2, "c": 2, "d": 0})
    site.tenants.put("t", {"quota": {"resources": {"cpu": 7}}})
    assert site.submit("s", tenant="t", **cores(4, survives="node")).copies == 6
    larger = edits.resize_node(edits.resize_node(site.topology(), "a", {"cpu": 4}), "b", {"cpu": 4})
    site.change(lambda _: edits.drain(larger, "c"))
    assert (site.plan("s").unprotected, site.plan("s").reason.code) == (True, "quota")
    site.tenants.put("t", {"quota": {"resources": {"cpu": 8}}})
    site.work()
    assert (site.plan("s").unprotected, site.plan("s").copies) == (None, 8)


@pytest.mark.parametrize("periods", [False, True])
def test_moving_the_start_does_not_renew_the_duration(site, periods):
    def times():
        return {"periods": site.periods((0, 2, 1))} if periods else {"start": site.at(0), "end": site.at(2)}

    site.tenants.put("t", {"max_duration_hours": 4.5})
    site.submit("s", tenant="t", **cores(1, **times()))
    limits = []
    for _ in range(3):
        site.wait(1)
        limits.append(site.resize("s", **times()).result.get("refusal", {}).get("limit"))
    assert limits == [None, None, "max_duration_hours"]


def test_the_income_must_also_cover_the_periods_that_are_over(site):
    site.submit("s", **cores(1, income=45, periods=site.periods((0, 1, 20), (1, 2, 1))))
    site.wait(1.5)
    refusal = site.resize("s", periods=site.periods((0, 1, 20))).result["refusal"]
    assert (refusal["code"], refusal["break_even_income"]) == ("unprofitable", pytest.approx(30 + 5.5 + 30, 0.01))


def test_releasing_a_degraded_slice_lets_in_what_waits_for_its_quota(site):
    site.tenants.put("t", {"quota": {"slices": 1}})
    site.submit("lost", tenant="t", **on("a", cores(1)))
    site.change(edits.drain, "a")
    assert site.submit("next", tenant="t", **cores(1, wait_until=site.at(1))).status == "pending"
    site.slices.release("lost")
    site.work()
    assert site.plan("next").status == "accepted"


def test_only_so_many_requests_may_wait(site):
    site.tenants.put("t", {"max_waiting": 3})
    huge = cores(99, wait_until=site.at(1))
    site.submit("first", tenant="t", **huge)
    site.post_batch([request(f"w{n}", **huge) for n in range(3)], "t")
    site.work()
    assert [site.plan(f"w{n}").status for n in range(3)] == ["pending", "pending", "rejected"]
    assert refused(site.submit("more", tenant="t", **huge)) == ("rejected", "quota", "max_waiting")
    assert site.submit("fits", tenant="t", **cores(1, wait_until=site.at(1))).status == "accepted"
    site.slices.release("first")
    assert site.submit("again", tenant="t", **huge).status == "pending"


def test_offers_for_a_resize_have_their_own_income_and_stop_nothing(site):
    site.submit("other", **cores(10, end=site.at(1)))
    site.submit("s", **cores(3, income=900, end=site.at(5)))
    change = {"users": fixed(40), "income": 12_000}
    refusal = Reason(**site.result(site.slices.resize("s", change, counter_offers=True)).result["refusal"])
    (offer,) = refusal.counter_offers
    assert (offer.kind, offer.users.count, offer.income) == ("fewer_users", 30, 9000)
    assert site.resize("s", **change | offer.changes()).result["plan"]["income"] == 9000


def test_a_resize_that_stops_a_running_slice_says_so(site):
    site.submit("s", **cores(3))
    site.resize("s", start=site.at(1))
    assert site.story("s")[-2:] == ["resized", "deactivated"]


def test_a_batch_shows_a_tenant_nothing_of_the_others(site):
    def summary(name):
        job = site.post_batch([request(name, **on("a", cores(1)))], "t")
        site.work()
        return site.queue.state(job).result | {"solve_seconds": 0}

    alone = summary("one")
    site.submit("other", tenant="u", **on("b", cores(15)))
    site.feed(10, node="b", resource="cpu")
    assert summary("two") == alone


def test_a_tenants_oldest_3gpp_checks_make_room_but_its_reservations_stay(site, monkeypatch):
    monkeypatch.setattr(model_limits, "FEASIBILITY_JOBS", 3)
    monkeypatch.setattr(model_limits, "FEASIBILITY_BYTES", 5000)
    jobs = FeasibilityService(site.database, site.slices)

    def put(name, tenant="t", size=1, **fields):
        job = FeasibilityJob(tenant=tenant, body={"x": "x" * size})
        jobs.start(name, job, request(name, **cores(1, **fields)), None, counter_offers=False)
        return set(map(bytes.decode, site.database.read(("HKEYS", "feasibility"))[0]))

    put("other", "u"), put("held", hold_seconds=60), put("one"), put("two", size=3000)
    assert put("three") == {"other", "held", "two", "three"}
    assert put("three", size=3000) == {"other", "held", "three"}
    with pytest.raises(SlicewrightError, match="the limit is 3 jobs"):
        put("huge", size=6000)


def test_a_3gpp_reservation_leaves_no_copy_of_its_body_in_the_slice(site):
    job = FeasibilityJob(tenant="t", body={"x": "x" * 50_000})
    FeasibilityService(site.database, site.slices).start(
        "j", job, request("s", **cores(1, hold_seconds=60)), None, False
    )
    site.work()
    record = site.slices.find("s").record
    assert (record.plan.status, record.origin.standard, record.origin.body) == ("accepted", "3gpp", {})
