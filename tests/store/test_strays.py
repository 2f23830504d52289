"""What other programs write into the event stream."""

from contextlib import closing
from datetime import UTC, datetime

import pytest

from slicewright.service.tenants import TenantService
from slicewright.store import archive
from slicewright.store.database import Database
from slicewright.store.events import EventLog
from slicewright.store.permissions import least_acl
from tests.harness import cores
from tests.service.test_inbox import redis
from tests.store.test_server import user

LAST = f"{2**64 - 1}-{2**64 - 1}"


@pytest.mark.parametrize("at", ["*", "2-0", "1-7", "3-0", LAST])
@pytest.mark.parametrize("fields", [("x", b"\xff\x1b[2J\n"), ("type", "slice.accepted", "data", "{}")])
def test_a_stray_entry_stops_nothing_and_is_in_the_audit(make_harness, at, fields):
    harness = make_harness({"a": 10})
    at, log = redis(harness, "XADD", "events", at, *fields).decode(), EventLog(harness.database)
    assert (log.after(0).resume, log.after(1)) == (1, ([], 1, False))
    assert f"{at} in the stream events is not an event" in harness.faults()[0]
    assert harness.submit("s", **cores(1)).status == "accepted"
    assert [event.id for event in harness.events()] == ["1-0", "2-0", "3-0", "4-0"]
    assert harness.faults()[0].startswith(f"stray data: the entry {at} was removed")
    assert harness.faults()[0].isprintable()
    archive.restore(harness.database, list(archive.export(harness.database)), "backup", replace=True)
    assert len(harness.events()) == 4
    redis(harness, "DEL", "strays")


def test_events_go_on_and_are_trimmed_after_strays_that_were_deleted_by_hand(make_harness):
    harness = make_harness({"a": 10})
    for number in range(120):
        redis(harness, "XDEL", "events", redis(harness, "XADD", "events", "*", "x", "y"))
        harness.tenants.put("t", {"max_priority": number})
    log = EventLog(harness.database)
    assert [entry.number for entry in log.after(0).entries] == list(range(1, 122))
    log.trim(1000, datetime(2100, 1, 1, tzinfo=UTC))
    assert (redis(harness, "XLEN", "events"), redis(harness, "EXISTS", "events:subjects")) == (0, 0)


def test_a_key_of_another_type_is_set_aside(make_harness):
    harness = make_harness({"a": 10})
    redis(harness, "SET", "events", "x")
    assert EventLog(harness.database).after(0).missed
    assert "events is not a stream" in harness.faults()[0]
    assert harness.submit("s", **cores(1)).status == "accepted"
    assert harness.story("s") == ["submitted", "accepted", "activated"]
    redis(harness, "DEL", "strays")


def test_strays_that_an_earlier_release_left_among_the_events_are_passed_over(make_harness):
    harness = make_harness({"a": 10})
    for at in ("1-1", "1-2", "2-0"):
        redis(harness, "XADD", "events", at, "x", "y")
    redis(harness, "INCR", "events:last")
    harness.submit("s", **cores(1))
    log = EventLog(harness.database)
    assert [entry.number for entry in log.after(0).entries] == [1]
    assert log.after(1, limit=1)[1:] == (3, True)
    log.trim(1000, datetime(2100, 1, 1, tzinfo=UTC))
    assert redis(harness, "XLEN", "events") == 0


@pytest.mark.parametrize("by_hand", [False, True])
def test_consumer_groups_and_new_readers_get_the_events_after_a_stray(make_harness, by_hand):
    harness = make_harness({"a": 10})
    key = harness.database.key("events")
    with harness.database.client() as client:
        for group in ("ahead", "behind"):
            client.xgroup_create(key, group, "0")
        stray = client.xadd(key, {"x": "y"})
        client.xreadgroup("ahead", "one", {key: ">"})
        if by_hand:
            client.xdel(key, stray)
        else:
            harness.sweep()
            assert client.xinfo_stream(key)["last-generated-id"] == b"1-1"  # What `$` stands for.
        harness.tenants.put("t", {})
        got = [[at for at, _ in client.xreadgroup(group, "one", {key: ">"})[0][1]] for group in ("ahead", "behind")]
    assert got == [[b"2-0"], [b"1-0", b"2-0"]]
    redis(harness, "DEL", "strays")


@pytest.mark.parametrize("stream", ["events", "inbox"])
def test_an_export_passes_the_last_id(make_harness, stream):
    harness = make_harness({"a": 10})
    redis(harness, "XADD", stream, LAST, b"\xff", b"\x00\x81")
    archive.restore(harness.database, list(archive.export(harness.database)), "backup", replace=True)
    assert redis(harness, "XRANGE", stream, LAST, LAST) == [(LAST.encode(), {b"\xff": b"\x00\x81"})]
    redis(harness, "XDEL", stream, LAST)


def test_a_user_that_may_not_move_groups_still_passes_a_stray(make_harness):
    harness = make_harness({"a": 10})
    redis(harness, "XADD", "events", "*", "x", "y")
    rules = f"{least_acl(harness.database.prefix)} -xinfo -xgroup"
    with user(harness.database.settings, rules) as settings, closing(Database(settings)) as database:
        TenantService(database).put("t", {})
    assert [event.id for event in harness.events()] == ["1-0", "2-0"]
    redis(harness, "DEL", "strays")
