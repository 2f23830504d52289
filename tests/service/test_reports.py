"""The reports of promises kept and of bottlenecks."""

import csv

import numpy as np
import pytest
from pytest import approx

from slicewright.model import edits
from slicewright.model.clock import DAY
from slicewright.model.errors import NotFoundError
from slicewright.model.topology import Topology
from slicewright.model.usage import UsageSample
from slicewright.service.metrics.exposition import exposition
from slicewright.service.reports.bottlenecks import bottleneck_report, bottlenecks_csv
from slicewright.service.reports.sla import sla_csv, sla_report
from slicewright.service.usage import UsageService
from slicewright.store import layout, refusals
from slicewright.store.archive import export, restore
from slicewright.store.billing import USAGE_SUMS
from slicewright.usage import days
from slicewright.usage.trials import SITE_TRIAL, UsageRecord, with_sites
from tests.harness import cores, fixed, on
from tests.usage.region import mvno, region
from tests.usage.simulated import trials_of


def near(amount):
    return approx(amount, abs=0.01)  # The harness's clock moves on with every reading.


@pytest.fixture
def start(make_harness):
    def start(topology):
        site = make_harness(topology)
        site.usage, site.began = UsageService(site.database), site.at(0)
        site.sla = lambda first=site.began, last=None, **how: sla_report(site.database, first, last, **how)
        site.row = lambda *period: site.sla(*period).slices[0]
        site.bottlenecks = lambda first=site.began, last=None: bottleneck_report(site.database, site.view, first, last)
        return site

    return start


@pytest.fixture
def site(start):
    return start({"a": 20})


def run(site, hours, values, name="s", **what):
    """Lets the hours pass, with samples spread evenly over them."""
    site.wait(hours)
    what = what or {"function": "f", "resource": "cpu"}
    times = (site.at(-hours * (1 - (n + 0.5) / len(values))) for n in range(len(values)))
    samples = [UsageSample(slice=name, time=t, value=v, **what) for t, v in zip(times, values, strict=True)]
    assert site.usage.take(samples).accepted == len(samples)
    return samples


def at_cells(site, hours, count, users):
    site.wait(hours)
    times = [site.at(-hours * (n + 0.5) / count) for n in range(count)]
    site.usage.take([UsageSample(slice="s", site=cell, time=t, users=n) for t in times for cell, n in users.items()])


def forget(site):
    site.wait(31 * 24)
    site.sweep()
    assert not site.slices.many(["s"])


@pytest.mark.parametrize(("misses", "kept"), [(0, True), (3, True), (5, False)])
def test_an_outage_and_misses_count_together_and_once(site, misses, kept):
    site.submit("s", tenant="t", **cores(10))
    site.usage.take(run(site, 94, [12] * misses + [5] * (94 - misses)))
    site.change(edits.drain, "a")
    run(site, 6, [5] * 6)
    assert site.usage.report("s").exceed_rate == approx((6 + misses) / 100)
    row = site.row()
    assert (row.booked_hours, row.outage_hours, row.samples, row.kept) == (near(100), near(6), 100, kept)
    assert (row.short_share, row.peak_share_used) == (approx((6 + misses) / 100, abs=1e-4), 1.2 if misses else 0.5)
    site.slices.release("s")
    site.usage.take([UsageSample(slice="s", users=1, time=site.at(-0.1))])
    site.wait(1)
    before = site.row()
    assert (before.samples, before.exceed_rate) == (101, approx((7 + misses) / 101))
    forget(site)
    restore(site.database, "".join(export(site.database)), "export", replace=True)
    site.change(edits.drain, "a", drained=False)
    site.submit("s", tenant="t", **cores(1))
    run(site, 1, [9])
    assert site.row() == before
    assert [(each.slices, each.samples) for each in site.sla().tenants] == [(2, 102)]
    site.slices.release("s")
    site.wait(401 * 24)
    site.sweep()
    assert not any(site.database.read(*(("HLEN", name) for name in USAGE_SUMS)))


