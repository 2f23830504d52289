"""Bookings over time: the ledger against a plain table, and the room that a snapshot derives from it."""

import random
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from slicewright.model.booking import SCALE, Slot, difference, total, units_up
from slicewright.model.clock import ALWAYS, FOREVER, moment, ticks
from slicewright.planning.capacity import timeline
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.utilisation import utilisation
from tests.planning.builders import HOUR, NOW, admit, link, network, node, pair, radio

CPU = "a\tcpu"


def cores(amount, start=None, end=None):
    """From and until so many hours from now."""
    span = (ALWAYS if start is None else NOW + round(start * HOUR), FOREVER if end is None else NOW + round(end * HOUR))
    return {Slot(CPU, *span): units_up(amount)}


@pytest.mark.parametrize("seed", range(4))
def test_peaks_match_a_table_of_every_instant(seed):
    rng, horizon = random.Random(seed), [400, 400, 30, 2000][seed]
    net = network(*(node(f"n{number}", 1) for number in range(12))).network
    keys = [key for key in net.keys if key.endswith("cpu")]
    ledger, table, live = Ledger(net), np.zeros((horizon + 1, len(net.keys)), dtype=np.int64), []

    def draw():
        start, end = sorted(rng.sample(range(horizon), 2))
        span = rng.choice([(start, end), (start, end), (ALWAYS, end), (start, FOREVER), (ALWAYS, FOREVER)])
        return {Slot(key, *span): rng.randint(1, 9) for key in rng.sample(keys, 3)}

    for step in range(300):
        if live and rng.random() < (0.25 if step < 200 else 0.9):
            change = difference({}, total(live.pop(rng.randrange(len(live))) for _ in range(min(len(live), 6))))
        else:
            live += (new := [draw() for _ in range(rng.choice([1, 1, 1, 40]))])
            change = total(new)
        before, earlier = ledger, ledger.peak(0, FOREVER)
        ledger = ledger.plus(change)
        for (key, start, end), amount in change.items():
            table[start:end, net.index[key]] += amount
        start, end = sorted(rng.sample(range(horizon + 2), 2))
        assert (ledger.peak(start, end) == table[start:end].max(axis=0)).all()
        assert (ledger.peak(start, start + 1) == table[start]).all()
        assert (before.peak(0, FOREVER) == earlier).all()
    falls = np.flatnonzero((np.diff(table, axis=0) < 0).any(axis=1)) + 1
    assert ledger.ends(10).tolist() == falls[falls > 10].tolist()
    emptied = ledger.plus(difference({}, total(live)))
    assert not emptied.peak(0, FOREVER).any()
    assert not len(emptied.ends(0))


@pytest.mark.parametrize("direction", [1, -1])
def test_steps_that_arrive_in_order_keep_the_tree_shallow_and_cancelled_ones_go(direction):
    def steps(first, amount):
        times = direction * np.arange(first, first + 10)
        return timeline.Steps(np.zeros(10, dtype=np.int64), times, np.full(10, amount))

    tree = None
    for first in range(0, 10_000, 10):
        tree = timeline.with_steps(tree, steps(first, 1), width=1)
    assert tree.height <= 1.45 * np.log2(len(list(timeline.all_steps(tree))))
    for first in range(0, 9_990, 10):
        tree = timeline.with_steps(tree, steps(first, -1), width=1)
    assert (tree.size, tree.height) == (10, 0)


def test_unknown_and_unlimited_resources_are_not_counted():
    empty = network(node("a", 10))
    booking = {Slot("gone\tcpu", ALWAYS, FOREVER): 5, Slot("a\ta\tbandwidth", NOW, FOREVER): 5}
    assert not empty.plus(booking).booked().any()
    assert not empty.fits(booking)


@pytest.mark.parametrize(
    ("start", "end", "free"),
    [(0, 1, 9), (1, 2, 5), (0, 1.01, 5), (2, 3, 3), (3, 4, 7), (4, 5, 9), (-9, 0.5, 9), (None, None, 3)],
)
def test_room_is_the_least_over_what_remains_of_the_interval(start, end, free):
    booked = [cores(1), cores(4, 1, 3), cores(2, 2, 4), cores(9, -5, 0)]
    snapshot = network(node("a", 10)).plus(total(booked))
    assert snapshot.fits(cores(free, start, end))
    assert not snapshot.fits(cores(free + 1e-9, start, end))


def test_only_the_coming_hour_may_rely_on_its_smaller_reserve():
    empty = network(node("a", 10))
    snapshot = replace(
        empty, reserves=replace(empty.reserves, near_reserve=np.array([1.0, 0]), reserve=np.array([4.0, 0]))
    )
    assert snapshot.fits(cores(9, None, 1))
    assert not snapshot.plus(cores(9, None, 1)).impacted().any()
    assert not snapshot.fits(cores(7, None, 1.1))
    assert snapshot.plus(cores(7, None, 1.1)).impacted()[0]


def test_a_slice_may_keep_what_a_grown_reserve_covers_but_take_no_more():
    snapshot = network(node("a", 10, background={"cpu": {"mean": 8, "std": 0}}))
    assert snapshot.fits(cores(5, None, 2), held=cores(5, None, 3))
    assert not snapshot.fits(cores(6, None, 2), held=cores(5, None, 3))
    assert not snapshot.fits(cores(5, None, 4), held=cores(5, None, 3))
    assert not snapshot.plus(cores(6)).fits(cores(5), held=cores(5))


def test_changing_an_answer_changes_no_later_one():
    snapshot = network(node("a", 10))
    snapshot.room(ALWAYS, FOREVER)[0] = 0
    assert snapshot.room(ALWAYS, FOREVER)[0] == 10 * SCALE


def test_far_times_keep_their_microseconds():
    time = datetime(8999, 5, 1, microsecond=1, tzinfo=UTC)
    assert moment(ticks(time)) == time


def test_the_footprint_counts_hosts_and_link_directions():
    links = [link("a", "hop"), link("hop", "r", background={"mean": 90, "std": 5})]
    empty = network(node("a", 10), node("hop"), radio("r"), node("idle", 0), links=links)
    snapshot, _ = admit(empty, pair(3))
    # 3 + 90 + 1.28·5 is within 100, and (100 − 3 − 90) / 5 = 1.4.
    assert utilisation(snapshot) == pytest.approx((2 / 4, 2 / 4, 0.0808, 0, 0), abs=1e-4)
    crowded = snapshot.plus({Slot("hop\tr\tbandwidth", ALWAYS, FOREVER): 7 * SCALE})
    assert utilisation(crowded)[2:] == pytest.approx((0.5, 0, 1))
