"""Changing a slice, and the form's area, coverage and survival."""

import time
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from slicewright.documents import read_document
from tests.producer.console.tab import ONE_FUNCTION
from tests.support import EXAMPLES


@pytest.mark.parametrize("zone", ["Europe/Paris"])
def test_a_tenant_extends_its_slice_and_takes_an_offer_for_a_refused_resize(service, tab, submit):
    notes = {"description": "<u>final</u>", "labels": {"event": "<cup>"}, "end": "2040-03-24T17:00:00Z"}
    submit("a/b", "tenant:acme", **ONE_FUNCTION, users={"distribution": "fixed", "count": 1}, **notes)
    page = tab.open(f"{service.url}/#slice=a%2Fb", "tenant:acme")
    expect(tab.details).to_contain_text("<u>final</u>Users1 userevent=<cup>")
    tab.follow("Extend")
    expect(page.get_by_label("End (empty")).to_be_focused()
    service.client.resize("a/b", {"labels": {"event": "edited meanwhile"}})
    tab.press("+ 1 day")
    tab.press("Review…")
    expect(tab.dialog).to_contain_text("End: 24 Mar 2040, 18:00 CET → 25 Mar 2040, 18:00 CEST")
    tab.press("Apply")
    expect(tab.details).to_contain_text("HistoryResized")
    request = service.client.request("a/b")
    assert (request.end, request.labels) == (datetime(2040, 3, 25, 16, tzinfo=UTC), {"event": "edited meanwhile"})

    tab.follow("Resize")
    page.get_by_label("Number of users").fill("5")
    page.keyboard.press("Enter")
    expect(tab.details).to_contain_text("The slice is as it was")
    tab.press("Use offer: Fewer users")
    tab.press("Apply")
    expect(tab.details).to_contain_text("Users2 users")
    tab.follow("New slice")
    expect(page.get_by_label("Subscribers", exact=True)).to_be_visible()  # The template's, and not the slice's.


def test_use_is_charted_and_its_suggestion_is_quoted_and_applied(service, tab, submit):
    now = time.time()
    start = datetime.fromtimestamp(now - 86_400, UTC).isoformat()
    before = submit("crowded", users={"distribution": "fixed", "count": 100}, start=start)
    page = tab.open(f"{service.url}/#slice=crowded")
    expect(tab.details).to_contain_text("reported none")
    samples = [{"slice": "crowded", "users": 300, "time": now - 60 * minute} for minute in range(600)]
    service.http.post("/v1/telemetry?wait=30", json={"samples": samples}).raise_for_status()
    expect(tab.details).to_contain_text("of 600 samples exceeded the booking; the promise allows 1%")
    expect(tab.details).to_contain_text("HistoryAt risk")
    expect(page.locator("time-chart canvas")).to_be_visible()
    tab.press("Resize as suggested…")
    expect(tab.dialog).to_contain_text("Price: 900")
    assert service.client.get("crowded").copies == before["copies"]
    tab.press("Apply")
    expect(tab.details).to_contain_text("Resized")
    assert service.client.get("crowded").copies > before["copies"]
    expect(tab.details).to_contain_text("the promise allows 1%. None has come since the resize.")


def test_a_tenant_sees_its_terms_and_under_a_tariff_is_not_asked_for_an_income(service, tab, submit):
    terms = {"tariff": {"per_slice": 4321}, "max_hold_seconds": 600}
    service.client.put_tenant("acme", terms | {"quota": {"resources": {"cpu": 1}}})
    try:
        page = tab.open(f"{service.url}/#tenants", "tenant:acme")
        expect(tab.view.get_by_role("group", name="cpu")).to_have_text("cpu0 of 1 core")
        expect(tab.view).to_contain_text("Longest hold10 min")
        service.client.put_tenant("acme", terms)
        tab.follow("New slice")
        expect(page.get_by_label("Name")).to_be_visible()
        expect(page.get_by_label("Income")).to_be_hidden()
        page.get_by_label("Name").fill("on-tariff")
        tab.press("Submit")
        expect(tab.details).to_contain_text("Price4,321")
        tab.follow("Account")
        expect(tab.view).to_contain_text("on-tariff4,321.00 for < 0.01 h")
    finally:
        service.client.remove_tenant("acme")
    tab.follow("New slice")
    expect(page.get_by_label("Income")).to_be_editable()
    expect(page.get_by_label("Income")).to_be_visible()


