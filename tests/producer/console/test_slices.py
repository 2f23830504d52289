from datetime import UTC, datetime

from playwright.sync_api import expect

from tests.producer.console.tab import ONE_FUNCTION


def test_a_slice_named_like_a_tag_arrives_live_lights_up_and_is_released(service, tab, submit):
    page, name = tab.open(service.url), '<img src=x onerror="alert(1)">/#?&%20 é'
    assert tab.painted("accent")["count"] == 0
    plan = submit(name)
    tab.row(name).click()
    expect(tab.details.get_by_role("heading", level=2)).to_have_text(name)
    expect(tab.details).to_contain_text("Promise99%gets 99.59%Cost124.77bound 124.77Proved gap0%optimal")
    for placement in plan["placements"]:
        expect(tab.lit).to_contain_text(placement["node"])
    assert tab.painted("accent")["count"] > 500

    tab.press("Release…")
    expect(page.get_by_role("dialog")).to_contain_text(name)
    assert page.locator("img").count() == 1  # The logo.
    page.keyboard.press("Enter")  # The safe answer has the focus.
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert service.http.get("/v1/slices?status=accepted").json()["slices"][0]["id"] == name
    tab.press("Release…")
    tab.press("Release")
    expect(tab.row(name)).to_contain_text("released")
    expect(tab.lit).to_have_text("18 nodes and 20 links")
    assert tab.painted("accent")["count"] == 0


def test_a_rejection_gives_its_reason_and_an_offer_that_can_be_booked(service, tab, submit):
    offer = submit("festival", **ONE_FUNCTION, users={"distribution": "fixed", "count": 5})["reason"]["counter_offers"][
        0
    ]
    page = tab.open(f"{service.url}/#slice=festival")
    expect(tab.details).to_contain_text("Not enough capacity")
    expect(tab.details).to_contain_text("What is short")
    tab.press("Use offer: Fewer users")
    page.get_by_label("Name").fill("small-festival")
    tab.press("Submit")  # It says that it is unavailable until the offer is quoted, so the click waits.
    expect(tab.row("small-festival")).to_contain_text("accepted")
    assert service.http.get("/v1/requests/small-festival").json()["users"] == offer["users"]


def test_the_form_quotes_names_faults_and_submits(service, tab, submit):
    submit("taken")
    page = tab.open(f"{service.url}/#new")
    page.get_by_role("combobox", name="Template").select_option("sd-video")
    expect(page.get_by_label("Subscribers", exact=True)).to_have_value("1000")
    page.get_by_label("Promise").fill("100")
    tab.press("Quote")
    expect(page.locator("#request-error")).to_contain_text("Promise (%): ")
    expect(page.get_by_label("Promise")).to_have_attribute("aria-invalid", "true")

    page.get_by_label("Promise").fill("99.9")
    page.keyboard.press("Enter")  # Quotes; only the button books.
    expect(tab.details).to_contain_text("would be accepted")
    expect(tab.lit).to_contain_text("hosts")
    assert [plan.id for plan in service.client.slices("accepted")] == ["taken"]

    page.get_by_text("Start and end").click()
    page.get_by_label("Start, in local time").fill("2040-01-01T09:00")
    expect(page.locator("#quote")).to_be_empty()
    page.get_by_label("Name").fill("taken")
    tab.press("Submit")
    expect(page.locator("#request-error")).to_have_text("Name: is taken by a slice that is accepted; choose another")
    page.get_by_label("Name").fill("new-year")
    tab.press("Submit")
    expect(tab.row("new-year")).to_contain_text("scheduled")
    request = service.http.get("/v1/requests/new-year").json()
    assert (request["success_probability"], request["income"]) == (0.999, 1000)
    assert datetime.fromisoformat(request["start"]) == datetime(2040, 1, 1, tzinfo=UTC)


def test_a_template_with_periods_keeps_them(service, tab, submit):
    users = {"distribution": "pmf", "counts": [10, 90], "probabilities": [0.5, 0.5]}
    periods = [{"start": f"204{n}-01-01T00:00:00Z", "end": f"204{n}-02-01T00:00:00Z", "users": users} for n in (0, 1)]
    service.http.put("/v1/templates/winters", json={"template": "hd-video", "periods": periods}).raise_for_status()
    page = tab.open(f"{service.url}/#new")
    page.get_by_role("combobox", name="Template").select_option("winters")
    tab.press("Submit")
    expect(tab.details.get_by_role("heading", name="Period 2")).to_be_visible()
    expect(tab.lit).to_contain_text("hosts")


def test_the_list_is_worked_by_keyboard_and_keeps_the_focus_while_it_changes(service, tab, submit):
    submit("first"), submit("second")
    page = tab.open(service.url)
    page.get_by_label("Show slices by status").focus()
    for key in ("Tab", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(tab.row("first")).to_have_attribute("aria-current", "true")
    submit("third")
    expect(tab.rows.first).to_contain_text("third")
    expect(tab.row("first")).to_be_focused()
    page.keyboard.press("Escape")
    expect(tab.details).to_contain_text("fat-tree-18")
    page.keyboard.type("/no-such-thing\n")
    expect(tab.details).to_contain_text("Nothing has this name")
    page.go_back()
    expect(tab.details).to_contain_text("fat-tree-18")
