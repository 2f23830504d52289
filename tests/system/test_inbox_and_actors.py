"""The running service, with named tokens and a producer that has only Redis."""

import json
import os
import runpy
import subprocess
import sys
from contextlib import closing, suppress

import psutil
import pytest
import redis

from slicewright.client import Client, ServiceError
from slicewright.model import edits
from slicewright.model.errors import InputError
from slicewright.service.access import load_tokens
from slicewright.store.permissions import producer_acl
from tests.servers import eventually
from tests.service_support import Service
from tests.support import EXAMPLES, ROOT

TOKENS = {
    'Zoë "Z" Ops': {"role": "admin"},
    "bob-ops": {"role": "admin"},
    "portal": {"role": "tenant", "tenant": "acme"},
    None: {"role": "admin"},
}
ZOE, BOB, PORTAL, NAMELESS = (f"token-number-{number:04}" for number in range(4))
NAME, PREFIX = next(iter(TOKENS)), "slicewright:default:"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder, tokens = tmp_path_factory.mktemp("inbox"), (ZOE, BOB, PORTAL, NAMELESS)
    entries = [
        {"token": token, "name": name, **rest} for token, (name, rest) in zip(tokens, TOKENS.items(), strict=True)
    ]
    (file := folder / "tokens.json").write_text(json.dumps(entries))
    with Service(folder, "--tokens-file", file, token=ZOE, env={"SLICEWRIGHT_CLAIM_SECONDS": "0.6"}) as service:
        yield service


def test_operators_see_who_did_what_and_a_tenant_sees_no_name_of_theirs(service):
    zoe = service.client
    with Client(service.url, token=BOB) as bob, Client(service.url, token=PORTAL) as portal:
        zoe.put_tenant("acme", {"quota": {"slices": 5}})
        node = portal.submit({"id": "mine", "template": "surveillance"}, wait=30).placements[0].node
        zoe.resize("mine", {"users": 60})
        bob.set_topology(edits.drain(bob.topology(), [node]))
        zoe.set_topology(edits.drain(zoe.topology(), [node], drained=False))
        bob.release("mine")
        story = {event.type: event for event in zoe.history("mine").events}
        kinds = ("submitted", "accepted", "activated", "resized", "moved", "released")
        actors = [story[f"slice.{kind}"].actor for kind in kinds]
        assert actors == ["portal", "portal", None, NAME, "bob-ops", "bob-ops"]
        assert {"change": "changed", "field": "users.count", "from": 50, "to": 60} in story["slice.resized"].changes

        drains = [(event.actor, event.changes) for event in zoe.history_of(node).events[1:]]
        change = {"node": node, "change": "changed", "field": "drained"}
        assert drains == [
            ("bob-ops", (change | {"from": False, "to": True},)),
            (NAME, (change | {"from": True, "to": False},)),
        ]
        shown = service.cli("history", "--node", node).stdout
        assert f"{node} drained: false → true" in shown
        assert f"{zoe.history_of(node).events[-1].time:%Y-%m-%d %H:%M:%S}" in shown

        for seen in (
            portal.events("0", follow=False),
            portal.history("mine").events,
            portal.history_of(tenant="acme").events,
        ):
            events = list(seen)
            assert {event.actor for event in events} == {"portal", "admin", None}
            assert "ops" not in "".join(event.text() for event in events).lower()
        assert events[0].changes == ({"change": "added", "field": "quota", "to": {"slices": 5, "resources": {}}},)
        for subject in ({"node": node}, {"tenant": "other"}):
            with pytest.raises(ServiceError, match=r"needs the role read|no tenant"):
                portal.history_of(**subject)


def test_changes_to_settings_are_events_without_their_secrets(service):
    after, secret = list(service.client.events("0", follow=False))[-1].id, "whsec_" + "Hush" * 8
    link = service.client.topology().links[0]
    with Client(service.url, token=NAMELESS) as client:
        for _ in range(2):
            client.put_template("own", {"template": "hd-video"})
        client.remove_template("own")
        client.put_webhook("oss", {"url": f"{service.url}/Hush?Hush", "secret": secret, "types": ["slice.failed"]})
        client.remove_webhook("oss")
        client.put_tenant("t", {})
        client.remove_tenant("t")
        client.clear_telemetry(source=link.source, target=link.target, wait=0)
        sample = {"source": link.source, "target": link.target, "value": 0.1}
        assert service.http.put("/v1/telemetry", params=dict(list(sample.items())[:2]), json=[sample]).is_success
        events = list(client.events(after, follow=False))
        assert client.history_of(link=(link.target, link.source)).events[-2:] == tuple(events[-2:])
    changed = [f"{what}.{how}" for what in ("template", "webhook", "tenant") for how in ("changed", "removed")]
    assert [event.type for event in events] == [*changed, "telemetry.cleared", "telemetry.replaced"]
    assert [event.actor for event in events] == [*["admin"] * 7, NAME]
    assert "Hush" not in "".join(event.text() for event in events)


