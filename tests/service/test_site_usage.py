"""The use of a slice with sites, from the sample to the resize."""

import numpy as np
import pytest

from slicewright.model import edits
from slicewright.model.usage import UsageSample
from slicewright.service.usage import UsageService
from slicewright.store import archive
from slicewright.store.usage import UsageStore
from tests.usage.region import cells, mvno, region

CELLS = cells(12)
OWN = {"users": None, "sites": {"users": {cell: {"distribution": "poisson", "mean": 50} for cell in CELLS}}}
FORMS = {
    "users": lambda users: {"users": users},
    "radio": lambda users: {"function": "ran", "resource": "wireless", "value": users * 0.002},
    "link": lambda users: {"source": "upf", "target": "ran", "value": users * 0.002},
}


@pytest.fixture
def harness(make_harness):
    harness = make_harness(region(12))
    harness.usage = UsageService(harness.database)
    return harness


def admit(harness, **fields):
    plan = harness.submit("s", **mvno(12) | fields)
    assert plan.status == "accepted", plan.reason
    return plan


def live(harness, means, form="users", count=150, seed=0):
    """Lets `count` minutes pass, and returns a sample for each, at each site."""
    harness.wait(count / 60 + 0.1)
    rng, times = np.random.default_rng(seed), [harness.at(-ago / 60) for ago in range(count, 0, -1)]
    return [
        UsageSample(slice="s", site=site, time=time, **FORMS[form](int(rng.poisson(mean))))
        for time in times
        for site, mean in means.items()
    ]


@pytest.mark.parametrize(("form", "kind"), [("users", "spread"), ("radio", "own"), ("link", "periods")])
def test_one_short_cell_is_named_and_the_suggestion_cures_it(harness, form, kind):
    periods = {"users": None, "periods": harness.periods((0, 24, 600), (24, 48, 300))}
    before = admit(harness, **{"spread": {}, "own": OWN, "periods": periods}[kind])
    harness.resize("s", income=before.cost + 0.01)
    means = dict.fromkeys(CELLS, 50) | {"cell-3": 75}
    samples = live(harness, means, form)
    for batch in (samples[600:], samples[::-1], samples[:40]):
        assert harness.usage.take(batch).accepted == len(batch)
    report = harness.usage.report("s")
    assert (report.at_risk, report.samples) == (True, 12 * 150)
    assert [(site.node, site.samples) for site in report.sites if site.at_risk] == [("cell-3", 150)]
    assert "at site cell-3" in harness.events()[-1].message
    harness.resize("s", **report.suggestion)
    radio = [
        {p.node: p.instances for p in plan.placements if p.function == "ran"} for plan in (before, harness.plan("s"))
    ]
    assert [cell for cell in CELLS if radio[1][cell] > radio[0][cell] + 1] == ["cell-3"]
    harness.usage.take(live(harness, means, form, seed=1))
    report = harness.usage.report("s")
    assert (report.at_risk, report.samples, report.recent_samples) == (False, 24 * 150, 12 * 150)
    assert all(site.exceed_rate < 0.01 for site in report.sites if site.node == "cell-3")


@pytest.mark.parametrize("fields", [{}, OWN])
def test_totals_can_show_that_the_whole_slice_is_too_small(harness, fields):
    admit(harness, **fields)
    harness.usage.take(live(harness, {None: 1100}))
    report = harness.usage.report("s")
    assert (report.at_risk, report.sites, bool(report.series)) == (True, (), True)
    harness.resize("s", **report.suggestion)
    harness.usage.take(live(harness, {None: 1100}, seed=1))
    assert harness.usage.report("s").recent_exceed_rate < 0.01


@pytest.mark.parametrize("drained", [["cell-1", "cell-2"], CELLS])
def test_a_site_misses_while_it_is_not_served_and_has_users(harness, drained):
    admit(harness)
    early = live(harness, {"cell-1": 20}, count=10)
    harness.change(edits.drain, drained)
    late = live(harness, {"cell-1": 20, "cell-2": 0}, "radio")
    assert harness.usage.take(early + late).accepted == 310
    report = harness.usage.report("s")
    assert [(site.node, site.exceed_rate, site.served) for site in report.sites] == [
        ("cell-1", 150 / 160, False),
        ("cell-2", 0, False),
    ]
    assert (report.at_risk, report.suggestion) == (True, None)


def test_what_a_site_cannot_be_judged_by_is_explained(harness):
    admit(harness)
    harness.submit("plain", **mvno(1) | {"sites": None})
    for fields, cause in (
        ({"slice": "s", "site": "cel-1", "users": 1}, "no site 'cel-1', did you mean 'cell-1'"),
        ({"slice": "plain", "site": "cell-1", "users": 1}, "it has no sites"),
        ({"slice": "s", "site": "cell-1", "function": "upf", "resource": "cpu", "value": 1}, "only ran runs at"),
    ):
        receipt = harness.usage.take([UsageSample(**fields)])
        assert receipt.unknown == 1
        assert cause in receipt.warnings[0]
    assert "sites" not in harness.usage.report("plain").document()


def test_the_record_of_the_sites_is_exported_and_forgotten_with_the_slice(harness):
    admit(harness)
    for count in (200, 1):  # The first is folded, and the second stays fresh.
        harness.usage.take(live(harness, dict.fromkeys(CELLS, 50), count=count))
    store = UsageStore(harness.database, "sites")
    before = store.read("s")
    assert before.record and before.fresh
    archive.restore(harness.database, list(archive.export(harness.database)), "export", replace=True)
    assert store.read("s") == before
    harness.slices.release("s")
    harness.wait(800)
    harness.sweep()
    assert not any(store.read("s"))
