"""How `history` and `watch` word an event's changes."""

import pytest

from slicewright.model.events import Event
from slicewright_producer.cli import events

FIRST, SECOND = ({"start": f"2040-01-0{day}T22:00:00Z", "end": f"2040-01-0{day}T23:00:00Z"} for day in (5, 6))
SHOWN = '{"start": "2040-01-06T22:00:00Z", "end": "2040-01-06T23:00:00Z"}'


def worded(*pairs, most=3):
    changes = [{"change": "changed", "field": "f", "from": before, "to": after} for before, after in pairs]
    event = Event.model_validate({"id": "1-0", "type": "topology.changed", "time": FIRST["end"], "changes": changes})
    return events.changes(event, most)


@pytest.mark.parametrize(
    ("before", "after", "text"),
    [
        (None, [SECOND], f"added {SHOWN}"),
        ([FIRST], [FIRST, SECOND], f"added {SHOWN}"),
        ([FIRST, SECOND], [FIRST], f"removed {SHOWN}"),
        ([1, 2], [2, 1], "[1, 2] → [2, 1]"),
        ([1, 2], [1, 3], "[1, 2] → [1, 3]"),
        (False, True, "false → true"),
        ("x" * 200 + "a", "x" * 200 + "b", f'…{"x" * 25}a" → …{"x" * 25}b"'),
    ],
)
def test_a_change_shows_what_differs(before, after, text):
    assert worded((before, after)) == [f"f: {text}"]


def test_further_changes_are_counted():
    assert worded((1, 2), (3, 4), most=1) == ["f: 1 → 2", "and 1 more"]
