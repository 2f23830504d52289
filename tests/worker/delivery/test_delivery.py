"""Dispatchers in threads of the test, on real Redis and real sockets."""

import asyncio
import base64
import socket
import ssl
import subprocess
import threading
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import pytest

from slicewright.model.errors import InputError
from slicewright.service.webhooks import WebhookService
from slicewright.service.whole_store import export_chunks
from slicewright.store import archive
from slicewright.store.database import Database
from slicewright.store.events import EventLog
from slicewright.store.webhooks import DeliveryLease, WebhookStore
from slicewright_worker.delivery.dispatcher import Dispatcher
from slicewright_worker.delivery.follower import backoff
from tests.servers import eventually
from tests.worker.delivery.receivers import KEY, OK, SECRET, SILENT, Receiver, endless, status


class Scene(ExitStack):
    def __init__(self, harness):
        super().__init__()
        self.harness, self.log = harness, EventLog(harness.database)
        self.hooks = WebhookService(harness.database)

    def hook(self, name, *answers, tls=None, **fields):
        receiver = self.enter_context(Receiver(*answers, tls=tls))
        self.hooks.put(name, {"url": receiver.url, "secret": SECRET, "types": ["slice.*"], **fields})
        return receiver

    def publish(self, count):
        """Returns the events' numbers."""
        first = self.log.last() + 1
        for number in range(first, first + count):
            self.harness.post(f"zürich/{number}")
        return list(range(first, first + count))

    def dispatch(self, **settings):
        """Returns what stops it."""
        settings = self.harness.database.settings.model_copy(update={"claim_seconds": 1.2} | settings)
        dispatcher, stop = Dispatcher(self.enter_context(closing(Database(settings)))), threading.Event()
        thread = threading.Thread(target=lambda: asyncio.run(dispatcher.run(lambda: not stop.is_set())))
        thread.start()
        self.callback(thread.join)
        self.callback(stop.set)
        return stop

    def error(self, name):
        return eventually(lambda: self.hooks.get(name).last_error)

    def caught_up(self, name):
        return eventually(lambda: (state := self.hooks.get(name)).lag == 0 and state)


@pytest.fixture
def scene(harness):
    with Scene(harness) as scene:
        yield scene


def test_a_failed_event_is_sent_again_with_its_id_before_any_later_one(scene):
    receiver, others = scene.hook("a", OK, status(500), OK), scene.hook("b", types=["resource.*", "slice.accepted"])
    first, second, third = scene.publish(3)
    scene.dispatch()
    assert receiver.numbers(4) == [first, second, second, third]
    events = receiver.events()
    assert events[1].get_id() == events[2].get_id() != events[3].get_id()
    assert (events[0].get_type(), events[0].get_subject()) == ("slice.submitted", f"zürich/{first}")
    state = scene.caught_up("a")
    assert (state.delivered, state.failed, state.failures, state.last_error) == (3, 1, 0, None)
    assert (scene.caught_up("b").cursor, others.calls) == (f"{third}-0", [])


def test_bad_receivers_are_named_and_hold_up_nobody(scene, caplog):
    elsewhere, unused = scene.enter_context(Receiver()), scene.enter_context(socket.socket())
    unused.bind(("127.0.0.1", 0))
    dead = f"http://user:hunter2@127.0.0.1:{unused.getsockname()[1]}/?token=hunter2"
    scene.hooks.put("dead", {"url": dead, "secret": SECRET})
    scene.hook("silent", SILENT)
    scene.hook("trickling", endless(b"HTTP/1.1 200 OK\r\nX: ", b"x", 0.02))
    scene.hook("garbled", endless(b"hunter2\r\n\r\n", b"", 0.05))
    scene.hook("moved", status(307, Location=elsewhere.url))
    scene.hook("long", endless(b"HTTP/1.1 200 OK\r\n\r\n", b"x" * 65536, 0))
    scene.hook("drawn-out", endless(b"HTTP/1.1 200 OK\r\n\r\n", b"x", 0.02))
    good, numbers = scene.hook("good"), scene.publish(2)
    scene.dispatch(webhook_timeout=0.8)
    assert good.numbers(2) == numbers
    assert {name: scene.error(name) for name in ("dead", "silent", "trickling", "garbled", "moved")} == {
        "dead": "connection refused",
        "silent": "no answer within 0.8 s",
        "trickling": "no answer within 0.8 s",
        "garbled": "the connection ended without an HTTP answer",
        "moved": "answered 307; redirects are not followed",
    }
    assert [scene.caught_up(name).delivered for name in ("long", "drawn-out")] == [2, 2]
    assert (elsewhere.calls, scene.hooks.get("dead").lag) == ([], 7 + 2)  # Each later webhook is an event.
    assert "hunter2" not in scene.hooks.all().text() + str([vars(record) for record in caplog.records])


def test_racing_dispatchers_send_one_event_at_a_time_and_take_over_from_each_other(scene):
    inside, overlaps = threading.Lock(), []

    def slowly(handler):
        overlaps.append(inside.locked())
        with inside:
            time.sleep(0.01)
        OK(handler)

    receiver, numbers = scene.hook("a", slowly), scene.publish(30)
    stops = [scene.dispatch()]
    receiver.events(1)
    stops += [scene.dispatch() for _ in range(3)]
    receiver.events(5)
    stops[0].set()
    scene.caught_up("a")
    got = receiver.numbers()
    assert got == sorted(got) and sorted(set(got)) == numbers
    assert len(got) <= len(numbers) + 2 and not any(overlaps)


