"""The remote write route, with messages built here. `test_prometheus` has the real sender."""

import gzip
import json
import math
import time
from contextlib import suppress
from types import SimpleNamespace

import cramjam
import httpx
import pytest

from slicewright.client import Client
from slicewright.model import limits
from slicewright.service.telemetry.remote_write import message_class
from slicewright_producer.feeds.sender import SampleSender
from tests.servers import eventually, free_port
from tests.service.telemetry.feed import state_of
from tests.service_support import part

HEADERS = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}
VERSION_2 = {"Content-Type": "application/x-protobuf;proto=io.prometheus.write.v2.Request"}


def packed(data):
    return bytes(cramjam.snappy.compress_raw(data))


def message(*series):
    """From each series' name, resource and values, which lie a second apart."""
    request, now = message_class("WriteRequest")(), round(time.time())
    for name, resource, values in series:
        labels = {"__name__": name, "node": "written", "resource": resource}
        encoded = [message_class("Label")(name=key, value=text).SerializeToString() for key, text in labels.items()]
        samples = [{"value": value, "timestamp": 1000 * (now - age)} for age, value in enumerate(values)]
        request.timeseries.add(labels=encoded, samples=samples)
    return packed(request.SerializeToString())


def test_mapped_series_count_once_and_gaps_are_not_zeros(service):
    unmapped = service.metric("telemetry_samples_total", outcome="unmapped")
    body = message(
        ("background_load", "cpu", [3, math.nan] * 12),
        ("background_share", "memory", [25] * 12),
        ("background_load", "gpu", [1]),
        ("up", "cpu", [1, 1]),
    )
    assert [service.http.post("/api/v1/write", content=body, headers=HEADERS).status_code for _ in "12"] == [204] * 2
    eventually(lambda: service.metric("telemetry_backlog") == 0)
    cpu, memory = (state_of(service, node="written", resource=resource) for resource in ("cpu", "memory"))
    assert (cpu.samples, cpu.background_mean, memory.background_mean) == (12, 3, memory.capacity / 4)
    assert service.metric("telemetry_samples_total", outcome="unmapped") == unmapped + 4


def test_series_that_no_rule_places_reach_the_log_once_a_minute_for_each_kind(make_feed, tmp_path):
    feed, port, log = make_feed({"written": 20}), free_port(), tmp_path / "log"

    def write(*series):
        with suppress(httpx.ConnectError):
            return httpx.post(f"http://127.0.0.1:{port}/api/v1/write", content=message(*series), headers=HEADERS)

    with part("api", "--port", port, log=log, env=feed.database.settings.environment()):
        eventually(lambda: write(("up", "cpu", [1])))
        write(("up", "cpu", [1]), ("background_load", "", [1]))
        write(("up", "cpu", [1]), ("background_load", "gpu", [1]))
    lines = [json.loads(line) for line in log.read_text().splitlines() if "telemetry.untidy" in line]
    (unselected,), (unplaced,), (unknown,) = (line["warnings"] for line in lines)
    assert unselected.endswith('no rule selects them: up{node="written",resource="cpu"}')
    assert unplaced.endswith('background_load{node="written",resource=""}') and "gpu" in unknown


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        pytest.param(lambda: packed(b""), {}, 204, id="metadata only"),
        pytest.param(message, VERSION_2, 415, id="version 2"),
        pytest.param(message, {"Content-Encoding": "zstd"}, 415, id="another compression"),
        pytest.param(lambda: b"", {}, 400, id="empty"),
        pytest.param(lambda: b"\xff" * 40, {}, 400, id="not snappy"),
        pytest.param(lambda: packed(b"\xff" * 40), {}, 400, id="not protobuf"),
        pytest.param(lambda: packed(bytes(limits.BULK_BYTES + 1)), {}, 413, id="too large once unpacked"),
        pytest.param(lambda: packed(b"\n\0" * (limits.SAMPLES + 1)), {}, 413, id="too many series"),
        pytest.param(lambda: message(("background_load", "cpu", [1] * (limits.SAMPLES + 1))), {}, 413, id="too many"),
    ],
)
def test_a_body_that_can_never_be_used_is_not_asked_for_again(service, body, headers, status):
    assert service.http.post("/api/v1/write", content=body(), headers=HEADERS | headers).status_code == status


def test_gzipped_samples_have_the_same_limit(service):
    headers = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
    answer = service.http.post("/v1/telemetry", content=gzip.compress(b" " * (limits.BULK_BYTES + 1)), headers=headers)
    assert (answer.status_code, answer.json()["code"]) == (413, "too_large")


def test_a_full_backlog_makes_both_kinds_of_sender_try_again(make_feed, tmp_path, monkeypatch):
    feed, port = make_feed({"written": 20}, telemetry_max_backlog=1), free_port()
    url, body = f"http://127.0.0.1:{port}", message(("background_load", "cpu", [1]))

    def write():
        with suppress(httpx.ConnectError):
            return httpx.post(f"{url}/api/v1/write", content=body, headers=HEADERS).status_code

    with (
        part("api", "--port", port, log=tmp_path / "log", env=feed.database.settings.environment()),
        Client(url) as client,
    ):
        assert (eventually(write), write()) == (204, 503)  # Prometheus would drop the batch after a 429.
        monkeypatch.setattr("slicewright_producer.feeds.sender.time", SimpleNamespace(sleep=lambda _: feed.aggregate()))
        SampleSender(client).send([("written\tcpu", math.nan, 2)])
    assert feed.store.counters()["accepted"] == 2
