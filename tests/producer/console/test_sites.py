"""A slice whose sites have users of their own."""

from playwright.sync_api import expect

from slicewright.model import edits


def test_a_slice_loses_a_site_and_is_changed_and_another_takes_an_offer(service, tab, submit, topology):
    submit("cells", sites={"users": {"radio-0": 500, "radio-1": 100, "radio-2": 200}}, income=5000)
    page = tab.open(f"{service.url}/#slice=cells")
    expect(tab.details).to_contain_text("Served3 sites, 100% of the users")
    expect(tab.details).to_contain_text("800 users on average, given site by site")

    service.client.set_topology(edits.drain(service.client.topology(), ["radio-1"]))
    expect(tab.details).to_contain_text("acceptedpartly served")
    expect(tab.details).to_contain_text("Not every site is served")
    expect(tab.details).to_contain_text("2 of 3 sites, 87.5% of the usersNot servedradio-1")
    expect(tab.details).to_contain_text("wireless for vBBUradio-1gets 0")
    expect(tab.row("cells")).to_contain_text("2 of 3 sites")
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
