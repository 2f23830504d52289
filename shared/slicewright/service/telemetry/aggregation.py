"""Aggregating waiting samples into the published figures.

An aggregation reads, computes, and commits only if no other has committed meanwhile. Batches leave the inbox in
that same commit, so a worker may die or stall at any point and each sample still counts once.
"""

import time
from collections import defaultdict
from itertools import chain, count

import numpy as np
from numpy.typing import NDArray

from slicewright.arrays import Ints
from slicewright.background import outlook, series_state
from slicewright.background.history import by_owner, joined
from slicewright.background.records import CALENDAR, FIGURES, OUTLOOK, SERIES_STATE, TRACK, Records
from slicewright.background.settings import ReserveSettings
from slicewright.model.clock import HOUR_SECONDS
from slicewright.planning.capacity.network import Network
from slicewright.service.telemetry.batch import Clearing, SampleBatch
from slicewright.service.telemetry.reserves import Rows, policy_of
from slicewright.store.database import Database
from slicewright.store.telemetry import AggregationTurn, Changes, Patch, TelemetryStore

# An aggregation keeps a worker from deciding, so each does only this much.
_MOST_BYTES = 2 << 20
_REVIEW_SECONDS = 0.1
_READ_AT_ONCE = 16  # Histories in one read. How many can be reviewed in the time is not known beforehand.
_FEW = 64  # An aggregation that touches no more resources than this reviews them all, whether they need it or not.


class Aggregator:
    def __init__(self, database: Database) -> None:
        self._settings = database.settings
        self._store = TelemetryStore(database)
        self._keys = b""
        self._rows = Rows()  # A cache of `_keys`.

    def aggregate(self, network: Network, now_seconds: float) -> bool:
        """Add some waiting samples to the histories, and publish the reserves. True if there is more to do now."""
        turn = self._store.take_turn(_MOST_BYTES)
        if turn is None:
            return False
        orders = [place for place, batch in enumerate(turn.batches) if Clearing.decode(batch)]
        if orders:  # A clearing is applied alone, so it comes after earlier batches and before later ones.
            taken = turn.batches[: max(orders[0], 1)]
            turn = turn._replace(batches=taken, more=turn.more or len(taken) < len(turn.batches))
        policy = policy_of(self._settings, network.topology.max_impact_probability)
        worked = self._work(turn, network, policy, now_seconds)
        if worked is None:
            return False  # Another worker committed first, and carries on.
        called_again = self._store.commit(turn, worked)
        return called_again or turn.more or worked.applied < turn.aggregated + len(turn.batches)

    def _work(self, turn: AggregationTurn, network: Network, policy: ReserveSettings, now: float) -> Changes | None:
        found = self._store.read_kept(("revision", "tracks", "figures"), ("outlooks", "keys"))
        revision, stored_tracks, stored_figures, stored_outlooks, keys = found
        if revision != turn.revision:
            return None
        if keys != self._keys:
            self._keys, self._rows = keys, Rows(keys)

        order = Clearing.decode(turn.batches[0]) if turn.batches else None
        owners, samples, row_keys = self._gather([order.batch] if order else turn.batches)
        states = _states(stored_tracks, stored_outlooks, len(row_keys))
        calendars = _Calendars()
        cleared = self._forget(turn, order, states, calendars, policy, now) if order else {}
        if cleared is None:
            return None
        arrived = len(samples)
        owners, samples = series_state.absorb(states, owners, samples, turn.aggregated + 1, policy, now)
        changes = Changes(samples=max(arrived, 1) if order else arrived, repeated=arrived - len(samples))
        tails = by_owner(owners, samples)
        if order:
            for row in list(tails):
                whole = cleared.get(row, b"") + tails.pop(row)
                cleared[row], repeated = series_state.review(states[row], whole, policy, now, calendars[row])
                changes.repeated += repeated
            changes.rewritten += cleared.items()
        elif not self._review(turn, states, calendars, tails, changes, policy, now):
            return None

        emptied = [row for row in cleared if not states["total"][row]]
        for row in (*emptied, *_abandoned(states, row_keys, network, now - policy.window)):
            tails.pop(row, None)
            states[row], row_keys[row] = np.zeros((), SERIES_STATE), ""
            calendars[row]["level"], calendars[row]["savings"] = 0, 0
            changes.rewritten.append((row, b""))

        changes.keys = row_keys if row_keys != self._rows.keys else None
        changes.appended = list(tails.items())
        states["floor"] = outlook.floors(states, policy)
        tracks, outlooks = np.split(states.view(np.uint8).reshape(-1, SERIES_STATE.itemsize), [TRACK.itemsize], axis=1)
        changes.states = _patches(stored_tracks, tracks)
        changes.outlooks = _patches(stored_outlooks, outlooks)
        changes.calendars = calendars.patches()
        figures = series_state.figures(states, policy, now)
        changes.figures = _patches(stored_figures, figures.view(np.uint8).reshape(-1, FIGURES.itemsize))
        behind = states["behind"]
        changes.applied = int(behind[behind > 0].min(initial=turn.aggregated + len(turn.batches) + 1)) - 1
        changes.due_at = _next_work(states, policy, now)
        return changes

    def _forget(
        self,
        turn: AggregationTurn,
        order: Clearing,
        states: Records,
        calendars: "_Calendars",
        policy: ReserveSettings,
        now: float,
    ) -> dict[int, bytes] | None:
        """The histories that are left after a clearing, by row. None if another worker committed first."""
        rows = [self._rows.index[key] for key in set(order.keys) if key in self._rows.index]
        revision, histories = self._store.histories(rows)
        if revision != turn.revision:
            return None
        left = {}
        for row, stored in zip(rows, histories, strict=True):
            left[row] = series_state.forget(states[row], stored, (order.start, order.end), policy, now, calendars[row])
            if not states["total"][row]:
                states[row] = np.zeros((), SERIES_STATE)
        return left

    def _gather(self, encoded: list[bytes]) -> tuple[Ints, Records, list[str]]:
        """The batches' samples, the row of each, and the key of every row once new resources have theirs."""
        known, keys = self._rows.index, self._rows.keys.copy()
        free = chain((row for row, key in enumerate(self._rows.keys) if not key), count(len(keys)))
        new: defaultdict[str, int] = defaultdict(free.__next__)
        owners, samples = [np.zeros(0, dtype=np.int64)], []
        for batch in map(SampleBatch.decode, filter(None, encoded)):
            rows = [known[key] if key in known else new[key] for key in batch.keys]
            owners.append(np.array(rows, dtype=np.int64)[batch.owners])
            samples.append(batch.samples)
        for key, row in new.items():
            keys[row : row + 1] = [key]
        return np.concatenate(owners), joined(samples), keys

    def _review(
        self,
        turn: AggregationTurn,
        states: Records,
        calendars: "_Calendars",
        tails: dict[int, bytes],
        changes: Changes,
        policy: ReserveSettings,
        now: float,
    ) -> bool:
        """Recompute the most overdue resources from their whole history. False if another worker committed first."""
        few = list(tails) if len(tails) <= _FEW else []
        rows = list(dict.fromkeys([*few, *series_state.awaiting_review(states).tolist()]))
        deadline = time.thread_time() + _REVIEW_SECONDS
        for start in range(0, len(rows), _READ_AT_ONCE):
            some = rows[start : start + _READ_AT_ONCE]
            revision, histories = self._store.histories(some)
            if revision != turn.revision:
                return False
            for row, stored in zip(some, histories, strict=True):
                whole, lazily = stored + tails.get(row, b""), row not in few
                history, repeated = series_state.review(states[row], whole, policy, now, calendars[row], lazily=lazily)
                if history is not whole:  # Writing a history back costs more than reviewing it.
                    tails.pop(row, None)
                    changes.rewritten.append((row, history))
                changes.repeated += repeated
            if time.thread_time() > deadline:
                break
        return True


