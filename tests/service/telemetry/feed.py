"""Telemetry into real Redis, with the intake and the aggregation in the test's own process."""

import numpy as np

from slicewright.model.booking import node_key
from slicewright.model.clock import SECOND
from slicewright.service.metrics.exposition import exposition
from slicewright.service.resources import ResourceTable
from slicewright.service.telemetry.aggregation import Aggregator
from slicewright.service.telemetry.batch import SampleBatch
from slicewright.service.telemetry.intake import store_batch
from slicewright.service.telemetry.service import TelemetryService
from slicewright.store.telemetry import TelemetryStore
from tests.harness import Harness
from tests.service_support import sum_of


class Feed(Harness):
    def __init__(self, settings, topology):
        super().__init__(settings, topology)
        self.store, self.aggregator = TelemetryStore(self.database), Aggregator(self.database)

    @property
    def now(self):
        return self.database.time // SECOND

    @property
    def network(self):
        return self.view.current()[0].network

    def past(self, count, step=60):
        """The times of `count` samples, of which the last is now."""
        return self.now - step * np.arange(count)[::-1]

    def post_samples(self, times, values, nodes="a"):
        """Store samples of cpu, without aggregating them. Arguments are broadcast."""
        times, values, nodes = map(np.ravel, np.broadcast_arrays(times, values, nodes))
        batch = SampleBatch.of([node_key(node, "cpu") for node in nodes], times, values)
        return store_batch(self.database, self.network, batch)[0]

    def post_clearing(self, start=None, end=None, nodes="a"):
        return TelemetryService(self.database, lambda: None).clear([node_key(n, "cpu") for n in nodes], start, end)

    def aggregate(self):
        while self.aggregator.aggregate(self.network, self.now):
            pass

    def send(self, times, values, nodes="a"):
        receipt = self.post_samples(times, values, nodes)
        self.aggregate()
        return receipt

    def run(self, hours, level, nodes="a"):
        """Let time pass under a steady load."""
        for _ in range(hours):
            self.wait(1)
            self.send(self.past(12, 300)[:, None], level, nodes)

    def state(self, node="a"):
        table = ResourceTable.of(self.view.current()[0], self.database.settings.telemetry_stale_seconds)
        return next(row for row in table.rows() if row.get("node") == node)

    def metric(self, name, **labels):
        return sum_of(exposition(self.database, self.view).decode(), name, **labels)

    def stored_bytes(self):
        with self.database.client() as client:
            return sum(map(client.strlen, client.scan_iter(self.database.key("background:*"), 10_000)))


def state_of(service, **where):
    """One resource of a running service."""
    (found,) = (one for one in service.client.resources().resources if where.items() <= vars(one).items())
    return found