@pytest.mark.parametrize(
    ("values", "kept"), [([], None), ([5] * 29, None), ([5] * 30, True), ([11], None), ([11] * 4, False)]
)
def test_few_samples_prove_little(site, values, kept):
    site.submit("s", **cores(10))
    run(site, 1, values)
    assert site.sla().document()["slices"][0]["kept"] is site.sla().tenants[0].kept is kept


def test_one_burst_of_samples_does_not_vouch_for_a_week(site):
    site.submit("s", **cores(10))
    run(site, 1, [5] * 100)
    first_day = site.at(23)
    site.wait(7 * 24)
    assert (site.row(site.began, first_day).kept, site.row().kept) == (True, None)
    run(site, 1, [5])
    assert site.row().kept is True


def test_sites_that_were_given_up_need_their_samples_too(start):
    site = start(region(3))
    site.submit("s", **mvno(3) | {"success_probability": 0.9})
    at_cells(site, 10, 40, {"cell-0": 5})
    site.resize("s", sites={"shares": {"cell-0": 1}})
    later = site.at(0)
    at_cells(site, 10, 40, {"cell-0": 5})
    assert (site.row().kept, site.row(later).kept) == (None, True)


def test_only_booked_time_counts_and_maintenance_is_an_outage(site):
    site.submit("s", **cores(1, users=None, periods=site.periods((1, 3, 1), (5, 9, 1), (20, 30, 1))))
    for name in ("confirmed", "lapsed"):
        site.submit(name, **cores(1, hold_seconds=7200))
    first_hour, topology = site.at(1), site.topology().document()
    topology["nodes"][0]["maintenance"] = [{"start": site.at(6), "end": site.at(7)}]
    site.result(site.operator.set_topology(type(site.topology())(**topology)))
    site.wait(1.5)
    site.slices.confirm("confirmed")
    for hours in (4.5, 1, 3):
        site.wait(hours)
        site.sweep()
    rows = {row.id: (row.booked_hours, row.outage_hours, row.kept) for row in site.sla().slices}
    assert rows == {"s": (near(6), near(1), False), "confirmed": (near(10), near(1), rows["confirmed"][2])}
    assert {row.id: row.booked_hours for row in site.sla(site.began, first_hour).slices}["confirmed"] == near(1)


def test_a_period_may_cut_a_day_and_is_estimated_once_the_trials_are_gone(site):
    site.submit("s", **cores(10))
    run(site, 2, [11] * 150)
    middle = site.at(0)
    run(site, 2, [5] * 150)
    rows = site.row(site.began, middle), site.row(middle)
    assert [(row.samples, row.kept, row.estimated) for row in rows] == [(150, False, False), (150, True, False)]
    site.slices.release("s")
    forget(site)
    assert (site.row(middle).kept, site.row(middle).estimated, site.row().kept) == (None, True, False)


def test_a_changed_promise_counts_by_its_hours(site):
    site.submit("s", **cores(10))
    site.wait(1)
    changed = site.at(0)
    site.resize("s", success_probability=0.98)
    site.wait(3)
    assert (site.row(site.began, changed).promised_probability, site.row().promised_probability) == (
        0.9,
        approx(0.96, 1e-4),
    )


def test_the_promise_is_for_each_site_and_an_outage_counts_by_its_users(start):
    site, cells = start(region(4)), [f"cell-{n}" for n in range(4)]
    site.submit("s", **mvno(4) | {"success_probability": 0.9})
    at_cells(site, 10, 40, dict.fromkeys(cells[1:], 5))
    assert site.row().kept is None
    at_cells(site, 10, 40, dict.fromkeys(cells, 5))
    site.change(edits.drain, cells[:1])
    at_cells(site, 4, 150, {cells[0]: 5})
    assert (site.row().outage_hours, site.row().kept, site.usage.report("s").at_risk) == (near(1), True, True)
    site.change(edits.drain, cells[:1], drained=False)
    assert site.story("s")[-1] == "on_track"
    assert not site.usage.report("s").at_risk
    later = site.at(0)
    at_cells(site, 10, 40, dict.fromkeys(cells, 5))
    at_cells(site, 1, 8, {cells[1]: 500})
    assert site.row(later).exceed_rate < 0.1 < site.row(later).short_share
    assert site.row(later).kept is False


