"""Whether what is shown can be found and read."""

import re

import pytest
from playwright.sync_api import expect


@pytest.mark.parametrize("width", [390, 800])
def test_a_search_brings_its_result_into_sight_on_a_narrow_screen(service, tab, submit, width):
    submit("sought")
    tab.page.set_viewport_size({"width": width, "height": 560})
    page = tab.open(service.url)
    for name in ("sought", "edge-1"):
        page.get_by_label("Find a node or slice").fill(name)
        page.keyboard.press("Enter")
        expect(tab.details.get_by_role("heading", name=name)).to_be_in_viewport()


def test_messages_have_local_times_and_money_has_two_decimals(service, tab, submit):
    periods = [
        {"start": f"2040-0{month}-01T00:00:00Z", "end": f"2040-0{month}-02T00:00:00Z", "users": users}
        for month, users in ((2, 10), (3, 900_000))
    ]
    assert "from 2040-03-01T00:00:00Z" in submit("late", periods=periods)["reason"]["message"]
    submit("poor", income=1.5)
    tab.open(f"{service.url}/#slice=late")
    expect(tab.details.get_by_text("In the period from 1 Mar 2040, 09:00 GMT+9")).to_have_count(2)  # Also in history.
    expect(tab.details).not_to_contain_text("00:00Z")
    tab.row("poor").click()
    said = r"It costs (at least )?\d+\.\d\d, which is \d+\.\d\d more than its income of 1\.50\."
    expect(tab.details.get_by_text(re.compile(said))).to_have_count(2)

    cases = {
        "It would earn 3, and the room that it takes is worth 1.23457e+06 to other requests. An income of 12.341 would "
        "do.": "It would earn 3.00, and the room that it takes is worth 1,234,570.00 to other requests. An income of "
        "12.35 would do.",
        "which is 0.001 more than its income of 2.": "which is under 0.01 more than its income of 2.00.",
        "slice '2040-03-01T00:00:00Z' needs 1.5 of cpu": "slice '2040-03-01T00:00:00Z' needs 1.5 of cpu",
    }
    script = "async (texts) => texts.map((await import('/console/format.js')).localised)"
    assert tab.page.evaluate(script, list(cases)) == list(cases.values())


def test_a_line_shows_its_ends_budget_and_single_points_and_places_their_risk_groups(service, tab, topology, submit):
    nodes = {node["id"]: node for node in topology["nodes"]}
    link = next(link for link in topology["links"] if link["target"] == "radio-0")
    link["risk_groups"] = nodes["radio-7"]["risk_groups"] = ["<u>duct</u>"]
    service.client.set_topology(topology)
    ends = [{"name": "a", "nodes": ["radio-0"]}, {"name": "b", "nodes": ["central-0"]}]
    plan = submit("wire", template="line", functions=ends, survives="link", allow_single_points=True, max_delay_ms=40)
    assert plan["single_points"]
    tab.open(f"{service.url}/#slice=wire")
    expect(tab.row("wire")).to_contain_text("2 endpoints")
    expect(tab.lit).to_contain_text("endpoints radio-0, central-0")
    expect(tab.details).to_contain_text("Endpointsradio-0acentral-0b")
    expect(tab.details).to_contain_text("Delay budget40 ms end to end")
    points = tab.details.locator("[data-key='Single points'] li")
    expect(points).to_have_count(len(plan["single_points"]))
    assert tab.painted("level-3")["count"] > 50
    tab.page.goto(f"{service.url}/#node=radio-7")
    expect(tab.details).to_contain_text("Risk groups<u>duct</u>Fails with edge-0 – radio-0")
    tab.follow("edge-0 – radio-0")
    expect(tab.details).to_contain_text("Risk groups<u>duct</u>Fails with radio-7")
