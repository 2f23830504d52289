"""The inbox, with its readers in the test's own process."""

import json
import threading
import time

import pytest

from slicewright.model import limits
from slicewright.model.clock import SECOND
from slicewright.service import inbox as module
from slicewright.service.inbox import Inbox
from slicewright.service.metrics.exposition import exposition
from slicewright.service.telemetry.aggregation import Aggregator
from slicewright.service.usage import UsageService
from slicewright.store import archive
from slicewright.store.database import Database
from slicewright.store.telemetry import TelemetryStore
from slicewright.store.tenants import Sent
from tests.harness import cores
from tests.service_support import sum_of

SAMPLE = {"node": "a", "resource": "cpu", "value": 1}


def redis(harness, command, name, *arguments):
    with harness.database.client() as client:
        return client.execute_command(command, harness.database.key(name), *arguments)


def send(harness, kind, data, at="*", **fields):
    text = data if isinstance(data, str | bytes) else json.dumps(data)
    pairs = [part for pair in {"type": kind, "data": text, **fields}.items() for part in pair]
    return redis(harness, "XADD", "inbox", at, *pairs).decode()


def ask(harness, name, **fields):
    return send(harness, "slice.request", {"id": name, **cores(1)}, **fields)


def reader(harness):
    redis(harness, "DEL", "live:inbox:turn")
    return Inbox(harness.database, lambda: None, lambda: None)


def drain(harness):
    inbox = reader(harness)
    while (outcome := inbox.take()) == "busy":
        pass
    return outcome


def refusals(harness):
    return {event.entry: event for event in harness.events() if event.type == "inbox.refused"}


def submitted(harness):
    return [event.slice for event in harness.events() if event.type == "slice.submitted"]


@pytest.fixture
def harness(make_harness):
    return make_harness({"a": 100})


def test_entries_take_effect_in_order_and_a_repeat_changes_nothing(harness):
    for name in ("first", "x", "y", "x"):
        ask(harness, name)
    send(harness, "slice.release", {"id": "y"})
    send(harness, "telemetry", {"samples": [SAMPLE]})
    assert drain(harness) == "empty"
    harness.work()
    assert harness.story("x") == ["submitted", "accepted", "activated"]
    assert harness.story("y") == ["submitted", "released"]
    assert [event.actor for event in harness.events() if event.slice == "x"] == ["inbox", "inbox", None]
    assert (TelemetryStore(harness.database).backlog(), refusals(harness)) == (1, {})


def test_each_bad_entry_is_refused_with_its_cause_and_stops_nothing(harness):
    ask(harness, "taken", tenant="acme")
    request, raw = "slice.request", lambda *fields: redis(harness, "XADD", "inbox", "*", *fields).decode()
    expected = {
        send(harness, request, "{"): "data: line 1, column 2: not valid JSON",
        send(harness, request, b"\xff\x00\x81"): "data",
        send(harness, request, "[]"): "data: must be a JSON object; add an entry for each",
        send(harness, request, "null"): "data: must be a JSON object",
        send(harness, "telemetry", "5"): "data: must be a JSON object",
        send(harness, request, {"id": "n", "template": "a\nb"}): "unknown template 'a\\nb';",
        send(harness, request, '{"id": "\\ud800", "\\ud800": 1}'): "",
        send(harness, request, {"id": "n", "template": "hd-vidoe"}): "did you mean 'hd-video'",
        send(harness, request, {"id": "taken", "template": "hd-video"}): "belongs to a different request",
        send(harness, request, " " * (limits.REQUEST_BYTES + 1)): "larger than 1,048,576 bytes",
        send(harness, "telemetry", " " * (limits.BULK_BYTES + 2000)): "larger than 33,554,432 bytes",
        send(harness, "slice.requests", {}): "did you mean 'slice.request'",
        send(harness, "slice.release", {"id": "nobody"}): "there is no slice 'nobody'",
        send(harness, "slice.release", {"id": "taken"}, tenant="other"): "there is no slice 'taken'",
        send(harness, "slice.release", {}): "id: is required",
        send(harness, "telemetry", {"samples": [SAMPLE | {"node": "b"}]}): "none names a known resource",
        send(harness, "telemetry", {"samples": [SAMPLE]}, tenant="acme"): "only send samples of its own slices",
        ask(harness, "n", tennant="acme"): "tennant: unknown field; did you mean 'tenant'",
        ask(harness, "n", tenant=""): "tenant: must be",
        raw("type", request): "data: is required",
        raw("type", request, "data", "{}", "data", "{}"): "data: is given twice",
        raw(*[b"\xff"] * 20_000): "unknown field",
    }
    ask(harness, "last")
    assert drain(harness) == "empty"
    found = refusals(harness)
    assert list(found) == list(expected)
    for entry, cause in expected.items():
        assert cause in found[entry].message
        assert (found[entry].actor, found[entry].code == "internal_error") == ("inbox", False)
    assert submitted(harness) == ["taken", "last"]


