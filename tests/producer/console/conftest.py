import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.producer.console.tab import TOKENS, Tab
from tests.service_support import Service

# The browser may talk to the servers on loopback, and to nothing else.
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="package")  # Playwright's event loop must be gone before other tests start their own.
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        yield browser


@pytest.fixture(scope="session")  # Other packages' files run in between.
def service(tmp_path_factory):
    env = {"SLICEWRIGHT_TOKENS": ",".join(f"{holder}:{token}" for holder, token in TOKENS.items())}
    with Service(tmp_path_factory.mktemp("console"), "--workers", 1, env=env, token=TOKENS["admin"]) as service:
        yield service


@pytest.fixture
def zone():
    return "Asia/Tokyo"


@pytest.fixture
def tab(browser, zone):
    with browser.new_context(viewport={"width": 1280, "height": 800}, timezone_id=zone, locale="en-GB") as context:
        tab = Tab(context.new_page())
        yield tab
        assert tab.faults == []


@pytest.fixture
def submit(service):
    """Books an hd-video slice. Every slice is released after the test."""

    def submit(name, holder="admin", **fields):
        body, headers = {"id": name, "template": "hd-video", **fields}, {"Authorization": f"Bearer {TOKENS[holder]}"}
        return service.http.post("/v1/slices?wait=30&counter_offers=true", json=body, headers=headers).json()

    yield submit
    for status in ("pending", "degraded", "accepted"):
        for plan in list(service.client.slices(status)):
            service.client.release(plan.id)


@pytest.fixture
def topology(service):
    """The network as plain data, for the test to change. It is put back afterwards."""
    before = service.client.topology()
    yield before.document()
    service.client.set_topology(before)
