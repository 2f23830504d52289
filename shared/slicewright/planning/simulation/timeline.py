"""A simulation's earnings, acceptance and utilisation over time."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.booking import Booking, interval, waits_until
from slicewright.model.clock import FOREVER, SECOND, moment, ticks
from slicewright.model.request import Request
from slicewright.model.simulation import Interval
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.simulation.replay import Decision

_INTERVALS = 48
_LAST_TIME = ticks(datetime.max.replace(tzinfo=UTC))


def edges_of(requests: Sequence[Request], times: Sequence[int]) -> list[int]:
    """The boundaries of equal intervals, from the first arrival to the last arrival, start or end of a wait."""
    if not times:
        return []
    starts = (interval(request.parts()[-1])[0] for request in requests)
    first, last = min(times), max(*times, *starts, *map(waits_until, requests))
    count = _INTERVALS if last - first >= _INTERVALS * SECOND else 1
    step = ((last - first) // (count * SECOND) + 1) * SECOND
    return [min(first + step * index, _LAST_TIME) for index in range(count + 1)]


def timeline_of(
    before: Snapshot, others: Booking, decisions: Sequence[Decision], edges: Sequence[int], reserved: bool
) -> list[Interval]:
    """The bookings of `others` count in the utilisation only."""
    shares, found = _utilisation(before, others, decisions, edges, reserved), []
    for index, (start, end) in enumerate(pairwise(edges)):
        slices = [decision.slice for decision in decisions if decision.time < end]
        earnings = [each.earnings for each in slices if each.placed]
        found.append(
            Interval(
                start=moment(start),
                end=moment(end),
                requests=len(slices),
                accepted=len(earnings),
                earnings=round(math.fsum(earnings), 9),
                utilisation={kind: round(float(share[index]), 6) for kind, share in shares.items()},
            )
        )
    return found


def _utilisation(
    before: Snapshot, others: Booking, decisions: Sequence[Decision], edges: Sequence[int], reserved: bool
) -> dict[str, Floats]:
    """Mean utilisation in each interval, for each kind of node resource and for link bandwidth."""
    network, ceiling = before.network, before.ceiling(FOREVER, reserved=reserved)
    kinds = {
        kind: indices[(indices >= 0) & network.limited[indices]] for kind, indices in network.node_resources.items()
    }
    kinds.setdefault("bandwidth", network.arc_resource)
    slots = [
        (network.index[key], max(start, time), end, amount)
        for booking, time in [(others, 0), *((each.slice.booking, each.time) for each in decisions)]
        for (key, start, end), amount in booking.items()
        if key in network.index
    ]
    resources, starts, ends, amounts = np.array(slots, dtype=np.int64).reshape(-1, 4).T
    shares = {}
    for kind, members in kinds.items():
        if room := ceiling[members].sum(dtype=np.float64):
            of_kind = np.isin(resources, members)
            since, until, share = starts[of_kind], ends[of_kind], amounts[of_kind] / room
            shares[kind] = np.array(
                [
                    share @ (np.clip(until, start, end) - np.clip(since, start, end)) / max(end - start, 1)
                    for start, end in pairwise(edges)
                ]
            )
    return shares
