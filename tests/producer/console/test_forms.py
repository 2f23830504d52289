"""What the form keeps and forgets, whose slice it books, and what a resize shows before it applies."""

import re

import pytest
from playwright.sync_api import expect

from tests.producer.console.tab import ONE_FUNCTION, TOKENS

REFUSAL = {"status": 503, "json": {"code": "unavailable", "detail": "no worker is running"}}


def fixed(count):
    return {"distribution": "fixed", "count": count}


@pytest.fixture
def tariff(service):
    """Sets what acme pays for a user. A slice without an end is valued over one hour."""

    def charge(rate):
        service.client.put_tenant("acme", {"tariff": {"per_user_hour": rate, "horizon_hours": 1}})

    charge(1000)
    yield charge
    service.client.remove_tenant("acme")


def held_back(page, pattern, method):
    """Gathers these calls unanswered, for the test to answer when it likes."""
    routes = []
    page.route(pattern, lambda route: routes.append(route) if route.request.method == method else route.fallback())

    def take():
        while not routes:
            page.wait_for_timeout(10)
        return routes.pop()

    return take


def test_a_tenant_sees_the_price_and_every_change_before_an_offer_applies(service, tab, submit, tariff):
    submit("priced", "tenant:acme", **ONE_FUNCTION, users=fixed(1))
    page = tab.open(f"{service.url}/#change=priced", "tenant:acme")
    page.get_by_label("Number of users").fill("5")
    tab.press("Review…")
    expect(page.locator(".offer")).to_contain_text("Users: 2 usersPrice: 2,000")
    expect(page.locator(".offer")).not_to_contain_text("cost", ignore_case=True)
    tab.press("Use offer: Fewer users")
    expect(tab.dialog.locator(".price")).to_contain_text("Price: 1,000")
    expect(tab.dialog.locator(".price")).to_contain_text("→ 2,000")
    expect(tab.dialog.get_by_role("listitem")).to_have_text(["Number of users: 1 → 2", "Size booked: 1 → 2"])

    tariff(3000)
    tab.press("Apply")
    expect(tab.dialog).to_contain_text("The tariff has changed")
    expect(tab.dialog).to_contain_text("→ 6,000")
    service.client.resize("priced", {"description": "meanwhile"})
    tab.press("Apply")
    expect(tab.dialog).to_contain_text("The slice has changed")
    assert service.client.get("priced").income == 1000
    tab.press("Apply")
    latest = tab.details.locator("[data-key=History] li")
    expect(latest.first).to_contain_text("Number of users: 1 → 2")
    expect(latest.first).to_contain_text("→ 6,000")
    expect(latest.first).to_contain_text("by tenant")
    expect(latest.first).not_to_contain_text("cost")
    expect(latest.nth(1)).to_contain_text("Description: none → meanwhile")
    expect(latest.nth(1)).to_contain_text("by admin")


def test_a_tenant_is_shown_its_price_and_never_the_providers_figures(service, tab, submit, tariff):
    period = {"start": "2040-01-01T00:00:00Z", "end": "2040-01-01T02:00:00Z", "users": fixed(3)}
    submit("own-open", "tenant:acme", users=fixed(2)), submit("own-event", "tenant:acme", periods=[period])
    tab.page.set_viewport_size({"width": 390, "height": 800})
    page = tab.open(service.url, "tenant:acme")
    assert page.locator("#new-slice").bounding_box()["y"] < 20  # The name leaves the buttons their row.
    for name, price, basis in (("own-open", "2,000.00", ", for 1 hour"), ("own-event", "6,000.00", ".")):
        expect(tab.row(name)).to_contain_text(f"price {price}")
        tab.row(name).click()
        expect(tab.details).to_contain_text(f"Price{price}By the tariff{basis}")
        assert page.locator("#details .tiles small").first.bounding_box()["height"] < 25  # One line.
        expect(page.locator("#details")).not_to_contain_text(re.compile("cost|income|earnings|gap", re.IGNORECASE))
    service.client.release("own-open")
    expect(tab.row("own-open")).to_contain_text("releasedPrice")


def test_a_slow_quote_holds_up_no_edit_and_a_past_start_is_pointed_out(service, tab):
    tab.page.set_viewport_size({"width": 1280, "height": 600})
    page = tab.open(f"{service.url}/#new")
    quotes, waiting = held_back(page, "**/v1/quotes*", "POST"), page.get_by_text("Waiting for the service")
    tab.press("Quote")
    slow = quotes()
    expect(waiting).to_be_visible()
    page.get_by_text("Start and end").click()
    page.get_by_label("Start, in local time").fill("2020-01-01T09:00")
    expect(waiting).to_be_hidden()
    expect(page.get_by_text("This start has passed")).to_be_visible()
    page.get_by_label("Start, in local time").fill("2040-01-01T09:00")
    expect(page.locator("#start-warning")).to_be_hidden()
    tab.press("Quote")
    slow.fulfill(**REFUSAL)
    quotes().fallback()
    expect(page.locator("#quote .price")).to_be_in_viewport(ratio=0.9)
    expect(page.locator("#request-error")).to_be_empty()


