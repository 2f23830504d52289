import re

import httpx
from playwright.sync_api import expect

from tests.producer.console.tab import TOKENS


def test_the_page_needs_no_token_and_forbids_everything_from_outside(service):
    with httpx.Client(base_url=service.url) as stranger:
        page = stranger.get("/")
        assert "default-src 'none'" in page.headers["Content-Security-Policy"]
        assert "unsafe" not in page.headers["Content-Security-Policy"]
        assert stranger.get("/", headers={"If-None-Match": page.headers["ETag"]}).status_code == 304
        assert stranger.get("/console/main.js").headers["Content-Type"].startswith("text/javascript")
        assert stranger.get("/console/..%2Fapi%2Fapp.py").json()["code"] == "not_found"


def test_wrong_tokens_are_explained_and_a_right_one_lasts_until_signing_out(service, tab):
    page = tab.page
    page.goto(service.url)
    expect(page.get_by_label("Token")).to_be_focused()
    expect(page.get_by_role("main")).to_be_hidden()
    tab.sign_in("“not a token”")
    expect(page.get_by_role("alert")).to_contain_text("does not accept")
    tab.sign_in(TOKENS["telemetry"])
    expect(page.get_by_role("alert")).to_contain_text("only send telemetry")
    tab.sign_in(f" {TOKENS['admin']} ")
    expect(tab.connection).to_have_text("Live")
    page.reload()
    expect(page.locator("#identity")).to_have_text("Admin")
    tab.press("Sign out")
    expect(page.get_by_label("Token")).to_be_visible()
    assert TOKENS["admin"] not in page.evaluate("JSON.stringify([sessionStorage, localStorage, location])")


def test_a_reader_may_quote_but_not_book_or_change(service, tab, submit):
    submit("watched")
    page = tab.open(f"{service.url}/#slice=watched", "read")
    expect(tab.details).to_contain_text("Proved gap")
    expect(tab.details).to_contain_text("History")
    expect(page.locator("#details .buttons > *")).to_have_count(0)
    tab.details.get_by_role("link", name="radio").first.click()
    expect(tab.details.get_by_role("link", name="watched")).to_be_visible()
    expect(tab.details.get_by_role("button")).to_have_count(0)
    page.get_by_role("link", name="Get a quote").click()
    tab.press("Quote")
    expect(tab.details).to_contain_text("would be accepted")
    expect(page.get_by_role("button", name="Submit")).to_have_count(0)


def test_a_tenant_sees_its_own_slices_and_where_they_run(service, tab, submit):
    page = tab.open(service.url, "tenant:acme")
    expect(page.locator("#map-empty")).to_contain_text("Choose an accepted slice")
    submit("theirs"), submit("ours", "tenant:acme")
    live = tab.rows.filter(
        has_not_text=re.compile("released|rejected")
    )  # Other tests share the service and the tenant.
    expect(live).to_have_text([re.compile("oursaccepted")])
    live.click()
    expect(tab.lit).to_contain_text("hosts")
    assert tab.painted("accent")["count"] > 500
    expect(page.get_by_role("button", name="Release")).to_be_visible()
