"""The stored background figures: whose they are, under what policy, and what planning makes of them."""

from typing import NamedTuple

import numpy as np

from slicewright.arrays import Ints
from slicewright.background.policy import HOUR, Policy
from slicewright.background.records import CALENDAR, FIGURES, OUTLOOK, Records
from slicewright.planning.capacity.calendar import Calendar
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.reserves import Reserves
from slicewright.settings import Settings
from slicewright.store.database import Database
from slicewright.store.telemetry import TelemetryStore


def policy_of(settings: Settings, limit: float) -> Policy:
    window = settings.telemetry_window_hours * HOUR
    return Policy(limit, settings.estimator, window, settings.telemetry_min_samples, settings.telemetry_stale_seconds)


class Rows:
    """Which resource each stored row belongs to. A free row has the key ""."""

    def __init__(self, stored: bytes = b"") -> None:
        self.keys = stored.decode().split("\n")[:-1]
        self.index = {key: row for row, key in enumerate(self.keys) if key}


class _Known(NamedTuple):
    """What changes seldom."""

    network: Network | None
    versions: tuple[bytes, bytes]  # Of the layout and of the calendars.
    rows: Ints  # Of each resource; -1 without telemetry.
    calendar: Calendar | None


class ReservesReader:
    def __init__(self, database: Database) -> None:
        self._store = TelemetryStore(database)
        self._known = _Known(None, (b"", b""), np.zeros(0, np.int64), None)  # Replaced whole, for threads.

    def read(self, network: Network) -> tuple[Reserves, str]:
        """The current reserves and its version."""
        known, names = self._known, ("version", "layout", "calendars:version", "figures", "outlooks")
        version, layout, dated, figures, outlooks = self._store.read(*names)
        if known.network is not network or known.versions != (layout, dated):
            version, layout, dated, figures, outlooks, keys, calendars = self._store.read(*names, "keys", "calendars")
            rows = known.rows
            if known.network is not network or known.versions[0] != layout:
                found = Rows(keys).index
                rows = np.array([found.get(key, -1) for key in network.keys], dtype=np.int64)
            calendar = Calendar.of(network, _taken(calendars, CALENDAR, rows))
            known = self._known = _Known(network, (layout, dated), rows, calendar)
        tables = _taken(figures, FIGURES, known.rows), _taken(outlooks, OUTLOOK, known.rows)
        return Reserves.from_figures(network, *tables, known.calendar), version.decode()


def _taken(stored: bytes, record: np.dtype[np.void], rows: Ints) -> Records:
    """Row -1, and any beyond what is stored, is all zeros."""
    table = np.frombuffer(stored + bytes(record.itemsize), record)
    return table.take(np.minimum(rows, len(table) - 1))
