"""Where bookings reach into the reserve, and the fewest slices that must leave for that to stop."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import highspy
import numpy as np

from slicewright.model.booking import Booking
from slicewright.planning.arrays import Floats, Ints
from slicewright.planning.background.outlook import NEAR
from slicewright.planning.placement.highs import OPTIONS
from slicewright.planning.snapshot import Snapshot

_BRANCHES = 500  # Past this the search mostly polishes ties.


class Excess(NamedTuple):
    """One resource over one stretch of time."""

    key: str
    slices: Ints  # Positions among the bookings.
    shares: Floats  # Of the excess, that each would clear by leaving.


def excesses(snapshot: Snapshot, bookings: list[Booking]) -> Iterator[Excess]:
    """Those in which `bookings`, all of which `snapshot` holds, have a part."""
    network, now = snapshot.network, snapshot.now
    impacted = {network.keys[resource] for resource in np.flatnonzero(snapshot.impacted())}
    holders: defaultdict[str, list[tuple[int, int, int, int]]] = defaultdict(list)
    for position, booking in enumerate(bookings):
        for (key, start, end), amount in booking.items():
            if key in impacted and end > now:
                holders[key].append((position, max(start, now), end, amount))

    @cache
    def over(start: int, end: int) -> Mapping[str, int]:
        amounts = snapshot.ledger.peak(start, end) - snapshot.ceiling(end)
        return {network.keys[resource]: int(amounts[resource]) for resource in np.flatnonzero(amounts > 0)}

    for key, slots in holders.items():
        positions, starts, ends, amounts = np.array(slots, dtype=np.int64).T
        for start, end in pairwise(np.unique([now + NEAR, *starts, *ends]).tolist()):
            during = (starts <= start) & (ends >= end)
            if during.any() and (excess := over(start, end).get(key)):
                yield Excess(key, positions[during], np.minimum(amounts[during] / excess, 1))


def fewest_to_leave(found: list[Excess], seconds: float) -> list[int]:
    """The fewest slices that clear every excess, or as much of it as all could. Ties go to earlier positions.

    A search cut short may name more than are needed, so those that clear the most come first.
    """
    if not found:
        return []
    slices = np.unique(np.concatenate([excess.slices for excess in found]))
    count, cleared = len(slices), np.zeros(len(slices))
    highs = highspy.Highs()
    limits = {"output_flag": False, "mip_rel_gap": 0.0, "mip_max_nodes": _BRANCHES, "time_limit": float(seconds)}
    for name, value in (OPTIONS | limits).items():
        highs.setOptionValue(name, value)
    highs.addBinaries(count, obj=(1 + np.arange(count) / count**2).tolist())  # All ranks together are under one move.
    for _, members, shares in found:
        columns = np.searchsorted(slices, members).astype(np.int32)
        highs.addRow(min(shares.sum(), 1), np.inf, len(columns), columns, shares)
        cleared[columns] += shares
    highs.run()
    solved = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    chosen = np.flatnonzero(np.round(highs.getSolution().col_value)) if solved else np.arange(count)
    return [int(slices[column]) for column in sorted(chosen, key=lambda column: -cleared[column])]
