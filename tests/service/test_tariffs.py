"""Tariffs, and costs per hour."""

import pytest
from pytest import approx

import slicewright
from slicewright.model import edits
from slicewright.model.errors import InputError
from slicewright.model.tariffs import Tariff
from slicewright.model.topology import Topology
from slicewright.service.slices import Submission
from slicewright.slices.slice import Slice
from tests.harness import cores, fixed, hosts, request

TARIFF = {"per_slice": 30, "per_unit_hour": {"cpu": 2}, "horizon_hours": 10}
NODES = [{"id": name, "capacity": {"cpu": 20}, "fixed_cost": cost} for name, cost in (("a", 10), ("b", 20))]
HOURLY = {"nodes": NODES, "costs_per_hour": True, "horizon_hours": 5}


def near(amount):
    return approx(amount, rel=1e-4)  # The harness's clock moves on with every reading.


@pytest.fixture
def site(make_harness):
    harness = make_harness({"a": 20, "b": 20})
    harness.tenants.put("t", {"tariff": TARIFF})
    yield harness
    assert not harness.faults()


def test_the_tariff_replaces_the_stated_income_and_is_the_budget_of_a_repair(site):
    document = {"id": "s", **cores(4)}
    del document["income"]
    with pytest.raises(InputError, match="income: is required"):
        site.slices.read(document, tenant="u")
    site.slices.submit(site.slices.read(document, tenant="t"), "t")
    site.work()
    assert site.plan("s").income == site.slices.find("s").record.request.income == 30 + 4 * 2 * 10
    site.tenants.remove("t")
    assert site.slices.submit(site.slices.read(document, tenant="t"), "t")[0].plan.status == "accepted"
    site.change(edits.drain, "a")
    assert (hosts(plan := site.plan("s")), plan.income, plan.tariff) == ({"b": 4}, 110, Tariff(**TARIFF))


def test_a_stated_income_buys_nothing(site):
    site.tenants.put("t", {"tariff": {"per_user_hour": 1}})
    plan = site.submit("s", tenant="t", **cores(4, income=1e9, start=site.at(1), end=site.at(2)))
    assert (plan.reason.code, plan.income, plan.reason.break_even_income) == ("unprofitable", 4, 14)


def test_a_default_tariff_yields_to_the_tenants_own(site):
    default = Tariff(per_slice=77)
    for tenant, income in (("t", 50), ("u", 77), (None, 77)):
        asked = request(f"of {tenant}", **cores(1))
        assert site.result(site.slices.quote(asked, tenant, tariff=default)).result["income"] == income
        site.slices.submit([Submission(asked)], tenant, default)
        site.work()
        assert site.plan(asked.id).income == income


@pytest.mark.parametrize("how", [{"order": "income"}, {"order": "greedy"}, {"strategy": "joint"}])
def test_a_batch_is_ordered_by_the_tariff(site, how):
    site.post_batch([request("boast", **cores(21, income=1e9)), request("large", **cores(30, income=0))], "t", **how)
    site.work()
    assert [(p.status, p.income) for p in map(site.plan, ("boast", "large"))] == [("rejected", 450), ("accepted", 630)]


def test_an_offer_has_its_own_income(site):
    job = site.slices.quote(request("q", **cores(50, income=0)), "t", counter_offers=True)
    (offer,) = site.result(job).result["reason"]["counter_offers"]
    assert (offer["users"]["count"], offer["income"]) == (40, 830)


def test_a_waiting_request_gets_the_tariff_of_its_booking(site):
    site.submit("full", **cores(40))
    assert site.submit("s", tenant="t", **cores(5, income=0, wait_until=site.at(1))).status == "pending"
    site.tenants.put("t", {"tariff": {"per_slice": 99}})
    site.slices.release("full")
    site.submit("next", **cores(1))
    assert (site.plan("s").status, site.plan("s").income) == ("accepted", 99)


