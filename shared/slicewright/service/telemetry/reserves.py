"""The stored background figures: whose they are, under what policy, and what planning makes of them."""

import numpy as np

from slicewright.arrays import Ints
from slicewright.background.policy import HOUR, Policy
from slicewright.background.records import FIGURES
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


class ReservesReader:
    def __init__(self, database: Database) -> None:
        self._store = TelemetryStore(database)
        # For one network and one layout: each resource's row, -1 without telemetry. Replaced whole, for threads.
        self._placed: tuple[Network | None, bytes, Ints] = (None, b"", np.zeros(0, np.int64))

    def read(self, network: Network) -> tuple[Reserves, str]:
        """The current reserves and its version."""
        known, known_layout, rows = self._placed
        version, layout, stored = self._store.read("version", "layout", "figures")
        if known is not network or known_layout != layout:
            version, layout, stored, keys = self._store.read("version", "layout", "figures", "keys")
            found = Rows(keys).index
            rows = np.array([found.get(key, -1) for key in network.keys], dtype=np.int64)
            self._placed = (network, layout, rows)
        figures = np.frombuffer(stored + bytes(FIGURES.itemsize), FIGURES)  # Row -1 is all zeros.
        return Reserves.from_figures(network, figures.take(rows)), version.decode()