def test_a_waiting_request_speaks_of_offers_only_if_it_has_some(service, tab, submit):
    large = {**ONE_FUNCTION, "users": {"distribution": "fixed", "count": 5}, "wait_until": "2040-01-01T00:00:00Z"}
    service.client.submit({"id": "no-offers", "template": "hd-video", **large})
    tab.open(f"{service.url}/#slice=no-offers")
    expect(tab.details).to_contain_text("as soon as there is room")
    expect(tab.details).not_to_contain_text("An offer")
    submit("with-offers", **large)
    tab.row("with-offers").click()
    expect(tab.details).to_contain_text("An offer makes a new request")


def test_an_area_is_picked_on_the_map_and_sent_with_coverage_and_survival(service, tab, topology, submit):
    lyon = read_document(EXAMPLES / "lyon.yaml")
    for node in lyon["nodes"]:
        node["labels"] = {"side": "west" if node["id"] in ("bellecour", "gerland") else "east"}
    del lyon["nodes"][0]["position"]
    service.client.set_topology(lyon)
    page = tab.open(f"{service.url}/#node=core")
    expect(tab.details).to_contain_text("no position")
    expect(page.locator("#legend")).to_contain_text("no position (1)")
    page.goto(f"{service.url}/#node=gerland")
    expect(tab.lit).to_contain_text("gerland")
    ring = tab.painted("accent")

    tab.follow("New slice")
    page.get_by_text("Area, delay and protection").click()
    page.get_by_role("combobox", name="Area").select_option("circle")
    tab.canvas.click(position={"x": ring["x"], "y": ring["y"]})
    assert float(page.get_by_label("Latitude").input_value()) == pytest.approx(45.724, abs=0.005)
    assert float(page.get_by_label("Longitude").input_value()) == pytest.approx(4.832, abs=0.005)
    tab.canvas.click(position={"x": ring["x"], "y": ring["y"] - 270})
    expect(page.locator("#area-hint")).to_contain_text("Inside: 3 radio nodes")

    radio = next(
        each["name"] for each in service.client.templates()["hd-video"]["functions"] if "wireless" in each["instance"]
    )
    page.get_by_label("Served by").select_option("area")
    page.get_by_label("Coverage by function").select_option(radio)
    page.get_by_label("Over the node label").fill("side")
    page.get_by_label("Shares").fill("west 50")
    page.get_by_label("Survives").select_option("link")
    page.get_by_label("Name").fill("west-bank")
    tab.press("Submit")
    expect(page.locator("#request-error")).to_contain_text("Shares (%), one a line: expected a name")
    page.get_by_label("Shares").fill("west = 50%")
    tab.press("Submit")
    expect(tab.details).to_contain_text(f"the loss of any linkCoverage{radio} by side: west 50%Area")

    tab.follow("New slice")
    page.get_by_text("Area, delay and protection").click()
    page.get_by_role("combobox", name="Area").select_option("polygon")
    for across, down in ((-25, 30), (30, 30)):
        tab.canvas.click(position={"x": ring["x"] + across, "y": ring["y"] + down})
    tab.press("Quote")
    expect(page.locator("#request-error")).to_contain_text("Corners, one a line: needs at least 3 entries, and has 2")
    tab.canvas.click(position={"x": ring["x"], "y": ring["y"] - 60})
    page.get_by_role("combobox", name="Template").select_option("surveillance")
    expect(page.locator("#area-hint")).to_contain_text("Inside: 1 radio node.")
    page.get_by_label("Name").fill("drawn")
    tab.press("Submit")
    expect(tab.row("drawn")).to_contain_text("accepted")
    assert [site.node for site in service.client.get("drawn").sites] == ["gerland"]