def test_a_lease_that_was_lost_or_a_webhook_that_was_set_again_moves_no_cursor(scene):
    database, receiver = scene.harness.database, scene.hook("a")
    old, new, read = DeliveryLease(database, 60), DeliveryLease(database, 5), WebhookStore(database).get("a")
    assert (old.take(), new.take(), old.covers(read)) == (True, False, True)
    database.write("DEL", "live:delivery")
    assert (new.take(), old.take(), old.covers(read), old.save(read)) == (True, False, False, False)
    old.give_up()
    assert new.save(read)
    scene.hooks.put("a", {"url": receiver.url, "secret": SECRET})
    assert (new.covers(read), new.save(read)) == (False, False)


@pytest.mark.parametrize("kept", [0, 2])
def test_trimmed_events_are_announced_whatever_the_types(scene, kept):
    receiver, numbers = scene.hook("a", status(503), OK, types=["slice.*"]), scene.publish(5)
    scene.log.trim(kept, datetime(2000, 1, 1, tzinfo=UTC))
    scene.dispatch()
    assert receiver.numbers(2 + kept) == [numbers[4 - kept], *numbers[4 - kept :]]
    first, again = receiver.events()[:2]
    assert (again.get_type(), again.get_id()) == ("events.missed", first.get_id())


def test_setting_again_keeps_or_moves_the_cursor_and_removing_stops_delivery(scene):
    refusing, numbers = scene.hook("a", status(429, **{"Retry-After": "200"})), scene.publish(3)
    witness = scene.hook("witness")
    scene.dispatch()
    assert scene.error("a") == "answered 429"
    mended = scene.enter_context(Receiver())
    scene.hooks.put(
        "a", {"url": mended.url.replace("//", "//me:p%40ss@") + "?key=1", "secret": SECRET, "types": ["slice.*"]}
    )
    assert (mended.numbers(3), len(refusing.calls)) == (numbers, 1)
    path, headers, _ = mended.calls[0]
    assert (path, headers["authorization"]) == ("/events?key=1", f"Basic {base64.b64encode(b'me:p@ss').decode()}")
    replayed = scene.hook("a", after=f"{numbers[0]}-0")
    assert replayed.numbers(2) == numbers[1:]
    scene.hooks.remove("a")
    assert scene.publish(2) == witness.numbers(2) and replayed.numbers() == numbers[1:]


def test_a_certificate_must_be_trusted(scene, tmp_path, monkeypatch):
    pem, subject = tmp_path / "receiver.pem", ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    command = ["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-keyout", pem, "-out", pem, *subject]
    subprocess.run(command, check=True, capture_output=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(pem)
    receiver, numbers, stop = scene.hook("a", tls=tls), scene.publish(1), scene.dispatch()
    assert scene.error("a").startswith("its certificate is not trusted")
    stop.set()
    monkeypatch.setenv("SSL_CERT_FILE", str(pem))
    scene.dispatch()
    assert receiver.numbers(1) == numbers


def test_only_a_direct_export_holds_secrets_and_both_keep_the_cursor(scene):
    database, receiver, numbers = scene.harness.database, scene.hook("a"), scene.publish(2)
    direct, served = "".join(archive.export(database)), b"".join(export_chunks(database)).decode()
    assert KEY in direct and KEY not in served
    archive.restore(database, served, "backup", replace=True)
    assert "set it again" in scene.error("a") and scene.hooks.get("a").lag == 2
    archive.restore(database, direct, "backup", replace=True)
    scene.dispatch()
    assert receiver.numbers(2) == numbers


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("secret", secret) for secret in ("hunter2", "whsec_hunter2", f"whsec_hunter2!{KEY}", ["hunter2"], None)),
        *(("url", f"http://{rest}") for rest in ("", "a:hunter2", "[hunter2", "a/hunter2 b", "***@a", "a..b/hunter2")),
        *(("url", url) for url in ("ftp://a:hunter2@b", "hunter2", "http://a:1/hunter2@b", "http://a/\nhunter2")),
        *(("types", types) for types in ([], ["accepted"], ["slice.[a"], ["slices.*"], ["slice.*", "slice.acepted"])),
        *(("after", after) for after in ("5-0", "-1", True)),
    ],
)
def test_a_bad_field_is_named_and_no_secret_is_quoted(database, field, value):
    hooks = WebhookService(database)
    with pytest.raises(InputError, match=f"^{field}") as caught:
        hooks.put("a", {"url": "http://127.0.0.1/", "secret": SECRET, field: value})
    assert "hunter2" not in str(caught.value) and not hooks.all().webhooks


def test_backoff_doubles_up_to_a_limit_and_heeds_the_receiver():
    assert [backoff(n, 0) for n in (1, 2, 3, 10**6)] == pytest.approx([0.5, 1, 2, 60], rel=0.2)
    assert (backoff(1, 30), backoff(1, float("inf"))) == (30, 300)
