"""A node or link: its slices, its gauges, its load, and taking it out."""

import time

import pytest
from playwright.sync_api import expect

from tests.producer.console.tab import ONE_FUNCTION

ONE_USER = {"distribution": "fixed", "count": 1}


def node_of(service, name):
    return next(node for node in service.client.topology().nodes if node.id == name)


def test_a_drain_is_applied_only_with_the_outcome_that_was_shown(service, tab, submit, topology):
    host = submit("<b>first</b>", **ONE_FUNCTION, users=ONE_USER)["placements"][0]["node"]
    tab.open(f"{service.url}/#node={host}")
    expect(tab.details).to_contain_text("1 slice<b>first</b>accepted · corecpu 45 cores")
    tab.press("Drain…")
    expect(tab.dialog).to_contain_text(f"Dry run: 1 slice moved.<b>first</b>Moves core from {host} to central-")
    assert not node_of(service, host).drained

    submit("latecomer", **ONE_FUNCTION, users=ONE_USER)  # It takes the only other place.
    service.client.set_topology(topology | {"name": "edited meanwhile"})
    tab.press("Apply")
    expect(tab.dialog).to_contain_text("The outcome has changed")
    expect(tab.dialog).to_contain_text("Dry run: 1 slice degraded.")
    assert not node_of(service, host).drained
    tab.press("Apply")
    expect(tab.row("<b>first</b>")).to_contain_text("degraded")
    expect(tab.details).to_contain_text("Nothing is booked here")
    assert service.client.topology().name == "edited meanwhile"

    tab.follow("Its calendar")
    expect(tab.view).to_contain_text(f"{host}drainedNothing can be booked here until it is put back")
    tab.page.go_back()

    tab.press("Put back…")
    expect(tab.dialog).to_contain_text("1 slice healed")
    tab.press("Apply")
    expect(tab.details.get_by_role("link", name="<b>first</b>")).to_be_visible()


def test_a_dry_run_is_shown_when_reopened_and_in_the_words_of_the_command_line(service, tab, submit, topology):
    host = submit("stuck", **ONE_FUNCTION, users=ONE_USER | {"count": 2})["placements"][0]["node"]
    page, slow = tab.open(f"{service.url}/#node={host}"), []
    page.route("**/v1/topology?dry_run=true", lambda route: slow.append(route), times=1)
    with page.expect_request("**/v1/topology?dry_run=true"):
        tab.press("Drain…")
    page.keyboard.press("Escape")
    tab.press("Drain…")
    expect(tab.dialog).to_contain_text("Dry run: 1 slice degraded.")
    slow[0].abort()

    page.keyboard.press("Escape")
    tab.press("Plan a window…")
    tab.press("Dry run")
    expect(tab.dialog).to_contain_text("Dry run: 1 slice cannot move.stuckIt keeps running until")
    expect(tab.dialog).not_to_contain_text("has passed")
    tab.dialog.get_by_label("From").fill("2020-01-01T00:00")
    expect(tab.dialog).to_contain_text("This start has passed")


def test_no_line_is_drawn_across_a_hole_in_the_telemetry(service, tab):
    minutes = [*range(0, 600, 10), 3500, *range(6400, 7000, 10)]  # Two holes of two days, around a lone sample.
    now = time.time()
    where = {"node": "central-0", "resource": "memory"}
    samples = [where | {"value": 30 if 600 < ago < 6800 else 5, "time": now - 60 * ago} for ago in minutes]
    service.http.post("/v1/telemetry?wait=30", json={"samples": samples}).raise_for_status()
    page = tab.open(f"{service.url}/#load&node=central-0&resource=memory&hours=168")
    expect(tab.view).to_contain_text("121 samples")
    drawn = """(hours) => {
      const [canvas, over] = ["canvas", ".u-over"].map((part) => document.querySelector(`time-chart ${part}`));
      const colour = getComputedStyle(canvas).getPropertyValue("--level-2");
      const wanted = colour.match(/\\w\\w/g).map((h) => parseInt(h, 16));
      return hours.map((ago) => {
        const x = Math.round(over.offsetLeft + (over.offsetWidth * (168 - ago)) / 252);
        const { data } = canvas.getContext("2d").getImageData(x - 2, 0, 5, over.offsetHeight + over.offsetTop);
        return data.some((_, at) => at % 4 === 0 && wanted.every((part, n) => Math.abs(data[at + n] - part) < 12));
      });
    }"""
    page.locator("time-chart").get_by_text("Reserve", exact=True).click()  # Hides it, as it lies over the load.
    page.evaluate("new Promise(requestAnimationFrame)")
    assert page.evaluate(drawn, [30, 3500 / 60, 80, 110]) == [False, True, False, True]


@pytest.mark.parametrize("zone", ["Europe/Paris"])
def test_a_links_window_is_planned_in_local_time_and_cancelled(service, tab, topology):
    def windows():
        return [each.document() for link in service.client.topology().links for each in link.maintenance or ()]

    page = tab.open(f"{service.url}/#source=radio-0&target=edge-0")
    tab.press("Plan a window…")
    tab.dialog.get_by_label("From").fill("2040-03-25T02:30")
    tab.dialog.get_by_label("Until").fill("2040-03-25T04:00")
    page.keyboard.press("Enter")
    expect(tab.dialog).to_contain_text("the clocks of Europe/Paris skip this time")
    expect(tab.dialog.get_by_role("button", name="Apply")).to_be_disabled()
    tab.dialog.get_by_label("From").fill("2040-03-25T01:30")
    tab.press("Dry run")
    tab.press("Apply")
    expect(tab.details).to_contain_text("25 Mar 2040, 01:30 CET to 25 Mar 2040, 04:00 CEST")
    assert windows() == [{"start": "2040-03-25T00:30:00Z", "end": "2040-03-25T02:00:00Z"}]
    gauge = tab.details.get_by_role("group").first
    expect(gauge.locator("dd").last).to_have_text("0")
    expect(gauge.locator(".gauge-bar .free")).to_have_css("width", "0px")

    tab.details.get_by_role("button", name="Cancel 25 Mar").click()
    tab.press("Apply")
    expect(tab.details).to_contain_text("No window is planned")
    assert windows() == []


def test_a_resources_load_is_charted_live_and_read_by_keyboard(service, tab):
    page = tab.open(f"{service.url}/#node=central-1")
    page.get_by_role("group", name="memory").get_by_role("link", name="Load over time").click()
    expect(tab.view).to_contain_text("no samples")
    samples = [
        {"node": "central-1", "resource": "memory", "value": 7 + n, "time": time.time() - 60 * n} for n in (1, 3)
    ]
    service.http.post("/v1/telemetry?wait=30", json={"samples": samples}).raise_for_status()
    tab.follow("Hour")
    expect(tab.view).to_contain_text("Mean9 GB2 samplesPeak10 GB")
    page.locator("time-chart").focus()
    seen = set()
    for _ in range(16):
        page.keyboard.press("ArrowRight")
        seen.add(page.locator(".u-series", has_text="Load").locator("td").inner_text())
    assert seen == {"–", "8", "10"}
    page.reload()
    expect(page.get_by_role("link", name="Hour")).to_have_attribute("aria-current", "true")
    page.goto(f"{service.url}/#load&node=central-1&resource=gpu")
    expect(tab.view).to_contain_text("no capacity for gpu")
    expect(tab.connection).to_have_text("Live")
