"""Reserves by hour of the week, for the hours in which a resource needs less than its lasting reserve."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from slicewright.arrays import Floats, Ints
from slicewright.background.outlook import saved_levels
from slicewright.background.records import WEEK_HOURS, Records
from slicewright.model.booking import SCALE
from slicewright.model.clock import HOUR
from slicewright.planning.capacity.network import UNLIMITED, Network

NO_LOAD = -(2**62)  # Means "no value": below any load, even after a load is added to it.


def reserved_units(levels: Floats) -> Ints:
    # The factor keeps floating-point noise from rounding a whole number up by one ledger unit.
    return np.ceil(np.minimum(levels * SCALE * (1 - 1e-15), UNLIMITED)).astype(np.int64)


class ReserveCalendar:
    """Hourly reserves of all resources, in the order of `Network.keys`. Read-only once built, so it may key a cache."""

    def __init__(self, capacity: Ints, levels: Floats, savings: NDArray[np.uint8]) -> None:
        self._capacity, self._levels = capacity, levels
        self._savings = np.ascontiguousarray(savings.T)  # By hour of the week, then by resource.

    @classmethod
    def of(cls, network: Network, calendars: Records) -> "ReserveCalendar | None":
        """Builds it from a CALENDAR record for each resource. Returns None if no hour has a lower reserve."""
        savings = calendars["savings"] * (network.limited & ~network.drained)[:, None]
        return cls(network.capacity, calendars["level"].copy(), savings) if savings.any() else None

    @cached_property
    def _least(self) -> NDArray[np.uint8]:
        """For each k, the least saving of the 2**k hours that begin with each hour."""
        tables = [self._savings]
        while (span := 1 << len(tables) - 1) * 2 <= WEEK_HOURS:
            tables.append(np.minimum(tables[-1], np.roll(tables[-1], -span, axis=0)))
        return np.stack(tables)

    def weighed(self, resources: Ints, starts: Ints, ends: Ints, loads: Ints) -> Ints:
        """Returns two rows for `loads`, each on its resource during [start, end): without and with the hourly reserve.

        Row 0 has the plain load if the lasting reserve applies in any hour of the interval. Otherwise row 1 has the
        load plus the interval's highest hourly reserve. The unused row has NO_LOAD. The lasting reserve is left for the
        caller to add, because it changes with every sample.
        """
        first = starts // HOUR
        count = np.clip((ends - 1) // HOUR - first + 1, 1, WEEK_HOURS)
        power = np.frexp(count)[1] - 1
        early, late = first % WEEK_HOURS, (first + count - (1 << power)) % WEEK_HOURS
        saving = np.minimum(self._least[power, early, resources], self._least[power, late, resources]).astype(np.int64)
        reserve = np.minimum(reserved_units(saved_levels(self._levels[resources], saving)), self._capacity[resources])
        return np.stack([np.where(saving > 0, NO_LOAD, loads), np.where(saving > 0, loads + reserve, NO_LOAD)])

    def lowest(self) -> Floats:
        """Each resource's reserve at its quietest hour. Infinite without a calendar."""
        return saved_levels(self._levels, self._savings.max(axis=0).astype(np.int64))

    def openings(self, after: int) -> Ints:
        """The times in the week from `after` at which some reserve falls."""
        falls = np.asarray((self._savings > np.roll(self._savings, 1, axis=0)).any(axis=1))
        hours = after // HOUR + 1 + np.arange(WEEK_HOURS)
        return np.asarray(hours[falls[hours % WEEK_HOURS]] * HOUR)