def test_only_a_resize_that_asks_for_more_gets_a_new_tariff(site):
    site.submit("s", tenant="t", **cores(4))
    site.submit("stated", tenant="u", **cores(4))
    for tenant in "tu":
        site.tenants.put(tenant, {"tariff": TARIFF | {"per_slice": 500}})

    def income(name, **fields):
        answer = site.resize(name, **fields).result
        assert answer["plan"]["income"] == site.slices.find(name).record.request.income and "refusal" not in answer
        return answer["plan"]["income"]

    assert [income("s", income=1), income("s", users=fixed(2)), income("s", users=fixed(5))] == [110, 70, 600]
    assert [income("stated", income=20), income("stated", users=fixed(5))] == [1000, 600]


@pytest.mark.parametrize("fields", [{}, {"survives": "node"}])
def test_the_rates_apply_to_what_a_quota_counts(make_harness, fields):
    site, rates = make_harness(), {"cpu": 3, "memory": 5, "bandwidth": 7}
    site.tenants.put("t", {"tariff": {"per_unit_hour": rates, "horizon_hours": 100}})
    for plan in (site.submit("s", tenant="t", users=20, **fields), site.resize("s", users=60) and site.plan("s")):
        ((_, _, amounts),) = Slice.of(request("s"), plan).holdings()
        assert plan.income == approx(100 * sum(rate * amounts[name] / 1e9 for name, rate in rates.items()))


def test_costs_per_hour_count_each_period_and_the_horizon():
    def at(hour):
        return f"2040-01-01T{hour:02}:00:00Z"

    periods = [{"start": at(0), "end": at(2), "users": 5}, {"start": at(4), "end": at(7), "users": 10}]
    requests = [
        {"id": "periods", **cores(1, periods=periods)},
        {"id": "endless", **cores(2)},
        {"id": "dear", **cores(1, income=100, start=at(0), end=at(10))},
    ]
    for strategy in ("sequential", "joint"):
        plans = slicewright.plan(HOURLY, requests, strategy=strategy).plans
        assert [(each.cost, each.cost_per_hour) for each in plans[0].periods] == [(30, 15), (60, 20)]
        assert [plan.cost for plan in plans] == [90, 60, None]
        assert 0.9 * 90 < plans[0].cost_lower_bound <= 90
        assert plans[2].reason.break_even_income == 110


@pytest.mark.parametrize("engine", ["auto", "milp"])
def test_a_joint_batch_gives_the_cheap_host_to_the_longer_slice(engine):
    spans = {"short": "2040-01-01T01:00:00Z", "long": "2040-01-01T10:00:00Z"}
    requests = [{"id": name, **cores(20, start="2040-01-01T00:00:00Z", end=end)} for name, end in spans.items()]
    result = slicewright.plan(HOURLY, requests, strategy="joint", engine=engine)
    assert [(hosts(plan), plan.cost) for plan in result.plans] == [({"b": 20}, 40), ({"a": 20}, 300)]
    assert result.summary.earnings == 1660 <= result.summary.earnings_upper_bound


def test_resize_repair_and_healing_count_the_same_hours(make_harness):
    site = make_harness(Topology(**HOURLY))
    assert site.submit("s", **cores(10, income=290, end=site.at(10))).cost == near(200)
    site.wait(5)
    assert site.resize("s", users=fixed(20)).result["refusal"]["break_even_income"] == near(300)
    assert site.resize("s", users=fixed(5)).result["plan"]["cost"] == near(150)
    site.change(edits.drain, "a")
    assert site.plan("s").cost == near(250)
    site.change(edits.drain, "b")
    site.wait(1)
    site.change(edits.drain, "a", drained=False)
    assert site.plan("s").cost == near(150)
    site.tenants.put("t", {"tariff": TARIFF})
    assert site.submit("endless", tenant="t", **cores(5)).income == 30 + 5 * 2 * 5


def test_costs_stay_per_hour_through_a_graph():
    topology = slicewright.from_networkx(slicewright.to_networkx(HOURLY))
    assert (topology.costs_per_hour, topology.horizon_hours) == (True, 5)
