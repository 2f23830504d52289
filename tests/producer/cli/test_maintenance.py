"""Draining and undraining beside windows of maintenance."""

from datetime import UTC, datetime, timedelta

import pytest

from slicewright.model import edits
from slicewright.model.errors import InputError
from slicewright.model.topology import Topology
from slicewright_producer.cli.maintenance import Span, drain, undrain

NOW = datetime.now(UTC).replace(microsecond=0)


def at(hours):
    return None if hours is None else (NOW + timedelta(hours=hours)).isoformat()


def network(*windows, drained=False):
    maintenance = [{"start": at(start), "end": at(end)} for start, end in windows]
    return Topology(nodes=[{"id": "a", "drained": drained, "maintenance": maintenance or None}])


def opened(topology, start=None, end=None):
    notes = []
    return undrain(topology, ["a", "a"], [], Span.parse(at(start), at(end)), notes), "\n".join(notes)


@pytest.mark.parametrize("other", [(3, 8), (1, 9), (3, 4), (2, 9), (1, 5)])
def test_cancelling_a_window_leaves_one_that_overlaps_it_whole(other):
    both = network((2, 5), other)
    assert edits.cancel_maintenance(both, ["a"], start=at(2), end=at(5)) == network(other)
    left, notes = opened(both, 2, 5)
    assert left == network(other) and "leaves maintenance" in notes


def test_a_part_of_one_window_is_opened():
    left, notes = opened(network((1, 9)), 2, 5)
    assert left == network((1, 2), (5, 9)) and "opens a part of" in notes
    assert opened(network((1, 3), (4, 9)), 2, 5)[0] == network((1, 2), (5, 9))
    with pytest.raises(InputError, match="2 windows"):
        opened(network((1, 9), (3, 8)), 2, 5)


def test_wider_times_cut_no_window_that_overlaps_a_cancelled_one():
    assert opened(network((2, 3), (4, 5), (4, 9)), 1, 6)[0] == network((4, 9))
    assert opened(network((2, 3), (5, 9)), 1, 6)[0] == network((6, 9))


def test_a_time_that_is_open_already_is_no_error():
    left, notes = opened(network((6, 9)), 2, 5)
    assert left == network((6, 9)) and "no window at that time" in notes and "leaves maintenance" in notes
    with pytest.raises(InputError, match="is drained"):
        opened(network(drained=True), 2, 5)


def test_undrain_without_times_lifts_the_drain_and_then_the_window_under_way():
    left, notes = opened(network((-1, 2), (5, 6), drained=True))
    assert left == network((-1, 2), (5, 6)) and "leaves maintenance" in notes
    assert opened(left)[0] == network((5, 6))
    assert "open already" in opened(network())[1]
    with pytest.raises(InputError, match="name one window"):
        opened(network((-1, 2), (-2, 3)))


def test_until_alone_names_the_window_under_way():
    running = network((-1, 2), (1, 4))
    assert drain(running, ["a"], [], Span.parse(None, at(2))) == running
    assert opened(running, None, 2)[0] == network((1, 4))


def test_a_window_is_stored_once_however_it_is_written():
    assert len(network((1, 2), (1, 2)).nodes[0].maintenance) == 1
    once = edits.schedule_maintenance(network(), ["a"], start="2040-01-05T22:00Z", end="2040-01-06T02:00Z")
    assert edits.schedule_maintenance(once, ["a"], start="2040-01-05T23:00+01:00", end="2040-01-06 03:00 CET") == once


def test_a_start_alone_says_what_to_do():
    with pytest.raises(InputError, match=r"--from needs --until.*leave out both"):
        Span.parse(at(1), None)


def test_only_a_start_that_was_given_and_has_passed_draws_a_warning():
    assert [Span.parse(at(start), at(9)).begun for start in (-1, None, 1)] == [True, False, False]
