"""An upper bound on earnings: a linear program that knows all requests in advance, and may accept fractions of them."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from slicewright.arrays import Floats, Ints
from slicewright.model.booking import Booking, waits_until
from slicewright.model.clock import FOREVER, HOUR
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.pricing.pools import Pools, Stay, nodes_of, stays_of
from slicewright.planning.simulation.replay import Decision
from slicewright.slices.slice import Slice

_SECONDS = 60.0


def hindsight_bound(before: Snapshot, settled: Booking, decisions: Sequence[Decision], options: Options) -> float:
    """Respects each pool's capacity at all times, but ignores links, delays and that instances are whole.

    A request that may wait takes capacity, and has costs, only after its latest possible start. Of the
    `settled` bookings, only those count that outlast all the requests.
    """
    stays: list[Stay] = []
    owners: list[int] = []
    values = np.zeros(len(decisions))
    for index, (decided, _, arrival) in enumerate(decisions):
        request = decided.request
        whole = stays_of(Slice.asked(request), arrival, options.sizing, before.network)
        latest = waits_until(request)
        certain = [stay._replace(start=max(stay.start, latest)) for stay in whole if stay.end > latest]
        if whole:
            values[index] = max(request.income - sum(_least_cost(before.network, stay) for stay in certain), 0)
        stays += certain
        owners += [index] * len(certain)
    pools = Pools.of(before.network, needs := [stay.needs for stay in stays])
    # A calendar lowers the reserve in some hours, so with one the bound ignores the reserve.
    reserved = not (options.ignore_background or before.reserves.calendar)
    ceiling = np.maximum(*(before.ceiling(end, reserved=reserved) for end in (before.now, FOREVER)))
    last = max((stay.end for stay in stays), default=FOREVER)
    throughout = {slot: units for slot, units in settled.items() if slot.start <= before.now and slot.end >= last}
    standing = Ledger(before.network, throughout).peak(before.now, before.now + 1)
    room, taken = pools.total(np.maximum(ceiling - standing, 0)), pools.taken(needs)
    owned = np.array(owners, dtype=np.int64)
    values[owned[(taken > room * (1 + 1e-9)).any(axis=1)]] = 0
    spans = np.array([stay[:2] for stay in stays], dtype=np.int64).reshape(-1, 2)
    return _packed(values, owned, spans, taken * (values[owned, None] > 0), room)


def _least_cost(network: Network, stay: Stay) -> float:
    """Each need at its lowest price, and the fixed cost of one node."""
    units = fixed = 0.0
    for kind, hosts, amount in stay.needs:
        if not (nodes := nodes_of(network, hosts)).any():
            return np.inf
        units += amount * network.price[network.node_resources[kind][nodes]].min()
        fixed = max(fixed, network.fixed_cost[nodes].min())
    if not network.cost_horizon:
        return units + fixed
    return (units + fixed) * (network.cost_horizon if stay.end == FOREVER else (stay.end - stay.start) / HOUR)


def _packed(values: Floats, owners: Ints, spans: Ints, taken: Floats, room: Floats) -> float:
    """Solves the linear program. Each peak's load is the last one's plus starts less ends, which keeps it sparse."""
    entries: list[tuple[Ints, Ints, Floats]] = []
    rows = 0
    for amounts, most in zip(taken.T, room, strict=True):
        used = amounts > 0
        shares, (starts, ends) = amounts[used] / most, spans[used].T
        peaks = _overloads(starts, ends, shares)
        first, last, steps = np.searchsorted(peaks, starts), np.searchsorted(peaks, ends), np.arange(len(peaks))
        for at, sign in ((first, 1), (last, -1)):
            met = (first < last) & (at < len(peaks))
            entries.append((rows + at[met], owners[used][met], sign * shares[met]))
        loads = len(values) + rows + steps
        entries += [
            (rows + steps, loads, -np.ones(len(steps))),
            (rows + steps[1:], loads[:-1], np.ones(len(steps))[1:]),
        ]
        rows += len(peaks)
    if not rows:
        return float(values.sum())
    row, column, entry = map(np.concatenate, zip(*entries, strict=True))
    matrix = coo_array((entry, (row, column)), shape=(rows, len(values) + rows)).tocsr()
    scale = np.median(values[values > 0])
    gains = np.append(values / scale, np.zeros(rows))
    found = linprog(-gains, A_eq=matrix, b_eq=np.zeros(rows), bounds=(0, 1), options={"time_limit": _SECONDS})
    if not found.success:
        return float(values.sum())
    # By weak duality this is a bound whatever the solver's tolerances were.
    return float(np.maximum(gains + matrix.T @ found.eqlin.marginals, 0).sum() * scale)


def _overloads(starts: Ints, ends: Ints, shares: Floats) -> Ints:
    """The times at which the load would peak above capacity (1) if all were accepted. Only these need a constraint."""
    times, at = np.unique(np.concatenate([starts, ends]), return_inverse=True)
    changes = np.bincount(at, np.concatenate([shares, -shares]), len(times))
    falls_next = np.append(np.isin(times[1:], ends), False)[: len(times)]
    return np.asarray(times[(changes.cumsum() > 1 + 1e-9) & falls_next])
