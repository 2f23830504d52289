"""The report of what tenants booked and owe."""

import csv
import random
from decimal import Decimal
from itertools import accumulate, pairwise

import pytest
from pytest import approx

from slicewright.model import edits
from slicewright.model.errors import InputError, NotFoundError
from slicewright.model.topology import Topology
from slicewright.service.billing import BillingService, as_csv
from slicewright.slices.charges import owed_so_far
from slicewright.store import billing as stored_billing
from slicewright.store.archive import export, restore
from tests.harness import cores, fixed


def near(amount):
    return approx(amount, abs=0.05)  # The harness's clock moves on with every reading.


@pytest.fixture
def site(make_harness):
    site = make_harness({"a": 20})
    site.tenants.put("t", {"tariff": {"per_slice": 30, "per_unit_hour": {"cpu": 2}}})
    site.began, site.billing = site.at(0), BillingService(site.database)
    site.total = lambda **how: site.billing.report(site.began, site.at(0), **how).total
    yield site
    assert not site.faults()


def test_a_tariff_bills_each_size_for_the_time_that_it_has_a_place(site):
    site.submit("s", tenant="t", **cores(4))
    site.wait(2)
    site.resize("s", users=fixed(10))
    site.tenants.put("t", {"tariff": {"per_hour": 1e6}})
    site.wait(1)
    site.change(edits.drain, "a")
    site.wait(5)
    site.change(edits.drain, "a", drained=False)
    site.wait(1)
    site.slices.release("s")
    site.wait(3)
    total = site.total()
    assert (total.booked_hours, total.billed_hours, total.resource_hours) == (near(9), near(4), {"cpu": near(28)})
    assert (total.owed, total.cost, total.earnings) == (near(30 + 2 * 28), 20, near(66))


def test_a_stated_income_is_spread_over_the_booked_hours(site):
    site.submit("whole", tenant="u", **cores(1, periods=site.periods((1, 2, 1), (3, 5, 2))))
    site.submit("endless", tenant="u", **cores(1))
    for name in ("half", "grown", "extended"):
        site.submit(name, tenant="u", **cores(1, end=site.at(10)))
    site.submit("never", tenant="t", **cores(1, start=site.at(6)))
    site.wait(5)
    report = site.billing.report(site.began, site.at(5), "u")
    assert (report.total.owed, report.total.upcoming) == (near(3500), near(1500))
    site.slices.release("half"), site.slices.release("never")
    site.resize("grown", users=fixed(2), income=2000), site.resize("endless", income=1200)
    site.resize("extended", end=site.at(15))
    site.wait(20)
    owed = {bill.id: bill.owed for bill in site.billing.report(site.began, site.at(0), slices=True).slices}
    assert owed == {"whole": 1000, "endless": 1200, "half": near(500), "grown": near(1500), "extended": 1000}


def test_a_hold_owes_nothing_until_it_is_confirmed(site):
    for name in ("kept", "lapsed", "dropped"):
        site.submit(name, tenant="t", **cores(5, hold_seconds=7200))
    site.wait(1)
    before = site.at(0)
    assert site.total().slices == 0
    site.slices.confirm("kept"), site.slices.release("dropped")
    site.wait(2)
    site.sweep()
    assert site.billing.report(site.began, before).total.owed == 0
    assert (site.total().slices, site.total().owed) == (1, near(60))


def test_bills_outlive_slices_and_a_restore_until_their_own_retention(site, monkeypatch):
    monkeypatch.setattr(stored_billing, "_NAMES_AT_ONCE", 2)
    for _ in range(2):
        for name in "abcde":
            site.submit(name, tenant="t", **cores(1, start=site.at(1), end=site.at(2)))
        for hours in (3, 31 * 24):
            site.wait(hours)
            site.sweep()
    assert not site.slices.many(["a"])
    restore(site.database, "".join(export(site.database)), "export", replace=True)
    assert (site.total().slices, site.total().owed) == (10, 320)
    site.wait(400 * 24)
    site.sweep()
    assert site.database.read(("ZCARD", "billing:changes"), ("ZCARD", "billing:slices")) == [0, 0]


def test_periods_add_up_exactly_and_past_ones_never_change(site):
    rng, cuts, reports = random.Random(3), [site.began], []
    for step in range(40):
        live = [each.record.id for each in site.slices.page(None, "accepted", 100)[0]]
        if (draw := rng.random()) < 0.4 or not live:
            end, hold = rng.choice([None, site.at(rng.uniform(1, 9))]), rng.choice([None, None, 9000])
            fields = cores(rng.randint(1, 3), income=rng.uniform(50, 99), end=end, hold_seconds=hold)
            site.submit(f"s{step}", tenant=rng.choice(["t", "u", None]), **fields)
        elif draw < 0.7:
            site.resize(rng.choice(live), users=fixed(rng.randint(1, 4)), income=rng.uniform(50, 99))
        else:
            rng.choice([site.slices.release, site.slices.confirm])(rng.choice(live))
        site.wait(rng.random())
        cuts.append(site.at(0))
        site.sweep()
        reports.append(site.billing.report(*cuts[-2:]).total)
    assert [site.billing.report(*period).total for period in pairwise(cuts)] == reports
    whole = site.billing.report(cuts[0], cuts[-1]).total
    for field in ("owed", "cost", "earnings", "booked_hours", "billed_hours"):
        assert sum(Decimal(repr(getattr(each, field))) for each in reports) == Decimal(repr(getattr(whole, field))) > 0


def test_a_tenant_sees_only_its_own(site):
    for tenant in ("t", "tt", None):
        site.submit(f"of {tenant}", tenant=tenant, **cores(1))
    site.wait(1)
    assert [bill.tenant for bill in site.billing.report().tenants] == [None, "t", "tt"]
    assert [bill.id for bill in site.billing.report(caller="t", slices=True).slices] == ["of t"]
    with pytest.raises(NotFoundError):
        site.billing.report(tenant="tt", caller="t")


