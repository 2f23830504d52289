"""Promises kept, bottlenecks, and the map by refused income."""

import time

from playwright.sync_api import expect

from tests.producer.console.tab import overrun


def test_promises_are_broken_unknown_or_kept_and_a_tenant_sees_only_its_own(service, tab, submit):
    now = time.time()
    submit("<b>silent</b>", "tenant:acme")
    submit("let-down", sites={"users": {"radio-0": 50}}, start=now - 86_400)
    overrun(service, "let-down", "vBBU", "radio-0")
    submit("sound", success_probability=0.9, start=now - 86_400)
    sample = {"slice": "sound", "function": "vBBU", "resource": "wireless", "value": 0.01}
    service.client.send_telemetry([sample | {"time": now - n} for n in range(60)], wait=5)

    page = tab.open(f"{service.url}/#reports")
    rows = page.get_by_role("table", name="Promises by slice").get_by_role("row")
    expect(rows.nth(1)).to_contain_text("broken")

    def verdict(name):
        if (search := page.get_by_label("Find a slice")).count():  # Other tests' slices are in the report too.
            search.fill(name)
        return rows.filter(has=page.get_by_text(name, exact=True)).locator(".badge")

    expect(verdict("let-down")).to_have_text("broken")
    expect(verdict("sound")).to_have_text("kept")
    yes = verdict("sound").evaluate("(badge) => getComputedStyle(badge).color")
    expect(verdict("<b>silent</b>")).to_have_text("not known")
    expect(verdict("<b>silent</b>")).not_to_have_css("color", yes)
    page.set_viewport_size({"width": 360, "height": 700})
    assert tab.view.evaluate("(view) => view.scrollWidth <= view.clientWidth")
    tab.follow("Later")
    expect(tab.view).to_contain_text("No slice ran")

    tab.press("Sign out")
    expect(page.get_by_label("Token")).to_be_visible()
    tab.open(f"{service.url}/#reports", "tenant:acme")
    expect(verdict("<b>silent</b>")).to_have_text("not known")
    expect(verdict("sound")).to_have_count(0)
    expect(tab.view).not_to_contain_text("Bottlenecks")


def test_a_refusal_is_placed_on_the_map_and_in_the_bottlenecks(service, tab, submit):
    submit("throng", sites={"users": {"radio-6": 9000}}, income=9e6)
    page = tab.open(f"{service.url}/#slice=throng")
    expect(tab.lit).to_contain_text("short at radio-6")
    expect(tab.details.get_by_role("link", name="radio-6").first).to_be_visible()
    tab.follow("Reports")
    first = page.get_by_role("table", name="Bottlenecks").get_by_role("row").nth(1)
    expect(first).to_contain_text("radio-6")
    tab.press("Show on the map")
    expect(page.get_by_label("Refused", exact=True)).to_be_checked()
    expect(page.locator("#legend")).to_contain_text("Income refused this month")
    tab.canvas.hover(position={name: tab.painted("level-4")[name] for name in "xy"})
    expect(page.locator("#tooltip")).to_contain_text("radio-6")
    expect(page.locator("#tooltip")).to_contain_text(".00 refused")
