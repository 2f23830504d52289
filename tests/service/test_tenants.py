"""Quotas, ceilings and rates."""

import random

import pytest

from slicewright.model import edits
from slicewright.model.booking import SCALE
from slicewright.model.clock import FOREVER
from slicewright.model.errors import InputError, NotFoundError, RateLimitedError
from slicewright.slices.footprint import Holding, peak
from slicewright_worker.jobs import admission
from tests.harness import cores, fixed, request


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
    claim, decide = site.queue.claim(), admission.decide

    def overtaken(*arguments):
        monkeypatch.undo()
        if rival == "books":  # On the other host, so that only the quota is in the way.
            site.post("quick", "t", **cores(1) | {"functions": [cores(1)["functions"][0] | {"nodes": ["b"]}]})
            site.other_worker().run(site.queue.claim())
        else:
            site.tenants.put("t", {"quota": {"slices": 0}})
        return decide(*arguments)

    monkeypatch.setattr(admission, "decide", overtaken)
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
    assert "node a has maintenance" in hasty.reason.message and "node b has maintenance" in hasty.reason.message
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
