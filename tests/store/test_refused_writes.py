"""The API while Redis refuses writes, or while its replicas are missing."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import httpx
import pytest
import redis
import uvicorn

from slicewright.documents import load_topology
from slicewright.service import slices, whole_store
from slicewright.service.billing import BillingService
from slicewright.settings import Settings
from slicewright.store import archive, replicas
from slicewright_producer.api.app import create_app
from tests.harness import Harness, cores
from tests.producer.api.standards.orders import CAMARA, booking
from tests.servers import eventually, free_port, redis_server
from tests.service_support import sum_of
from tests.support import EXAMPLES


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def start(stack, folder, *options):
    folder.mkdir()
    url = stack.enter_context(redis_server(folder, "--repl-diskless-sync-delay", 0, *options))
    return url, stack.enter_context(redis.Redis.from_url(url))


def with_a_slice(stack, url):
    harness = Harness(Settings(redis_url=url), {"n": 4})
    stack.enter_context(closing(harness.database))
    harness.submit("a", **cores(1))
    return harness


def api(stack, url, **settings):
    app, port = create_app(Settings(redis_url=url, **settings)), free_port()
    server = uvicorn.Server(uvicorn.Config(app, port=port, log_config=None))
    (thread := threading.Thread(target=server.run)).start()
    stack.callback(thread.join)
    stack.callback(setattr, server, "should_exit", True)
    eventually(lambda: server.started)
    return stack.enter_context(httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, verify=False))


def too_few_replicas(server, folder):
    server.config_set("min-replicas-to-write", 1)


def a_replica(server, folder):
    server.replicaof("127.0.0.1", free_port())


def a_failed_save(server, folder):
    (folder / "dump.rdb").mkdir()
    server.config_set("save", "3600 1")
    server.bgsave()
    eventually(lambda: server.info("persistence")["rdb_last_bgsave_status"] == "err")


@pytest.mark.parametrize(
    ("refuse", "why"), [(too_few_replicas, "min-replicas"), (a_replica, "a replica"), (a_failed_save, "its disk")]
)
def test_every_read_works_while_writes_are_refused(stack, tmp_path, refuse, why):
    url, server = start(stack, tmp_path / "redis")
    backup = "".join(archive.export(with_a_slice(stack, url).database))
    refuse(server, tmp_path / "redis")
    server.script_flush()
    http = api(stack, url)
    reads = ("slices", "slices/a", "requests/a", "topology", "resources", "templates", "events?follow=false")
    assert {path: http.get(f"/v1/{path}").status_code for path in reads} == dict.fromkeys(reads, 200)
    assert (http.get("/v1/export").text, http.get("/v1/audit").json()["ok"]) == (backup, True)
    assert [sum_of(http.get("/metrics").text, name) for name in ("store_read_only", "store_full")] == [1, 0]
    for refused in (http.post("/v1/slices", json={"id": "b", **cores(1)}), http.get("/readyz")):
        assert (refused.status_code, why in refused.text, "127.0.0.1" in refused.text) == (503, True, False)


def test_a_large_store_is_read_by_another_process_with_the_same_result(stack, tmp_path, monkeypatch):
    url, server = start(stack, tmp_path / "redis")
    backup, http = "".join(archive.export(with_a_slice(stack, url).database)), api(stack, url)
    monkeypatch.setattr(whole_store, "SMALL", -1)
    assert http.get("/v1/export").text == backup
    server.set("slicewright:default:format", 99)
    refused = http.get("/v1/audit")
    assert (refused.status_code, refused.json()["code"]) == (503, "format_too_new")


def test_nothing_is_acknowledged_or_shown_before_a_replica_has_it(stack, tmp_path, monkeypatch):
    monkeypatch.setattr(replicas, "WAIT_MS", 50)
    url, primary = start(stack, tmp_path / "primary")
    harness, http = with_a_slice(stack, url), api(stack, url, wait_replicas=1)
    sample = {"samples": [{"node": "n", "resource": "cpu", "value": 1, "time": time.time()}]}
    calls = [
        lambda: http.post("/v1/slices", json={"id": "b", **cores(1)}),
        lambda: http.delete("/v1/slices/a"),
        lambda: http.put("/v1/templates/t", json=cores(1)),
        lambda: http.post("/v1/telemetry", json=sample),
        lambda: http.get("/v1/slices/b"),
        lambda: http.get("/v1/slices"),
        lambda: http.get("/v1/events?follow=false"),
    ]
    _, replica = start(stack, tmp_path / "replica", "--replicaof", "127.0.0.1", primary.config_get("port")["port"])
    eventually(lambda: http.get("/v1/slices/a").is_success)

    replica.replicaof("127.0.0.1", free_port())
    assert http.get("/v1/slices/a").is_success  # Nothing has changed since the replica confirmed.
    assert calls[0]().json()["code"] == "not_replicated"
    harness.work()
    assert harness.plan("b").status == "accepted"
    assert [call().json()["code"] for call in calls] == ["not_replicated"] * len(calls)
    assert [http.get(path).status_code for path in ("/metrics", "/v1/audit", "/v1/export")] == [200] * 3

    replica.replicaof("127.0.0.1", primary.config_get("port")["port"])
    eventually(lambda: calls[0]().is_success)
    for call in calls:
        assert call().is_success
        assert replica.get("slicewright:default:live:journal:last") == primary.get(
            "slicewright:default:live:journal:last"
        )
    primary.config_set("maxmemory", 1)
    assert http.delete("/v1/slices/b").json()["status"] == "released"


def test_a_camara_order_whose_confirmation_stalls_is_withdrawn_and_named(stack, tmp_path, monkeypatch):
    monkeypatch.setattr(replicas, "WAIT_MS", 300)
    url, primary = start(stack, tmp_path / "primary")
    _, replica = start(stack, tmp_path / "replica", "--replicaof", "127.0.0.1", primary.config_get("port")["port"])
    harness = Harness(Settings(redis_url=url), load_topology(EXAMPLES / "lyon.yaml"))
    stack.enter_context(closing(harness.database))
    http, commit = api(stack, url, wait_replicas=1), slices.commit
    eventually(lambda: http.get("/v1/slices").is_success)
    monkeypatch.setattr(slices, "commit", lambda *given: replica.replicaof("127.0.0.1", free_port()) and commit(*given))
    with ThreadPoolExecutor(1) as pool:
        order = pool.submit(http.post, CAMARA, json=booking())
        eventually(lambda: harness.work() or order.done())
    (record, _), *_ = harness.slices.page(None, None, 9)[0]
    assert (order.result().status_code, harness.story(record.id)[-2:]) == (503, ["confirmed", "released"])
    assert f"slice {record.id} was withdrawn" in order.result().json()["detail"]
    assert BillingService(harness.database).report("2020-01", "2050-01").total.slices == 0