def test_a_healed_slice_is_on_track_unless_it_is_too_small(site):
    for name, value in (("s", 5), ("small", 15)):
        site.submit(name, **cores(10, success_probability=0.99))
        run(site, 3, [value] * 120, name)
    site.change(edits.drain, "a")
    run(site, 4, [5] * 240)
    assert (site.usage.report("s").at_risk, site.usage.report("s").suggestion) == (True, None)
    site.change(edits.drain, "a", drained=False)
    assert site.story("s")[-2:] == ["activated", "on_track"]
    assert not site.usage.report("s").at_risk
    assert site.usage.report("small").suggestion["users"]["count"] == 16


@pytest.mark.parametrize("periods", [False, True])
def test_a_resize_is_judged_by_the_samples_before_it(site, periods):
    spans = site.periods((0, 50, 1))

    def size(users):
        return {"users": None, "periods": [spans[0] | {"users": fixed(users)}]} if periods else {"users": fixed(users)}

    site.submit("s", **cores(1, success_probability=0.99, **size(10)))
    run(site, 3, [15] * 150)
    for users, verdicts in ((5, 1), (11, 1), (16, 2), (8, 3)):
        generation = site.resize("s", **size(users)).result["generation"]
        announced = [each for each in site.story("s") if each in ("at_risk", "on_track")]
        assert announced == ["at_risk", "on_track", "at_risk"][:verdicts]
        assert site.usage.report("s").at_risk == bool(verdicts % 2)
        assert site.slices.find("s").record.generation == generation
    site.resize("s", **site.usage.report("s").suggestion)
    assert (site.plan("s").copies, site.story("s")[-1]) == (16, "on_track")


def test_shrinking_a_slice_with_a_short_site_leaves_it_at_risk(start):
    site = start(region(4))
    site.submit("s", **mvno(4))
    at_cells(site, 3, 150, {"cell-1": 120, "cell-2": 5})
    site.resize("s", users={"distribution": "poisson", "mean": 150})
    report = site.usage.report("s")
    assert site.story("s")[-2:] == ["at_risk", "resized"]
    assert [each.node for each in report.sites if each.at_risk] == ["cell-1"]
    site.resize("s", **report.suggestion)
    assert site.story("s")[-1] == "on_track"


def test_a_tenant_sees_only_itself_and_no_text_is_a_formula(site):
    site.submit("=1+1", tenant="t", **cores(1))
    site.submit("other", tenant="u", **cores(1))
    site.submit(
        "odd", **cores(1, functions=[{"name": "f", "instance": {"@x": 1}, "per_user": {"@x": {"mean": 1, "std": 0}}}])
    )
    site.wait(1)
    (row,) = csv.DictReader(sla_csv(site.sla(caller="t")).splitlines())
    assert (row["id"], row["kept"], row["estimated"]) == ("'=1+1", "", "false")
    (row,) = csv.DictReader(bottlenecks_csv(site.bottlenecks()).splitlines())
    assert (row["resource"], row["capacity"]) == ("'@x", "")
    with pytest.raises(NotFoundError):
        site.sla(tenant="u", caller="t")


def test_the_sums_agree_with_the_record_and_stay_bounded():
    rng, record, sums = np.random.default_rng(0), UsageRecord(), days.decode(b"")
    trials = trials_of(rng.uniform(0, 1.1, 30_000))
    for batch in (trials[5000:25_000:2], trials[20_000:], trials[::3], trials[:100]):
        record, sums = record.adding(batch), days.adding(sums, record, with_sites(batch))
        assert (sums["samples"].sum(), sums["misses"].sum()) == (record.samples, record.misses)
    sums, one_day = days.decode(b""), np.zeros(500, SITE_TRIAL)
    one_day["site"] = np.arange(1, 501)
    for day in range(90):
        one_day["time"] = day * DAY
        sums = days.bounded(days.summed(np.concatenate([sums, days.of_trials(one_day)])), 0)
    assert len(sums) <= days.MOST_ROWS
    february = days.Period.of(sums, 31 * DAY, 59 * DAY).likely
    assert (set(february["samples"]), february["rough"].any()) == ({28}, False)
    assert days.DAY_ROW.itemsize == layout.DAY_ROW_BYTES


