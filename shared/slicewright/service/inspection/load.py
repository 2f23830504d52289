"""One resource's measured load, beside its reserve and its bookings."""

from itertools import pairwise

import numpy as np
from scipy import special

from slicewright.arrays import Floats
from slicewright.background.history import Groups, LoadSamples, run_starts
from slicewright.background.records import OUTLOOK, SAMPLE, SERIES_STATE, TRACK
from slicewright.model.booking import SCALE
from slicewright.model.clock import HOUR, HOUR_SECONDS, SECOND, moment
from slicewright.model.inspection import LoadHistory, LoadPoint, LoadStep
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.service.inspection.calendar import step_edges
from slicewright.service.telemetry.reserves import Rows
from slicewright.store.telemetry import TelemetryStore

_MOST_POINTS = 300


def load_history(snapshot: Snapshot, store: TelemetryStore, key: str, hours: float, ahead: float) -> LoadHistory:
    now, resource = snapshot.now, snapshot.network.index[key]
    start, end = now - round(hours * HOUR), now + round(ahead * HOUR)
    edges = [start, *(edge for edge in step_edges(start // HOUR * HOUR, end, now) if edge > start)]
    steps = tuple(_step(snapshot, resource, *span) for span in pairwise(edges))
    groups, points, above = _samples(store, key).after(start / SECOND), list[LoadPoint](), None
    if len(groups.time):
        within = np.searchsorted(edges, groups.time * SECOND, side="right") - 1
        above = _share_above(groups, np.array([step.reserve for step in steps]).take(within, mode="clip"))
        pooled = groups.pooled(run_starts(groups.time // (hours * HOUR_SECONDS / _MOST_POINTS)))
        points = [
            LoadPoint(time=moment(round(time * SECOND)), samples=int(size), mean=mean, peak=peak)
            for time, size, mean, _, peak in zip(*(column.tolist() for column in pooled), strict=True)
        ]
    return LoadHistory(
        start=moment(start),
        end=moment(end),
        now=moment(now),
        capacity=snapshot.network.amount(resource),
        points=tuple(points),
        steps=steps,
        above_reserve=above,
    )


def _step(snapshot: Snapshot, resource: int, start: int, end: int) -> LoadStep:
    booked, reserve = int(snapshot.ledger.peak(start, end)[resource]), float(snapshot.reserves.reserve[resource])
    if snapshot.reserves.calendar and (saved := snapshot.calendar_saving(start, end)[resource]) > 0:
        reserve = min(reserve, snapshot.network.amount(resource)) - int(saved) / SCALE
    return LoadStep(start=moment(start), reserve=reserve, booked=booked / SCALE if start >= snapshot.now else None)


def _samples(store: TelemetryStore, key: str) -> Groups:
    """All stored samples of a resource. Its row is checked again with the data, as aggregation may reassign rows."""
    (keys,) = store.read("keys")
    while (row := Rows(keys).index.get(key)) is not None:
        now, tracks, outlooks, history, tail = store.read("keys", "tracks", "outlooks", f"history:{row}", f"tail:{row}")
        if now == keys:
            parts = ((tracks, TRACK.itemsize), (outlooks, OUTLOOK.itemsize))
            state = b"".join(table[row * size : (row + 1) * size].ljust(size, b"\0") for table, size in parts)
            kept, arrivals = LoadSamples.decode(history + tail, np.frombuffer(state, SERIES_STATE)[0])
            return kept.plus(arrivals[arrivals["distinct"]]).groups()
        keys = now
    return Groups.singles(np.zeros(0, SAMPLE))


def _share_above(groups: Groups, reserve: Floats) -> float:
    """The share of samples above the reserve. For merged samples it is a Gaussian estimate, checked by their peak."""
    spread = np.maximum(np.sqrt(groups.scatter / groups.size), 1e-12)
    expected = groups.size * special.ndtr((groups.mean - reserve) / spread)
    return float(np.where(groups.peak > reserve + 1e-9, np.maximum(expected, 1), 0).sum() / groups.size.sum())
