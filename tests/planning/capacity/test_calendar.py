"""Room under calendar reserves, against a count of every quarter of an hour."""

from dataclasses import replace

import numpy as np
import pytest

from slicewright.background.records import CALENDAR
from slicewright.model.booking import SCALE, Slot
from slicewright.model.clock import ALWAYS, FOREVER, HOUR
from slicewright.model.topology import Topology
from slicewright.planning.capacity.calendar import ReserveCalendar
from slicewright.planning.capacity.overload import overloads
from slicewright.planning.capacity.snapshot import Snapshot

QUARTER = HOUR // 4
NOW = 500_000 * HOUR + QUARTER
SPAN = 4 * 24 * 30  # Quarters. Bookings end a week short of it.


class Counted:
    def __init__(self, seed):
        self.chance = chance = np.random.default_rng(seed)
        empty = Snapshot.empty(Topology(nodes=[{"id": name, "capacity": {"cpu": 300}} for name in "abc"]), NOW)
        self.keys, width = empty.network.keys, len(empty.network.keys)
        self.cpus = np.flatnonzero(empty.network.limited)
        calendars = np.zeros(width, CALENDAR)
        calendars["level"] = 255
        calendars["savings"] = chance.choice([0, 60, 200], (width, 14)).repeat(12, axis=1)
        calendars["savings"][:, 0] = calendars["savings"][self.cpus[-1]] = 0
        self.lasting, self.near, floor = (chance.choice(some, width) for some in ([255, 320], [100, 255], [0, 0, 99]))
        calendar = ReserveCalendar.of(empty.network, calendars)
        reserves = replace(empty.reserves, reserve=self.lasting * 1.0, near_reserve=self.near * 1.0)
        self.snapshot = replace(empty, reserves=replace(reserves, calendar=calendar, calendar_floor=floor * 1.0))
        savings = calendars["savings"][:, (NOW + QUARTER * np.arange(SPAN)) // HOUR % 168].astype(int)
        self.hourly = np.where(savings > 0, np.maximum(255 - savings, floor[:, None]), self.lasting[:, None])
        self.booked = np.zeros((width, SPAN), int)

    def interval(self):
        first = self.chance.choice([0, self.chance.integers(3), self.chance.integers(900)])
        length = self.chance.choice([1, 2, 20, 70, 900, SPAN], p=[0.1, 0.2, 0.4, 0.2, 0.05, 0.05])
        start = ALWAYS if first == 0 else NOW + int(first) * QUARTER
        return start, FOREVER if length == SPAN else NOW + int(first + length) * QUARTER, slice(first, first + length)

    def slack(self, quarters):
        reserve = np.minimum(self.hourly, self.near[:, None]) if quarters.stop <= 4 else self.hourly
        return (np.maximum(300 - reserve, 0) - self.booked)[self.cpus, quarters].min(axis=1)

    def book(self, cpu, start, end, quarters, amount):
        booking = {Slot(self.keys[cpu], start, end): int(amount) * SCALE}
        self.snapshot = self.snapshot.plus(booking)
        self.booked[cpu, quarters] += amount
        return booking


@pytest.mark.parametrize("seed", range(6))
def test_room_fits_impact_and_overload_agree_with_the_count(seed):
    counted = Counted(seed)
    for _ in range(120):
        start, end, quarters = counted.interval()
        room, which, before = counted.slack(quarters).clip(0), counted.chance.integers(3), counted.snapshot
        assert before.room(start, end)[counted.cpus] / SCALE == pytest.approx(room, abs=1e-6)
        cpu = counted.cpus[which]
        assert not before.fits({Slot(counted.keys[cpu], start, end): int(room[which] + 1) * SCALE})
        if room[which] > 3:
            assert before.fits(counted.book(cpu, start, end, quarters, room[which] // 4))
    assert not counted.snapshot.impacted().any()
    kept = counted.cpus[counted.lasting[counted.cpus] < 300]
    assert (counted.snapshot.impact()[kept] <= 0.1).all()

    cpu, quarters = counted.cpus[0], slice(40, 60)
    too_much = counted.book(cpu, NOW + 40 * QUARTER, NOW + 60 * QUARTER, quarters, counted.slack(quarters)[0] + 1)
    assert np.flatnonzero(counted.snapshot.impacted()).tolist() == [cpu] and counted.snapshot.impact()[cpu] > 0.1
    assert [overload.key for overload in overloads(counted.snapshot, [too_much])] == [counted.keys[cpu]]