def ranking(report):
    return [(row.node, row.resource, row.refused, row.refused_income) for row in report.resources]


def test_bottlenecks_are_ranked_and_each_request_counts_once(start):
    site = start({"a": 10, "b": 10, "c": 10})
    site.submit("s", **on("a", cores(10)))
    site.submit("pinned", **on("a", cores(1, income=300)))
    site.submit("anywhere", **cores(40, income=200))
    both = cores(11, income=100)
    both["functions"] = [both["functions"][0] | {"name": node, "nodes": [node]} for node in "ab"]
    site.submit("both", **both)
    site.submit("poor", **cores(1, income=1))
    site.resize("s", users=fixed(11))
    report = site.bottlenecks()
    assert ranking(report) == [("a", "cpu", 2, 350), (None, "cpu", 1, 200), ("b", "cpu", 1, 50)]
    assert (report.total.refused, report.total.refused_income, report.total.refused_resizes) == (3, 600, 1)
    assert [(row.capacity, row.full_share) for row in report.resources] == [(10, 1), (30, approx(1 / 3)), (10, 0)]
    metrics = exposition(site.database, site.view).decode()
    assert 'slicewright_bottleneck_refused_income{node="a",resource="cpu"} 350' in metrics


def test_a_choice_among_a_few_full_hosts_is_put_on_those(start):
    nodes = [{"id": name, "capacity": {"cpu": 4}, "labels": {"tier": "edge"}} for name in "ab"]
    site = start(Topology(nodes=[*nodes, {"id": "core", "capacity": {"cpu": 100}}]))
    for name, limit in (("labelled", {"node_labels": {"tier": "edge"}}), ("listed", {"nodes": ["b", "a"]})):
        fields = cores(9, income=100)
        site.submit(name, **fields | {"functions": [fields["functions"][0] | limit]})
    report = site.bottlenecks()
    assert (ranking(report), report.total.refused) == ([("a", "cpu", 2, 100), ("b", "cpu", 2, 100)], 2)
    assert b'refused_income{node="b",resource="cpu"} 100' in exposition(site.database, site.view)


def test_a_request_that_waits_counts_until_it_is_admitted(site):
    site.submit("s", **cores(15))
    for name, amount, hours in (("patient", 10, 9), ("brief", 20, 1), ("gone", 20, 9)):
        site.submit(name, **cores(amount, wait_until=site.at(hours)))
    site.resize("s", users=fixed(14))
    assert (site.bottlenecks().total.refused, site.bottlenecks().total.waiting) == (3, 3)
    site.wait(2)
    site.slices.release("gone"), site.slices.release("s")
    site.sweep()
    assert site.plan("patient").status == "accepted"
    assert (site.bottlenecks().total.refused, site.bottlenecks().total.waiting) == (2, 0)


def test_a_drain_is_no_lack_of_capacity(start):
    site = start({"a": 10, "b": 10})
    site.change(edits.drain, "a")
    for name, fields in (("pinned", on("a", cores(1))), ("large", cores(15)), ("too-large", cores(25))):
        site.submit(name, **fields)
    report = site.bottlenecks()
    assert (ranking(report), report.out_of_service.refused) == ([("b", "cpu", 1, 1000)], 2)
    assert report.resources[0].full_share == 0


