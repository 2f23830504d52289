"""Reads the stored estimates of background load, and gives them to planning as reserves."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from slicewright.arrays import Ints
from slicewright.background.records import CALENDAR, FIGURES, OUTLOOK, Records
from slicewright.background.settings import ReserveSettings
from slicewright.model.clock import HOUR_SECONDS
from slicewright.planning.capacity.calendar import ReserveCalendar
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.reserves import Reserves
from slicewright.settings import Settings
from slicewright.store.database import Database
from slicewright.store.telemetry import TelemetryStore


def policy_of(settings: Settings, limit: float) -> ReserveSettings:
    window = settings.telemetry_window_hours * HOUR_SECONDS
    samples, silence = settings.telemetry_min_samples, settings.telemetry_stale_seconds
    return ReserveSettings(limit, settings.estimator, window, samples, silence, settings.reserve_headroom)


class Rows:
    """Which resource each stored row belongs to. A free row has the key ""."""

    def __init__(self, stored: bytes = b"") -> None:
        self.keys = stored.decode().split("\n")[:-1]
        self.index = {key: row for row, key in enumerate(self.keys) if key}


class ReservesReader:
    def __init__(self, database: Database) -> None:
        self._store, self._headroom = TelemetryStore(database), database.settings.reserve_headroom
        # What changes seldom is worked out once. The store hands back the same bytes, whose hash Python keeps.
        self._rows = lru_cache(1)(_rows_of)
        self._outlooks = lru_cache(1)(lambda stored, *layout: _taken(stored, OUTLOOK, self._rows(*layout)))
        self._calendar = lru_cache(1)(self._calendar_of)

    def _calendar_of(self, stored: bytes, network: Network, keys: bytes) -> ReserveCalendar | None:
        return _calendar(stored, network, self._rows(network, keys), self._headroom)

    def read(self, network: Network) -> tuple[Reserves, str]:
        """The current reserves and its version."""
        seldom = ("keys", "outlooks", "calendars")
        version, figures, keys, outlooks, calendars = self._store.read_kept(("version", "figures"), seldom)
        tables = _taken(figures, FIGURES, self._rows(network, keys)), self._outlooks(outlooks, network, keys)
        calendar = self._calendar(calendars, network, keys)
        return Reserves.from_figures(network, *tables, calendar, self._headroom), version.decode()


@dataclass(frozen=True)
class StoredReserves:
    """The same strings as an export has them. Called with a network, it gives that network's reserves."""

    figures: bytes
    keys: bytes
    outlooks: bytes
    calendars: bytes
    headroom: float

    def __call__(self, network: Network) -> Reserves:
        rows = _rows_of(network, self.keys)
        tables = _taken(self.figures, FIGURES, rows), _taken(self.outlooks, OUTLOOK, rows)
        calendar = _calendar(self.calendars, network, rows, self.headroom)
        return Reserves.from_figures(network, *tables, calendar, self.headroom)

    def last_seen(self) -> float:
        """The time of the newest sample, or 0."""
        return float(np.nanmax(np.frombuffer(self.figures, FIGURES)["last_seen"], initial=0))


def _calendar(stored: bytes, network: Network, rows: Ints, headroom: float) -> ReserveCalendar | None:
    calendars = _taken(stored, CALENDAR, rows)
    calendars["level"] *= 1 + headroom
    return ReserveCalendar.of(network, calendars)


def newest_times(store: TelemetryStore, keys: Collection[str]) -> dict[str, float]:
    """The time of the newest aggregated sample, for each of the `keys` that has one."""
    stored, figures = store.read("keys", "figures")
    index = Rows(stored).index
    times = _taken(figures, FIGURES, np.array([index.get(key, -1) for key in keys], dtype=np.int64))["last_seen"]
    return {key: time for key, time in zip(keys, times.tolist(), strict=True) if time > 0}


def _rows_of(network: Network, keys: bytes) -> Ints:
    """Each resource's row; -1 without telemetry."""
    found = Rows(keys).index
    return np.array([found.get(key, -1) for key in network.keys], dtype=np.int64)


def _taken(stored: bytes, record: np.dtype[np.void], rows: Ints) -> Records:
    """Row -1, and any beyond what is stored, is all zeros."""
    table = np.frombuffer(stored + bytes(record.itemsize), record)
    return table.take(np.minimum(rows, len(table) - 1))
