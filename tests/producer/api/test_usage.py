import json
import time

import pytest

from slicewright.client import Client
from slicewright.model.errors import InputError, SlicewrightError
from slicewright.service.telemetry.intake import read_mixed
from tests.producer.api.test_access import INLINE, TOKENS
from tests.service_support import Service


@pytest.mark.parametrize(
    ("sample", "field"),
    [
        ({}, "slice"),
        ({"users": 3, "function": "f"}, "slice"),
        ({"users": 3, "value": 1}, "users"),
        ({"users": -1}, "users"),
        ({"function": "f", "value": 1}, "resource"),
        ({"function": "f", "resource": "cpu"}, "value"),
        ({"source": "f", "value": 1}, "target"),
        ({"source": "f", "target": "g", "value": "3 GB"}, "value"),
        ({"node": "n", "resource": "cpu", "value": 1}, "node"),
    ],
)
def test_a_faulty_sample_is_named(sample, field):
    with pytest.raises(InputError, match=rf"samples\[0\]\.{field}"):
        read_mixed([{"slice": "s", **sample}])


def test_a_tenant_reports_on_and_sees_only_its_own(tmp_path):
    now, name = time.time(), "shop/video"
    with (
        Service(tmp_path, env={"SLICEWRIGHT_TOKENS": INLINE}, token=TOKENS["admin"]) as service,
        Client(service.url, token=TOKENS["acme"]) as acme,
        Client(service.url, token=TOKENS["zenith"]) as zenith,
    ):
        route = acme.submit({"id": name, "template": "hd-video", "start": now - 86_400}, wait=30).routes[0]
        assert service.http.get(f"/v1/usage/{name}").json()["suggestion"] is None
        link = {"slice": name, "source": route.source, "target": route.target}
        samples = [link | {"value": "3 Gbit/s" if n % 10 else 0, "time": now - 60 * n} for n in range(100)]
        background = {"node": "edge-0", "resource": "cpu", "value": 1}
        for call, status in (
            (lambda: zenith.send_telemetry(samples), 422),
            (lambda: zenith.usage(name), 404),
            (lambda: acme.send_telemetry([*samples, background]), 403),
        ):
            with pytest.raises(SlicewrightError) as refusal:
                call()
            assert refusal.value.status == status
        assert service.client.preview_telemetry([*samples, background]).accepted == 101
        assert acme.usage(name).samples == 0

        assert acme.send_telemetry(samples, wait=5).accepted == 100
        mixed = [background, {"slice": name, "users": 5}, samples[0]]
        sent = service.cli("telemetry", "send", "-", "--json", input=json.dumps(mixed))
        assert json.loads(sent.stdout)["accepted"] == 3
        shown = json.loads(service.cli("usage", name, "--json").stdout)
        assert (shown["samples"], shown["at_risk"]) == (101, True)
        assert (service.metric("slices_at_risk"), service.metric("usage_samples_total")) == (1, 102)
        assert [[plan.id for plan in each.slices(only="at_risk")] for each in (acme, zenith)] == [[name], []]
        assert name in service.cli("slices", "--only", "at_risk").stdout
        assert list(acme.slices(only="held")) == []
