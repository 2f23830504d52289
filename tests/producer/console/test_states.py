"""An API alone, without tokens or workers, from its first moment to a restart."""

import json
from contextlib import contextmanager, suppress

import httpx
from playwright.sync_api import expect

from tests.servers import eventually, free_port
from tests.service_support import part
from tests.support import EXAMPLES


@contextmanager
def api(config, redis_url, port, log):
    def answers():
        with suppress(httpx.TransportError):
            return http.get("/healthz").is_success

    env = {"SLICEWRIGHT_NAMESPACE": config.namespace}
    with (
        part("api", "--port", port, "--redis-url", redis_url, log=log, env=env),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=30) as http,
    ):
        eventually(answers)
        yield http


def test_empty_then_large_then_down_then_back(tab, config, redis_url, tmp_path):
    server = (config, redis_url, free_port(), tmp_path / "api.log")
    with api(*server) as http:
        page = tab.open(str(http.base_url), holder=None)
        expect(page.locator("#map-empty")).to_contain_text("No topology yet")
        expect(page.locator("#slice-list")).to_contain_text("No slices yet")

        http.put("/v1/topology?wait=0", json=json.loads((EXAMPLES / "fat-tree-1002.json").read_text()))
        expect(tab.lit).to_have_text("1,002 nodes and 1,100 links")
        expect(tab.banner).to_contain_text("worker")
        page.get_by_label("Find a node").fill("RADIO-799")
        page.keyboard.press("Enter")
        expect(tab.lit).to_have_text("Lit: node radio-799")

        http.post("/v1/batches", json=[{"id": f"s{n}", "template": "hd-video"} for n in range(60)]).raise_for_status()
        expect(tab.rows).to_have_count(50)
        tab.press("Older")
        expect(tab.rows).to_have_count(10)
        expect(tab.rows.last).to_have_text("s0pendingWaiting for a worker")
        page.get_by_label("Show slices by status").select_option("rejected")
        expect(page.locator("#slice-list")).to_contain_text("No rejected slices")
        page.get_by_label("Show slices by status").select_option("released")

    expect(tab.connection).to_have_text("Reconnecting…")
    expect(tab.banner).to_contain_text("cannot be reached")
    expect(tab.canvas).to_be_visible()
    with api(*server) as http:
        http.delete("/v1/slices/s7").raise_for_status()
        expect(tab.row("s7")).to_contain_text("released")
        expect(tab.connection).to_have_text("Live")