def test_no_cell_is_a_formula(site):
    for name in ("=1+1", "+a", "-a", 'a;"=1', 'plain, "quoted"'):
        site.submit(name, tenant="@t", **cores(1, income=1e12))
    site.wait(1)
    rows = list(csv.DictReader(as_csv(site.billing.report(slices=True)).splitlines()))
    assert [row["id"] for row in rows] == ["'=1+1", "'+a", "'-a", "a;'\"=1", 'plain, "quoted"']
    assert {(row["tenant"], row["owed"]) for row in rows} == {("'@t", "1000000000000")}


def test_a_period_may_be_given_in_months_and_a_bad_one_names_the_field(site):
    assert str(site.billing.report(end="2040-01").start) == "2039-12-01 00:00:00+00:00"
    assert str(site.billing.report("2040-12-05").end) == "2041-01-01 00:00:00+00:00"
    for period, fault in ((("soon", None), "from: expected"), (("2040-02", "2040-01"), "to: must be after")):
        with pytest.raises(InputError, match=fault):
            site.billing.report(*period)


def test_a_long_tiny_period_does_not_thin_out_the_income(site):
    site.submit("s", tenant="u", **cores(1, income=50, periods=site.periods((0, 1, 20), (1, 5e6, 1))))
    site.wait(1)
    site.slices.release("s")
    assert (site.total().cost, site.total().owed) == (near(30), near(30))


@pytest.mark.parametrize("fixed_cost", [0, 10])
@pytest.mark.parametrize(("tail", "share"), [([(1 / 3600, 2)] * 63, 4 / 4.035), ([(4, 1)], 1 / 2)])
def test_a_period_brings_its_cost_and_a_share_of_the_margin_by_what_it_books(make_harness, fixed_cost, tail, share):
    costs = {"fixed_cost": fixed_cost, "unit_cost": {"cpu": 0}}
    site = make_harness(Topology(nodes=[{"id": "a", "capacity": {"cpu": 9}, **costs}]))
    began, edges = site.at(0), pairwise(accumulate([1, 2, *(hours for hours, _ in tail)]))
    spans = [(*edge, users) for edge, (_, users) in zip(edges, [(2, 2), *tail], strict=True)]
    plan = site.submit("s", **cores(1, periods=site.periods(*spans)))
    site.wait(3)
    owed = BillingService(site.database).report(began, site.at(0)).total.owed
    assert owed == approx(fixed_cost + (1000 - plan.cost) * share, abs=0.5)
    assert owed_so_far(site.slices.find("s").record.slice, site.database.time) == approx(owed, abs=0.5)


def test_a_start_that_is_moved_back_does_not_thin_it_out_either(site):
    site.submit("s", tenant="u", **cores(1, start=site.at(1000), end=site.at(1002)))
    site.wait(1000.5)
    assert "refusal" not in site.resize("s", start=site.began).result
    site.wait(2)
    assert site.total().owed == near(1000)


def test_a_period_without_a_place_is_free_and_a_move_changes_no_share(make_harness):
    site = make_harness({"a": 20, "b": 2})
    began = site.at(0)
    site.submit("s", **cores(1, income=900, periods=site.periods((1, 2, 20), (2, 3, 2), (3, 4, 2))))
    site.change(edits.drain, "a")
    for _ in range(5):
        site.wait(1)
        site.sweep()
    assert BillingService(site.database).report(began, site.at(0)).total.owed == near(24 + (900 - 54) * 4 / 24)


def test_unconfirmed_holds_are_free_only_for_some_hours_a_month(site):
    def hold(name, **fields):
        site.submit(name, tenant="t", **cores(5, hold_seconds=3 * 3600, **fields))
        site.wait(3.5)
        site.sweep()
        return site.total().owed

    assert hold("not running", start=site.at(9)) == hold("free") == 0
    assert hold("partly") == near(2 / 3 * (30 + 3 * 10))
    before = site.at(0)
    assert hold("billed") == near(40 + 60)
    assert site.billing.report(before, site.at(0)).total.owed == near(60)
    site.wait(31 * 24)
    assert hold("next month") == near(100)


@pytest.mark.parametrize("tenant", ["t", "u"])
def test_a_slice_that_keeps_changing_keeps_few_records_and_the_same_daily_bills(site, monkeypatch, tenant):
    monkeypatch.setattr(stored_billing, "_KEPT_CHANGES", 4)
    site.submit("s", tenant=tenant, **cores(1, end=site.at(200), hold_seconds=9 * 3600))
    days = [f"2033-05-{day}" for day in range(17, 28)]
    for step in range(60):
        site.resize("s", users=fixed(1 + step % 7), income=1000 + step)
        site.wait(1.7)
        if step == 4:
            site.slices.confirm("s")
        if step % 25 == 3:
            before = [site.billing.report(*day).total for day in pairwise(days)]
            stored_billing.BillingStore(site.database).fold(0)
            for old, day in zip(before, pairwise(days), strict=True):
                new = site.billing.report(*day).total
                assert (new.owed, new.cost) == approx((old.owed, old.cost), abs=0.01)
                assert (new.booked_hours, new.upcoming) == approx((old.booked_hours, old.upcoming), abs=0.01)
    site.sweep()
    assert site.database.read(("ZCARD", "billing:changes")) == [5]


def test_a_withdrawn_order_is_not_billed(site):
    site.submit("s", tenant="t", **cores(1))
    site.wait(0.01)
    site.slices.withdraw("s", "t")
    assert (site.plan("s").status, site.total().slices) == ("released", 0)
