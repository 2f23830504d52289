"""A slice whose sites have users of their own."""

import json
import re
import time

from playwright.sync_api import expect

from slicewright.model import edits
from tests.producer.console.tab import overrun
from tests.support import EXAMPLES


def test_a_slice_loses_a_site_and_is_changed_and_another_takes_an_offer(service, tab, submit, topology):
    submit("cells", sites={"users": {"radio-0": 500, "radio-1": 100, "radio-2": 200}}, income=5000)
    page = tab.open(f"{service.url}/#slice=cells")
    expect(tab.details).to_contain_text("Served3 sites, 100% of the users")
    expect(tab.details).to_contain_text("800 users on average, given site by site")

    service.client.set_topology(edits.drain(service.client.topology(), ["radio-1"]))
    expect(tab.details).to_contain_text("acceptedpartly served")
    expect(tab.details).to_contain_text("Not every site is served")
    expect(tab.details).to_contain_text("2 of 3 sites, 87.5% of the users")
    expect(page.get_by_role("table", name="Sites").get_by_role("row").nth(1)).to_have_text("radio-1not served–")
    expect(tab.details).to_contain_text("wireless for vBBUradio-1gets 0")
    expect(tab.row("cells")).to_contain_text("2 of 3 sites")
    expect(tab.details).to_contain_text("HistoryPartly served")
    expect(tab.lit).to_contain_text("2 sites served")
    assert tab.painted("bad")["count"] > 10

    before = service.client.request("cells")
    tab.follow("Resize")
    expect(page.get_by_label("Promise (%)")).to_be_focused()
    page.get_by_label("Income").fill("6000")
    tab.press("Review…")
    tab.press("Apply")
    expect(tab.details).to_contain_text("HistoryResized")
    assert service.client.request("cells") == before.model_copy(update={"income": 6000})

    assert submit("crowd", sites={"users": {"radio-3": 3000, "radio-4": 100}}, income=5000)["status"] == "rejected"
    tab.row("crowd").click()
    tab.press("Use offer: Fewer users")
    expect(tab.details).to_contain_text("would be accepted")
    tab.press("Submit")
    expect(tab.details).to_contain_text("given site by site")
    expect(tab.details).to_contain_text("Served2 sites")


def test_a_site_at_risk_is_marked_and_its_slice_and_the_holds_can_be_listed(service, tab, submit):
    submit("tight", "tenant:acme", sites={"users": {"radio-0": 50, "radio-1": 50}}, start=time.time() - 86_400)
    submit("maybe", "tenant:acme", hold_seconds=600), submit("foreign-hold", hold_seconds=600)
    overrun(service, "tight", "vBBU", "radio-1")
    page = tab.open(f"{service.url}/#slice=tight", "tenant:acme")
    expect(page.locator("#legend")).to_have_text("Sites1 at risk1 served")
    assert min(tab.painted(colour)["count"] for colour in ("level-3", "served")) > 50
    expect(page.get_by_role("table", name="Sites").locator("td:nth-child(2)")).to_have_text(["at risk", "served"])
    page.get_by_label("Show slices by status").select_option("At risk")
    expect(tab.rows).to_contain_text(["tightat risk"])
    expect(tab.rows).to_have_count(1)
    page.get_by_label("Show slices by status").select_option("Held")
    expect(tab.rows).to_contain_text(["maybeheldExpires"])
    expect(tab.rows).to_have_count(1)


def test_a_suggestion_names_the_site_that_grows_and_counts_the_rest(service, tab, submit):
    users, sites = {"distribution": "poisson", "mean": 400}, {"node_labels": {"tier": "radio"}}
    submit("grown", users=users, sites=sites, income=5000, start=time.time() - 86_400)
    overrun(service, "grown", "vBBU", "radio-1")
    tab.open(f"{service.url}/#slice=grown")
    tab.press("Resize as suggested…")
    expect(tab.dialog).to_contain_text(
        re.compile(r"Shares of the sites: none → [\d.]+ at radio-1, 50 at each of 7 sites")
    )
    expect(tab.dialog).not_to_contain_text("sites.")


def test_a_route_and_a_thousand_sites_can_be_read_on_a_large_network(service, tab, topology, submit):
    tree = json.loads((EXAMPLES / "fat-tree-1002.json").read_text())
    cells = [node for node in tree["nodes"] if node["labels"]["tier"] != "central"]
    for node in cells:
        node["capacity"]["wireless"] = 10
    service.client.set_topology(tree)
    route = {node for each in submit("thin")["routes"] for node in each["path"]}
    page = tab.open(f"{service.url}/#slice=thin")
    expect(page.get_by_label("Slice only")).to_be_checked()
    large = sum(tab.painted(f"level-{level}")["count"] for level in range(5))
    assert 300 * len(route) < large < 700 * len(route)  # Only its nodes, at full size.
    page.get_by_label("Slice only").uncheck()
    assert sum(tab.painted(f"level-{level}")["count"] for level in range(5)) < 100 * len(route)

    radio = {"name": "ran", "instance": {"wireless": 0.01}, "per_user": {"wireless": {"mean": 0.001, "std": 0}}}
    users = {node["id"]: 5 for node in cells}
    assert submit("wide", functions=[radio], links=[], sites={"users": users}, income=1e6)["status"] == "accepted"
    tab.row("wide").click()
    names = page.get_by_role("table", name="Sites").get_by_role("link")
    expect(names).to_have_count(10)
    tab.press("Next")
    service.client.set_topology(edits.drain(service.client.topology(), ["radio-777"]))
    expect(page.locator("#legend")).to_contain_text("1 not served999 served")
    expect(tab.details).to_contain_text("11 to 20 of 1,000")  # An update keeps the page.
    tab.press("Previous")
    expect(names.first).to_have_text("radio-777")
    page.get_by_label("Find a site").fill("Radio-79")
    expect(names).to_have_text(["radio-79", *(f"radio-79{n}" for n in range(9))])