def test_a_tenant_has_its_terms_and_its_rate_counts_from_when_it_sent(harness):
    harness.tenants.put("acme", {"requests_per_second": 1, "quota": {"slices": 2}})
    start = 1_700_000_000_000
    entries = [ask(harness, f"s{n}", at=f"{start + ms}-0", tenant="acme") for n, ms in enumerate((0, 1000, 1001, 2000))]
    ask(harness, "other")
    drain(harness)
    harness.work()
    assert [(entry, each.code, each.tenant) for entry, each in refusals(harness).items()] == [
        (entries[2], "rate_limited", "acme")
    ]
    assert [harness.plan(name).status for name in ("s0", "s1", "s3", "other")] == [
        "accepted",
        "accepted",
        "rejected",
        "accepted",
    ]


def test_entries_wait_while_the_queue_or_the_backlog_is_full(make_harness):
    harness = make_harness({"a": 100}, max_queue_depth=3, telemetry_max_backlog=2)
    harness.tenants.put("acme", {"requests_per_second": 1})
    for number in range(3):
        ask(harness, f"s{number}")
    ask(harness, "s3")
    ask(harness, "s4", tenant="acme")
    for _ in range(3):
        send(harness, "telemetry", {"samples": [SAMPLE]})
    assert (drain(harness), submitted(harness)) == ("full", ["s0", "s1", "s2"])
    metrics = exposition(harness.database, harness.view).decode()
    assert sum_of(metrics, "inbox_depth") == 5
    assert sum_of(metrics, "inbox_age_seconds") > 0
    harness.work()
    for _ in range(8):  # More than a worker may crash. Neither waiting nor trying again counts against an entry.
        assert drain(harness) == "full"
    assert (len(submitted(harness)), TelemetryStore(harness.database).backlog()) == (5, 2)
    Aggregator(harness.database).aggregate(harness.view.current()[0].network, harness.database.now() / SECOND)
    assert (drain(harness), refusals(harness)) == ("empty", {})


def test_an_edited_template_counts_at_once_and_a_damaged_record_fails_only_its_entry(harness):
    inbox = reader(harness)
    inbox.take()
    redis(harness, "HSET", "slices", "damaged", "{")
    for size in (1, 2):
        harness.operator.put_template("own", cores(size))
        for name in ("damaged", "s1", f"s{size}"):
            send(harness, "slice.request", {"id": name, "template": "own"})
        while inbox.take() == "busy":
            pass
    assert [harness.slices.find(name).record.request.users.count for name in submitted(harness)] == [1, 2]
    assert [event.code for event in refusals(harness).values()] == ["unreadable"] * 2
    redis(harness, "HDEL", "slices", "damaged")


def test_a_reader_that_was_overtaken_stores_nothing_twice(harness, monkeypatch):
    harness.submit("used", **cores(1))
    slow, commit = reader(harness), module.commit
    assert slow.take() == "empty"
    send(harness, "telemetry", {"samples": [SAMPLE, {"slice": "used", "users": 1}]})
    send(harness, "nonsense", {})

    def overtaken(*arguments):
        monkeypatch.undo()
        drain(harness)
        return commit(*arguments)

    monkeypatch.setattr(module, "commit", overtaken)
    slow.take()
    assert TelemetryStore(harness.database).counters()["accepted"] == 1
    assert UsageService(harness.database).report("used").samples == 1
    assert [event.type for event in harness.events()].count("inbox.refused") == 1


