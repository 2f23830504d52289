"""The calendar and the tenants."""

import pytest
from playwright.sync_api import expect

from tests.producer.console.tab import ONE_FUNCTION

SUNDAY = {"start": "2040-10-27T22:00:00Z", "end": "2040-10-28T23:00:00Z"}  # In Paris it has 25 hours.


@pytest.mark.parametrize("zone", ["Europe/Paris"])
def test_the_calendar_follows_the_local_clock_across_the_end_of_summer_time(service, tab, submit, topology):
    topology["nodes"][-1]["maintenance"] = [{"start": "2040-10-23T06:00:00Z", "end": "2040-10-23T08:00:00Z"}]
    service.client.set_topology(topology)
    page = tab.open(f"{service.url}/#calendar&from=2040-10-22")
    expect(tab.view).to_contain_text("23 Oct 2040, 08:00 CEST to 23 Oct 2040, 10:00 CEST")
    submit("<i>sunday</i>", **SUNDAY)
    submit("perhaps", hold_seconds=3600, **SUNDAY)
    submit("queued", **ONE_FUNCTION, users={"distribution": "fixed", "count": 5}, wait_until=SUNDAY["start"], **SUNDAY)
    expect(tab.view).to_contain_text("1 booked1 held1 waiting0 without a place1 maintenance window")
    row = tab.view.get_by_role("listitem").filter(has_text="<i>sunday</i>")
    expect(row).to_contain_text("28 Oct 2040, 00:00 CEST to 29 Oct 2040, 00:00 CET")
    row.scroll_into_view_if_needed()
    stretch = row.locator(".stretch").bounding_box()
    saturday, sunday = (page.locator(".columns span", has_text=day).bounding_box() for day in ("Sat 27", "Sun 28"))
    assert (stretch["x"], stretch["width"]) == pytest.approx((sunday["x"], sunday["width"]), abs=0.5)
    assert sunday["width"] / saturday["width"] == pytest.approx(25 / 24, abs=0.005)
    assert page.locator(".u-over").bounding_box()["x"] == pytest.approx(
        page.locator(".columns").bounding_box()["x"], abs=1
    )

    tab.follow("Later")
    expect(tab.view).to_contain_text("Nothing is booked")
    expect(page.get_by_label("First day")).to_have_value("2040-10-29")
    page.go_back()
    tab.follow("perhaps")
    tab.press("Confirm")
    expect(tab.row("perhaps")).to_contain_text("scheduled")


def test_tenants_are_shown_against_their_quotas_and_each_sees_only_itself(service, tab, submit):
    service.client.put_tenant("acme", {"quota": {"slices": 1, "resources": {"cpu": 50}}, "tariff": {"per_slice": 4321}})
    service.client.put_tenant("zenith", {"max_priority": 0})
    try:
        page = tab.open(f"{service.url}/#tenants")
        card = page.get_by_role("article", name="acme")
        expect(card.get_by_role("group", name="slices")).to_have_text("slices0 of 1")
        submit("billed", "tenant:acme", end="2099-01-01T00:00:00Z"), submit("foreign")
        expect(card.get_by_role("group", name="slices")).to_have_text("slicesfull1 of 1")
        expect(card).to_contain_text("4,321.00 per slice")
        expect(page.get_by_role("article", name="zenith")).to_contain_text("Highest priority0")
        expect(tab.view.locator(".tiles")).to_contain_text("Earnings")
        tab.follow("acme")
        expect(tab.view).to_contain_text("billed4,321.00 for")

        tab.press("Sign out")
        expect(page.get_by_label("Token")).to_be_visible()
        tab.open(f"{service.url}/#tenants", "tenant:acme")
        expect(page.get_by_role("article")).to_have_count(1)
        expect(tab.view).not_to_contain_text("Earnings")
        tab.follow("Calendar")
        expect(tab.view.get_by_role("listitem").get_by_role("link")).to_have_text(["billed"])
        expect(page.locator("time-chart")).to_have_count(0)
    finally:
        service.client.remove_tenant("acme"), service.client.remove_tenant("zenith")
