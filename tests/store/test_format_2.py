"""`samples/format-2` holds a data folder, an export of the same moment, and what `answers` gave then."""

import json
from pathlib import Path

from slicewright.model import edits
from slicewright.service.billing import BillingService
from slicewright.service.feasibility import FeasibilityService
from slicewright.service.policies import resource_prices
from slicewright.service.reports.bottlenecks import bottleneck_report
from slicewright.service.reports.sla import sla_report
from slicewright.service.usage import UsageService
from slicewright.service.webhooks import WebhookService
from slicewright.store import archive
from slicewright.store.demand import read_demand
from tests.store.test_released_data import assert_kept, unpack
from tests.support import run_cli

SAMPLE = Path(__file__).parent / "samples/format-2"


def answers(feed):
    """A reading of each kind of stored data."""
    database = feed.database
    slices = [stored.record for stored in feed.slices.page(None, None, 100)[0]]
    bill = BillingService(database).report("2033-05-01", "2033-05-18T04:00:00Z", slices=True)
    usage, webhook = UsageService(database).report("billed"), WebhookService(database).get("oss")
    return {
        "slices": {r.id: [r.request.document(), r.plan.document(), r.origin and r.origin.body] for r in slices},
        "labelled": [stored.record.id for stored in feed.slices.page(None, None, 9, labels=["event=fair"])[0]],
        "topology": feed.topology().document(),
        "tenants": feed.tenants.all().document(),
        "bill": [line.document() for line in bill.slices],
        "usage": [usage.samples, usage.exceed_rate, usage.at_risk],
        "webhook": [webhook.url, webhook.cursor, webhook.last_error],
        "job": FeasibilityService(database, feed.slices).outcome("net/job", "acme").job.document(),
        "demand": [each.id for each in read_demand(database)],
        "telemetry": [round(feed.state("a")[name], 6) for name in ("samples", "background_mean", "reserve")],
        "events": [event.type for event in feed.events()],
    }


def test_the_export_opens_whole_and_carries_on(make_feed):
    then, feed = json.loads((SAMPLE / "answers.json").read_text()), make_feed(admission="priced")
    archive.restore(feed.database, (SAMPLE / "export.jsonl").read_text(), "sample", replace=True)
    feed.database.time = then.pop("time")
    assert_kept(answers(feed), then)
    assert feed.faults() == () and resource_prices(feed.database, feed.view.current()[0]) is not None
    rows = {row.id: row for row in sla_report(feed.database, "2033-05").slices}
    assert [rows["billed"].samples, rows["billed"].exceed_rate] == then["usage"][:2]
    assert rows["displaced"].outage_hours and rows["billed"].promised_probability
    report = bottleneck_report(feed.database, feed.view, "2033-05")
    assert report.use and all(each.used_share is None for each in report.use)

    feed.result(feed.operator.set_topology(edits.drain(feed.topology(), ["c"], drained=False)))
    assert [feed.plan(name).status for name in ("displaced", "waiting", "undecided")] == ["accepted"] * 3
    feed.run(2, 1)
    feed.sweep()
    assert feed.plan("held").status == "expired"
    for name in then["slices"]:
        feed.slices.release(name)
    assert (feed.ledger(), feed.faults()) == ({}, ())


def test_the_data_folder_holds_the_same(tmp_path):
    unpack(tmp_path / "data", SAMPLE)
    run_cli("export", tmp_path / "export.jsonl", "--data-dir", tmp_path / "data", check=True)
    exported, stored = (sorted((f / "export.jsonl").read_text().splitlines()[:-1]) for f in (tmp_path, SAMPLE))
    assert exported == stored
