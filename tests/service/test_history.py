"""The index of each slice's events."""

from datetime import UTC, datetime

from slicewright.model.events import Event
from slicewright.service.inspection.service import InspectionService
from slicewright.service.view import View
from slicewright.store.events import EventLog
from slicewright.store.transaction import Transaction, commit


def history(harness, name):
    return InspectionService(harness.database, View(harness.database)).history(name, None)


def test_a_long_history_keeps_its_latest_events_and_says_that_it_is_cut(harness):
    harness.submit("busy")
    events = [Event(type="slice.moved", time=datetime.now(UTC), slice="busy", message=str(n)) for n in range(400)]
    commit(harness.database, Transaction(events=events))
    found = history(harness, "busy")
    assert not found.complete
    assert 100 <= len(found.events) < 400
    assert [int(event.message) for event in found.events] == list(range(400 - len(found.events), 400))

    EventLog(harness.database).trim(3, datetime(2000, 1, 1, tzinfo=UTC))
    assert [event.message for event in history(harness, "busy").events] == ["397", "398", "399"]


def test_a_forgotten_slice_leaves_nothing_for_the_next_of_its_name(harness):
    harness.submit("again", end=harness.at(1))
    harness.wait(2)
    harness.sweep()
    harness.wait(31 * 24)
    harness.sweep()
    assert EventLog(harness.database).marks(["again"]) == [None]
    harness.submit("again")
    assert [event.type for event in history(harness, "again").events][:2] == ["slice.submitted", "slice.accepted"]
    assert "slice.expired" not in {event.type for event in history(harness, "again").events}
