"""Priced admission in the service."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from pytest import approx

from slicewright.service.metrics.exposition import exposition
from slicewright.service.policies import resource_prices
from slicewright.store.database import Database
from slicewright.store.demand import read_demand
from tests.harness import cores, fixed, request
from tests.service_support import sum_of


def price(site):
    return resource_prices(site.database, site.view.current()[0])[0]


def ask(site, name, amount=1, income=1000, tenant=None, hours=2, **fields):
    return site.submit(name, tenant=tenant, **cores(amount, income=income, end=site.at(hours), **fields))


@pytest.fixture
def site(make_harness):
    """Twelve cores, asked for at well over that by two tenants. Some have just become free."""
    site = make_harness({"a": 12}, admission="priced")
    for index in range(30):
        ask(site, f"r{index}", income=1000 + 10 * index, tenant="ab"[index % 2])
        site.wait(0.1)
    site.wait(0.35)
    assert price(site) > 50
    return site


def test_a_cheap_request_is_priced_out_and_its_break_even_income_is_accepted(site):
    reason = ask(site, "cheap", income=50).reason
    assert reason.code == "priced_out"
    unprofitable = ask(site, "free", income=1).reason
    assert unprofitable.code == "unprofitable"
    assert unprofitable.break_even_income == approx(reason.break_even_income, rel=0.05)
    assert sum_of(exposition(site.database, site.view).decode(), "resource_price", node="a") == approx(
        price(site), 1e-3
    )
    assert ask(site, "enough", income=reason.break_even_income).status == "accepted"


def test_nothing_is_kept_or_shown_unless_asked_for(make_harness):
    site = make_harness({"a": 12})
    ask(site, "s")
    assert not read_demand(site.database)
    assert b"resource_price" not in exposition(site.database, site.view)


def test_quotes_refusals_and_bookings_given_back_do_not_steer(site):
    before, seen = price(site), read_demand(site.database)
    for index in range(10):
        site.result(site.slices.quote(request(f"q{index}", **cores(1, income=5000, end=site.at(2)))))
        assert ask(site, f"huge{index}", 11, 1e4, "a").status == "rejected"
        assert ask(site, f"absurd{index}", 1, 1e12, "c").status == "accepted"
        site.slices.release(f"absurd{index}")
    assert read_demand(site.database) == seen
    for index in range(20):
        assert ask(site, f"cheap{index}", 1, 30, "c").status == "rejected"
    assert read_demand(site.database) == seen
    assert price(site) == approx(before, rel=0.02)


def test_a_resize_pays_for_added_room_and_giving_back_is_free(site):
    assert ask(site, "s", 2, 5000).status == "accepted"
    assert "refusal" not in site.resize("s", users=fixed(1)).result
    least = site.resize("s", income=20).result["refusal"]["break_even_income"]
    assert "refusal" not in site.resize("s", income=least).result
    refusal = site.resize("s", users=fixed(2)).result["refusal"]
    assert refusal["code"] == "priced_out"
    assert "refusal" not in site.resize("s", users=fixed(2), income=refusal["break_even_income"]).result


@pytest.mark.parametrize("endless", [False, True])
def test_lowering_the_income_meets_the_same_price_as_asking(site, endless):
    fields = cores(1, end=None if endless else site.at(2))
    asked = site.result(site.slices.quote(request("q", **fields | {"income": 50}))).result["reason"]
    assert site.submit("s", **fields | {"income": 2 * asked["break_even_income"]}).status == "accepted"
    refusal = site.resize("s", income=50).result["refusal"]
    assert (asked["code"], refusal["code"]) == ("priced_out", "priced_out")
    assert refusal["break_even_income"] == approx(asked["break_even_income"], rel=0.2)


def test_hours_that_have_run_are_not_sold_again(site):
    least = ask(site, "cheap", income=50).reason.break_even_income
    assert ask(site, "s", income=1.05 * least).status == "accepted"
    for _ in range(6):
        for index in range(3):  # The demand goes on, and so do the prices.
            ask(site, f"r-{site.at(0)}-{index}", income=1200, tenant="ab"[index % 2])
            site.wait(0.1)
        if refusal := site.resize("s", start=site.at(0), end=site.at(2)).result.get("refusal"):
            break
    assert refusal["code"] == "priced_out"


def test_a_release_tells_how_long_slices_without_an_end_stay(make_harness):
    site = make_harness({"a": 12}, admission="priced")
    site.submit("s", **cores(1))
    site.wait(5)
    site.slices.release("s")
    (seen,) = read_demand(site.database)
    assert (seen.hours, seen.released - seen.start) == (None, approx(5 * 3600e6, rel=1e-3))


def test_racing_workers_record_each_request_once_and_keep_only_the_latest(make_harness, monkeypatch):
    monkeypatch.setattr("slicewright.store.demand.WINDOW", 25)
    site = make_harness({"a": 500}, admission="priced")
    site.post_batch([request(f"b{index}", **cores(1)) for index in range(10)])
    for index in range(20):
        site.post(f"r{index}", **cores(1))

    def work(worker):
        while claim := site.queue.claim():
            worker.run(claim)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, [site.other_worker() for _ in range(3)]))
    restarted = Database(site.database.settings)
    seen = read_demand(restarted)
    restarted.close()
    assert seen == read_demand(site.database)
    assert len({each.id for each in seen}) == len(seen) == 25
    assert site.database.read(("GET", "demand:last")) == [b"30"]


def test_spare_copies_are_priced_like_any_other_room(make_harness):
    site = make_harness({"a": 8, "b": 8}, admission="priced")
    for index in range(40):
        ask(site, f"r{index}", income=1000 + 10 * index, tenant="ab"[index % 2])
        site.wait(0.1)
    for name in [plan.id for plan in map(site.plan, (f"r{index}" for index in range(40))) if plan.active][::4]:
        site.slices.release(name)

    def break_even(amount, **fields):
        asked = request("q", **cores(amount, income=50, end=site.at(2), **fields))
        return site.result(site.slices.quote(asked)).result["reason"]["break_even_income"]

    assert break_even(1, survives="node") == approx(break_even(2), rel=0.05)
    assert break_even(1, survives="node") > 1.5 * break_even(1)


def test_fewer_users_on_the_same_room_meet_the_price_under_a_tariff_by_the_user(site):
    site.tenants.put("t", {"tariff": {"per_user_hour": 1000}})
    function = cores(1)["functions"][0]
    light = [function | {"per_user": {"cpu": {"mean": 0.01, "std": 0}}}]
    assert ask(site, "s", 100, tenant="t", functions=light).status == "accepted"
    rare = {"distribution": "pmf", "counts": [0, 1], "probabilities": [0.99, 0.01]}
    assert (
        site.resize("s", **cores(1, users=rare, end=site.plan("s").end.isoformat())).result["refusal"]["code"]
        == "priced_out"
    )