def test_the_example_producer_needs_only_the_documented_acl(service):
    assert producer_acl(PREFIX) in (ROOT / "docs/api.md").read_text().replace("'", "").replace("\\\n    ", "")
    with closing(redis.Redis.from_url(service.redis_url())) as server:
        server.execute_command("ACL", "SETUSER", "producer", "on", ">word", *producer_acl(PREFIX).split())
    url = "redis://producer:word@" + service.redis_url().partition("@")[2]
    command = [sys.executable, EXAMPLES / "producer.py", "edge-0"]
    done = subprocess.run(command, env=os.environ | {"REDIS_URL": url}, capture_output=True, text=True, check=False)
    assert ("is accepted" in done.stdout, "is released" in done.stdout) == (True, True), done.stderr
    with closing(redis.Redis.from_url(url)) as producer, pytest.raises(redis.exceptions.NoPermissionError):
        producer.xadd(PREFIX + "events", {"x": "y"})


def test_the_example_producer_never_takes_a_stray_entry_as_its_cursor(service, monkeypatch):
    monkeypatch.setenv("REDIS_URL", service.redis_url())
    monkeypatch.setenv("SLICEWRIGHT_NAMESPACE", "unserved")  # Here no worker removes the strays.
    example, stream = runpy.run_path(str(EXAMPLES / "producer.py")), "slicewright:unserved:events"
    with closing(example["server"]) as server:
        for at in ("1-0", "2-0"):
            server.xadd(stream, {"data": json.dumps({"id": at})}, at)
        datas = (b"\xff", "[]", "{}", '{"id": "1-0"}')
        strays = [server.xadd(stream, fields) for fields in ({"a": "b"}, *({"data": data} for data in datas))]
        assert example["newest_id"]() == "2-0"
        events = example["events_after"]("1-0")
        assert next(events) == {"id": "2-0"}
        server.delete(stream)
        server.xadd(stream, {"data": '{"id": "3-0"}'}, "3-0")
        server.xadd(stream, {"a": "b"}, strays[0])
        assert next(events) == {"id": "3-0"}
        server.delete(stream)


def test_each_entry_takes_effect_once_although_workers_are_killed(service):
    before, names = service.metric("telemetry_samples_total", outcome="accepted"), [f"k{n}" for n in range(40)]
    with closing(redis.Redis.from_url(service.redis_url())) as server, server.pipeline(transaction=False) as pipe:
        server.xadd(PREFIX + "events", {"a": "stray"})
        for name in names:
            for kind, data in (
                ("slice.request", {"id": name, "template": "surveillance"}),
                ("telemetry", {"node": "edge-0", "resource": "cpu", "value": 0.1}),
                ("slice.release", {"id": name}),
            ):
                pipe.xadd(PREFIX + "inbox", {"type": kind, "data": json.dumps(data)})
        pipe.execute()
        for left in (115, 70):
            eventually(lambda left=left: server.xlen(PREFIX + "inbox") <= left, every=0.001)
            for process in service.part("worker").children():
                with suppress(psutil.Error):
                    process.kill()
        eventually(lambda: not server.xlen(PREFIX + "inbox"))
        audited = service.cli("audit").stdout
        assert audited.startswith("stray data") and audited.endswith(", 1 fault\n")
        server.delete(PREFIX + "strays")
    kinds = ("slice.submitted", "slice.released")
    events = [
        (e.slice, e.type) for e in service.client.events("0", follow=False) if e.type in kinds and e.slice in names
    ]
    assert events == [(name, kind) for name in names for kind in kinds]
    assert service.metric("telemetry_samples_total", outcome="accepted") == before + len(names)
    assert service.client.audit().ok


@pytest.mark.parametrize("name", ["", "inbox", "tenant", "a\nb", ["x"], "x" * 101, ZOE])
def test_a_name_that_would_mislead_or_leak_is_refused(save, name):
    with pytest.raises(InputError, match=r"\[0\]\.name: must"):
        load_tokens(save("tokens.json", json.dumps([{"token": ZOE, "role": "admin", "name": name}])))
