"""Reading the published background figures."""

import numpy as np

from slicewright.planning.arrays import Ints
from slicewright.planning.background.outlook import Outlook
from slicewright.planning.background.records import FIGURES
from slicewright.planning.network import Network
from slicewright.store.database import Database
from slicewright.store.telemetry import TelemetryStore


def rows_by_key(stored: bytes) -> dict[str, int]:
    return {key: row for row, key in enumerate(stored.decode().split("\n")[:-1])}


class OutlookReader:
    def __init__(self, database: Database) -> None:
        self._store = TelemetryStore(database)
        # For one network and one layout: each resource's row, -1 without telemetry. Replaced whole, for threads.
        self._placed: tuple[Network | None, bytes, Ints] = (None, b"", np.zeros(0, np.int64))

    def read(self, network: Network) -> tuple[Outlook, str]:
        """The current outlook and its version."""
        known, known_layout, rows = self._placed
        version, layout, stored = self._store.read("version", "layout", "figures")
        if known is not network or known_layout != layout:
            version, layout, stored, keys = self._store.read("version", "layout", "figures", "keys")
            found = rows_by_key(keys)
            rows = np.array([found.get(key, -1) for key in network.keys], dtype=np.int64)
            self._placed = (network, layout, rows)
        figures = np.frombuffer(stored + bytes(FIGURES.itemsize), FIGURES)  # Row -1 is all zeros.
        return Outlook.from_figures(network, figures.take(rows)), version.decode()