def test_racing_readers_keep_the_order(make_harness):
    harness, names = make_harness({"a": 100}, claim_seconds=0.001), [f"s{number}" for number in range(60)]
    for name in names:
        ask(harness, name)
        send(harness, "telemetry", {"samples": [SAMPLE]})

    def race():
        database = Database(harness.database.settings.model_copy(update={"max_attempts": 10**6}))
        inbox = Inbox(database, lambda: None, lambda: None)
        while inbox.take() != "empty":
            pass
        database.close()

    threads = [threading.Thread(target=race) for _ in range(3)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert (submitted(harness), TelemetryStore(harness.database).backlog()) == (names, 60)


@pytest.mark.parametrize("crash", [RuntimeError, SystemExit])
def test_only_the_entry_that_crashes_its_reader_is_refused(harness, monkeypatch, crash):
    def crashing(_):
        raise crash

    monkeypatch.setattr(module, "read_mixed", crashing)
    entries = [ask(harness, "a"), ask(harness, "b"), send(harness, "telemetry", {}), ask(harness, "c")]
    for _ in range(10):
        try:
            drain(harness)
        except SystemExit:
            continue
    assert {entry: each.code for entry, each in refusals(harness).items()} == {entries[2]: "internal_error"}
    assert submitted(harness) == ["a", "b", "c"]


def test_a_key_of_another_type_or_the_last_id_does_not_close_the_inbox(harness):
    redis(harness, "LPUSH", "inbox", "a request")
    assert sum_of(exposition(harness.database, harness.view).decode(), "inbox_depth") == 0
    assert "inbox is not a stream" in harness.faults()[0]
    assert drain(harness) == "empty"
    assert "renamed strays:inbox" in harness.faults()[0]
    assert redis(harness, "LPOP", "strays:inbox") == b"a request"
    redis(harness, "DEL", "strays")
    for name, at in (("a", f"5-{2**64 - 1}"), ("b", f"{2**64 - 1}-{2**64 - 1}"), ("c", "*")):
        ask(harness, name, at=at)
        drain(harness)
    assert submitted(harness) == ["a", "b", "c"]


def test_an_export_has_each_entry_once_and_a_restore_tells_of_them(harness):
    ask(harness, "before")
    drain(harness)
    ask(harness, "waiting")
    lines, told = list(archive.export(harness.database)), []
    ask(harness, "after")
    archive.restore(harness.database, lines, "backup", replace=True, tell=told.append)
    assert told == [
        "Entries in the inbox that were discarded: 2.",
        "Entries in the inbox that came with the export, and will be taken: 1.",
    ]
    drain(harness)
    assert submitted(harness) == ["before", "waiting"]


def test_an_entry_far_back_in_a_group_ends_few_readers(harness, monkeypatch):
    def crashing(_):
        raise SystemExit

    monkeypatch.setattr(module, "read_mixed", crashing)
    for _ in range(60):
        send(harness, "nonsense", {})
    fatal, deaths = send(harness, "telemetry", {}), 0
    while redis(harness, "XLEN", "inbox"):
        try:
            drain(harness)
        except SystemExit:
            deaths += 1
    assert (refusals(harness)[fatal].code, deaths <= 10) == ("internal_error", True)


def test_what_is_counted_against_an_entry_goes_with_it(harness):
    harness.tenants.put("acme", {"requests_per_second": 1})
    removed = ask(harness, "removed", tenant="acme")
    for _ in range(harness.database.settings.max_attempts):  # Each of these readers dies.
        reader(harness).store.first(1)
    harness.tenants.let_in("acme", 1, 0, sent=Sent(removed, 0))
    ask(harness, "innocent")
    redis(harness, "XDEL", "inbox", removed)
    assert (drain(harness), submitted(harness)) == ("empty", ["innocent"])
    assert not redis(harness, "EXISTS", "live:inbox:counted")


def test_a_call_by_http_does_not_put_a_backlog_over_its_rate(harness):
    harness.tenants.put("acme", {"requests_per_second": 0.01})
    for number in range(3):
        ask(harness, f"s{number}", at=f"{1_700_000_000_000 + 100_000 * number}-0", tenant="acme")
    harness.post("now", "acme", **cores(1))
    too_soon = ask(harness, "too-soon", at=f"{time.time_ns() // 10**6 + 60_000}-0", tenant="acme")
    drain(harness)
    assert (submitted(harness), list(refusals(harness))) == (["now", "s0", "s1", "s2"], [too_soon])


def test_the_log_says_once_why_entries_wait(make_harness, monkeypatch):
    harness, logged = make_harness({"a": 100}, max_queue_depth=1), []
    monkeypatch.setattr(module, "log", lambda action, *_, cause, **__: logged.append((action, cause)))
    for name in "abc":
        ask(harness, name)
    inbox = reader(harness)
    assert [inbox.take() for _ in range(5)][-2:] == ["full", "full"]
    assert logged == [("inbox.waiting", "1 requests are waiting; try again later")]


def test_the_log_says_that_there_is_no_topology(database, monkeypatch):
    logged = []
    monkeypatch.setattr(module, "log", lambda action, *_, cause, **__: logged.append(cause))
    with database.client() as client:
        client.xadd(database.key("inbox"), {"type": "slice.request", "data": '{"id": "a", "template": "hd-video"}'})
    assert Inbox(database, lambda: None, lambda: None).take() == "full"
    assert "no topology" in logged[0]