def test_an_operator_takes_an_offer_for_the_tenant_and_on_its_terms(service, tab, submit, tariff):
    submit("theirs-too-large", "tenant:acme", **ONE_FUNCTION, users=fixed(5))
    page = tab.open(f"{service.url}/#slice=theirs-too-large")
    tab.press("Use offer: Fewer users")
    expect(page.get_by_label("For the tenant")).to_have_value("acme")
    tab.follow("Close")
    tab.follow("New slice")  # Nothing is left of an offer that was not taken.
    expect(page.get_by_label("For the tenant")).to_have_value("")
    expect(page.get_by_role("combobox", name="Template")).to_have_value("hd-video")
    tab.row("theirs-too-large").click()
    tab.press("Use offer: Fewer users")
    expect(page.locator("#quote")).to_contain_text("Price: 2,000")
    expect(page.locator("#quote .changes")).to_have_text("Users: 5 users → 2 users")
    page.get_by_label("Name").fill("theirs-smaller")
    tab.press("Submit")
    expect(tab.row("theirs-smaller")).to_contain_text("accepted")
    plan = service.client.get("theirs-smaller")
    assert (plan.tenant, plan.income) == ("acme", 2000)
    tab.follow("New slice")
    expect(page.get_by_label("For the tenant")).to_have_value("")

    acme = {"Authorization": f"Bearer {TOKENS['tenant:acme']}"}
    body = {"id": "not-ours", "template": "hd-video"}
    for route in ("slices", "quotes"):
        assert service.http.post(f"/v1/{route}?tenant=zenith", json=body, headers=acme).status_code == 403
        assert service.http.post(f"/v1/{route}?tenant=a b", json=body).status_code == 422


def test_the_form_keeps_what_was_typed_for_this_slice_and_nothing_for_the_next(service, tab, submit):
    page = tab.open(f"{service.url}/#new")
    name, hold = page.get_by_label("Name"), page.get_by_label("Hold for")
    page.get_by_text("Start and end").click()
    hold.fill("10")
    page.get_by_label("Start, in local time").fill("2040-01-01T09:00")
    page.get_by_label("Income").fill("777")
    page.get_by_role("combobox", name="Template").select_option("sd-video")
    name.fill("held-once")
    tab.press("Submit")
    expect(tab.row("held-once")).to_contain_text("held")
    request = service.client.request("held-once")
    assert (request.hold_seconds, request.start.year, request.income) == (600, 2040, 1000)

    submit("used-up", template="sd-video")
    service.client.release("used-up")
    tab.follow("New slice")
    expect(hold).to_have_value("")
    name.fill("used-up")
    tab.press("Submit")
    expect(page.locator("#request-error")).to_contain_text("Name: is taken by a slice that is released")

    page.evaluate("sessionStorage.setItem('slicewright.token', 'revoked')")
    page.get_by_label("Show slices by status").select_option("accepted")  # The next call finds that out.
    tab.sign_in(TOKENS["tenant:acme"])
    expect(name).to_be_visible()
    expect(name).to_have_value("")
    expect(page.locator("#request-error")).to_be_empty()
    tab.press("Quote")
    expect(page.locator("#quote")).to_contain_text("Price: 900")
    expect(page.locator("#quote")).not_to_contain_text("Cost")


def test_an_open_form_undoes_nothing_and_a_late_failure_is_shown(service, tab, submit):
    submit("shared")
    page = tab.open(f"{service.url}/#change=shared")
    page.get_by_label("Active (%)").fill("50")
    service.client.resize("shared", {"users": 200})
    tab.press("Review…")
    expect(page.locator("#request-error")).to_contain_text("(Users: 300 subscribers, 90% active → 200 subscribers")
    tab.press("Review…")
    expect(tab.dialog).to_contain_text("Active: 90% → 50%")
    expect(tab.dialog).not_to_contain_text("Subscribers")

    resize, release = (held_back(page, "**/v1/slices/shared*", method) for method in ("PUT", "DELETE"))
    tab.press("Apply")
    late = resize()
    tab.dialog.get_by_role("button", name="Close").click()
    late.fulfill(**REFUSAL)
    expect(page.locator("#notices")).to_contain_text("The resize of shared failed. No worker is running.")
    tab.press("Dismiss")
    tab.press("Review…")
    late = resize()
    tab.follow("Close")
    late.fulfill(**REFUSAL)
    expect(page.locator("#notices")).to_contain_text("The resize of shared failed.")
    tab.press("Release…")
    tab.press("Release")
    late = release()
    tab.press("Keep it")
    late.fulfill(**REFUSAL)
    expect(page.locator("#notices")).to_contain_text("The release of shared failed.")


def test_a_line_is_ordered_with_a_delay_budget_and_protection(service, tab, submit):
    page = tab.open(f"{service.url}/#new")
    page.get_by_role("combobox", name="Template").select_option("line")
    page.get_by_label("From node").fill("radio-0")
    page.get_by_label("To node").fill("nowhere")
    page.get_by_label("Mbit/s each way").fill("250")
    page.get_by_label("Delay budget").fill("40")
    page.get_by_label("Survives").select_option("link")
    tab.press("Quote")
    expect(page.locator("#request-error")).to_have_text("To node: there is no node “nowhere”")
    page.get_by_label("To node").fill("radio-7")
    tab.press("Quote")
    expect(page.locator("#quote")).to_contain_text("would be rejected")
    page.get_by_label("Single points").select_option("true")
    page.get_by_label("Name").fill("a-line")
    tab.press("Submit")
    expect(tab.row("a-line")).to_contain_text("accepted")
    request = service.client.request("a-line")
    assert [each.nodes for each in request.functions] == [("radio-0",), ("radio-7",)]
    assert (request.users.count, request.max_delay_ms, request.survives) == (250, 40, "link")
    assert service.client.get("a-line").single_points

    service.http.put("/v1/off-plan/radio-0", json={"slices": {"a-line": "it leaves by eth1"}}).raise_for_status()
    expect(tab.details).to_contain_text("Its packets leave the planned way")
    service.http.put("/v1/off-plan/radio-0", json={"slices": {}}).raise_for_status()
