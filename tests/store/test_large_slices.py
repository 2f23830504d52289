"""Large events and records are bounded, and are not parsed by those who only pass them."""

from datetime import UTC, datetime

from slicewright.model.events import Event
from slicewright.store.events import Entry, EventLog
from slicewright.store.transaction import Transaction, commit
from tests.usage.region import mvno, region

LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)


def publish(harness, count):
    event = Event(type="topology.changed", time=datetime.fromisoformat(harness.at(0)), message="x" * 400_000)
    commit(harness.database, Transaction(events=[event] * count))


def test_the_event_stream_is_bounded_in_bytes(make_harness):
    harness = make_harness({"n": 4}, max_event_megabytes=2)
    publish(harness, 20)
    harness.sweep()
    page = EventLog(harness.database).after(0)
    assert page.missed
    assert 2e6 <= sum(len(entry.data) for entry in page.entries) <= 3.4e6


def test_pages_are_bounded_in_bytes_and_leave_nothing_out(make_harness):
    harness = make_harness({"n": 4})
    publish(harness, 20)
    log, numbers = EventLog(harness.database), [0]
    log.trim(12, LONG_AGO)
    while (page := log.after(numbers[-1], 100, megabytes=1)).entries:
        assert len(page.entries) <= 3
        numbers += [entry.number for entry in page.entries]
    assert numbers[1:] == list(range(log.last() - 11, log.last() + 1))


def test_the_head_of_an_event_is_read_without_its_plan(harness):
    name = 'x,"plan":{'
    harness.post(name, "acme")
    entry = EventLog(harness.database).after(0).entries[-1]
    head = Entry(entry.number, entry.type, entry.data[:-50]).head()
    assert (head["slice"], head["tenant"], "plan" in head) == (name, "acme", False)


def test_a_large_record_is_parsed_again_only_when_it_has_changed(make_harness):
    harness = make_harness(region(100))
    harness.submit("s", **mvno(100))
    assert harness.slices.find("s") is harness.slices.find("s")
    harness.slices.release("s")
    assert harness.plan("s").status == "released"


def test_more_old_events_than_one_sweep_drops_leave_the_pages_bounded(make_harness):
    harness = make_harness({"n": 4})
    commit(harness.database, Transaction(events=[Event(type="topology.changed", time=LONG_AGO)] * 2100))
    harness.wait(2)
    publish(harness, 10)
    log = EventLog(harness.database)
    log.trim(10_000, datetime.fromisoformat(harness.at(-1)))
    assert log.after(0).missed
    assert len(log.after(log.last() - 10, 100, megabytes=1).entries) <= 3