def test_full_places_and_real_use_are_shown(site):
    site.submit("s", **cores(10))
    site.submit("silent", **cores(9))
    site.wait(1e-4)  # A worker's clock adds the time that it really took.
    assert site.bottlenecks().document()["use"][0]["used_share"] is None
    run(site, 2, [2, 4] * 50)
    report = site.bottlenecks()
    assert ranking(report) == [("a", "cpu", 0, 0)]
    (use,) = report.use
    assert (use.booked_hours, use.sampled_hours, use.used_hours, use.used_share) == (near(38), near(20), near(6), 0.3)
    assert 'slicewright_promises{outcome="kept"} 1.0' in exposition(site.database, site.view).decode()


def test_real_use_counts_a_repeated_batch_once_and_users_only_where_nothing_was_measured(site):
    site.submit("s", **cores(10))
    run(site, 1, [2] * 10)
    again = run(site, 1, [4] * 10)
    site.usage.take(again)
    assert site.bottlenecks().use[0].used_share == 0.3
    site.wait(1)
    counts = [UsageSample(slice="s", users=9, time=site.at(-n / 20)) for n in range(1, 11)]
    measured = [UsageSample(slice="s", function="f", resource="cpu", value=1, time=each.time) for each in counts[:5]]
    site.usage.take([*counts, *counts, *measured])
    site.slices.release("s")
    forget(site)
    assert site.bottlenecks().use[0].used_share == approx((20 + 40 + 5 + 45) / 300, abs=1e-6)


def test_a_damaged_refusal_stops_neither_the_metrics_nor_the_sweep(site, monkeypatch):
    monkeypatch.setattr(refusals, "_KEPT", 0)
    monkeypatch.setattr(refusals, "_FOLDED", range(1, 9))
    site.submit("r", **on("a", cores(21)))
    site.database.write("ZADD", refusals.LATEST, site.database.now(), "{}")
    assert b"slicewright_bottleneck_refused{" in exposition(site.database, site.view)
    site.sweep()
    assert site.database.read(("ZCARD", refusals.LATEST)) == [0]
    assert ranking(site.bottlenecks()) == [("a", "cpu", 1, 1000)]


def test_refusals_are_folded_and_outlive_their_slices(site, monkeypatch):
    monkeypatch.setattr(refusals, "_KEPT", 2)
    monkeypatch.setattr(refusals, "_FOLDED", range(1, 3))
    for number in range(12):
        site.submit(f"r{number}", **on("a", cores(21)))
        site.wait(5)
        site.sweep()
    assert site.database.read(*(("ZCARD", key) for key in refusals.KEYS)) == [2, 3]
    forget(site)
    restore(site.database, "".join(export(site.database)), "export", replace=True)
    assert ranking(site.bottlenecks()) == [("a", "cpu", 12, 12_000)]
    halves = site.bottlenecks(site.began, cut := site.at(-31 * 24 - 31)), site.bottlenecks(cut)
    assert (sum(half.total.refused for half in halves), halves[0].estimated) == (12, True)
    site.wait(401 * 24)
    site.sweep()
    assert not any(site.database.read(*(("ZCARD", key) for key in refusals.KEYS)))


def test_data_without_sums_or_refusals_reports_what_it_can(site):
    site.submit("s", **cores(10))
    site.submit("refused", **cores(11))
    run(site, 5, [5] * 300)
    with site.database.client() as client:
        key = site.database.key
        client.delete(*map(key, (*USAGE_SUMS, *refusals.KEYS)))
        client.hset(key("slices"), "refused", client.hget(key("slices"), "refused").replace(b',"noted":true', b""))
        for member in client.zrange(key("billing:changes"), 0, -1):
            client.zrem(key("billing:changes"), member)
            client.zadd(key("billing:changes"), {member.replace(b',"promise":0.9', b""): 0})
    for _ in range(2):
        assert (site.row().samples, site.row().kept, site.bottlenecks().total.refused) == (300, True, 1)
        site.slices.release("s") if site.slices.many(["s"]) else None
        forget(site)


def test_the_audit_finds_damaged_sums(site):
    site.database.write("HSET", "usage:days", "stray", "x")
    site.database.write("ZADD", "refusals:days", 0, "{}")
    assert len(site.faults()) == 3
    site.database.write("DEL", "usage:days"), site.database.write("DEL", "refusals:days")