class _Calendars(dict[int, np.void]):
    """By row, a CALENDAR record for a review to fill. One that it leaves alone is not written."""

    def __missing__(self, row: int) -> np.void:
        self[row] = np.zeros(1, CALENDAR)[0]
        self[row]["level"] = np.nan
        return self[row]

    def patches(self) -> list[Patch]:
        return [(row * CALENDAR.itemsize, one.tobytes()) for row, one in self.items() if not np.isnan(one["level"])]


def _states(tracks: bytes, outlooks: bytes, rows: int) -> Records:
    parts = [
        np.frombuffer(stored.ljust(rows * size, b"\0"), np.uint8).reshape(rows, size)
        for stored, size in ((tracks, TRACK.itemsize), (outlooks, OUTLOOK.itemsize))
    ]
    return np.hstack(parts).ravel().view(SERIES_STATE)


def _abandoned(states: Records, keys: list[str], network: Network, start: float) -> list[int]:
    """The rows of resources that have left the topology and had no sample since `start`.

    The wait lets a node return from maintenance with its reserve, and makes a slightly old `network` harmless.
    """
    silent = np.flatnonzero((states["newest"] <= start) & (states["total"] > 0))
    return [row for row in silent.tolist() if keys[row] not in network.index]


def _patches(stored: bytes, table: NDArray[np.uint8]) -> list[Patch]:
    """The runs of rows in `table` that differ from what is stored, by their offset."""
    size = table.shape[1]
    old = np.frombuffer(stored, np.uint8).reshape(-1, size)
    changed = np.ones(len(table), dtype=np.bool_)
    changed[: len(old)] = (old != table[: len(old)]).any(axis=1)
    edges = np.flatnonzero(np.diff(changed, prepend=False, append=False))
    return [(start * size, table[start:end].tobytes()) for start, end in edges.reshape(-1, 2).tolist()]


def _next_work(states: Records, policy: ReserveSettings, now: float) -> float:
    """When to aggregate next if no samples come: as a feed goes stale, or to drop removed resources."""
    if len(series_state.awaiting_review(states)):
        return 0
    blind = series_state.blind_from(states)
    return float(blind[blind > now].min(initial=now + min(policy.window, HOUR_SECONDS)))
