"""Sorting a batch into the samples to store and those to report."""

from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from slicewright.arrays import Floats, Mask
from slicewright.background.settings import memory_of
from slicewright.model.base import nearest
from slicewright.model.booking import SCALE, key_fields, key_label
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS
from slicewright.model.telemetry import TelemetryReceipt
from slicewright.planning.capacity.network import Network
from slicewright.service.telemetry.batch import Clearing, SampleBatch
from slicewright.store.database import Database
from slicewright.store.telemetry import OUTCOMES, TelemetryStore

CLOCK_SKEW = 300.0  # Seconds by which a sender's clock may be ahead.
SUSPECT = 2  # Times capacity. Offered load can be this high, so it is reported and kept.
IMPLAUSIBLE = 100  # Times capacity. One such sample would close its resource for days, so it is left out.
_EXAMPLES = 3


def store_batch(
    database: Database, network: Network, batch: SampleBatch, unmapped: int = 0, replacing: Clearing | None = None
) -> tuple[TelemetryReceipt, int]:
    """Store what is usable, durably. Returns the receipt, and the number to look for in `TelemetryStore.applied`.

    `unmapped` samples came with the batch but belong to no resource, and are only counted.
    """
    memory = memory_of(database.settings.telemetry_window_hours * HOUR_SECONDS)
    usable, receipt = screen(batch, network, database.now() / 1e6, memory)
    counts = receipt.model_dump(include=set(OUTCOMES)) | {"unmapped": unmapped}
    entry = replacing._replace(keys=usable.keys, batch=usable.encode()) if replacing else usable
    return receipt, TelemetryStore(database).append(entry.encode(), counts)


def screen(batch: SampleBatch, network: Network, now: float, memory: float) -> tuple[SampleBatch, TelemetryReceipt]:
    samples = batch.samples.copy()
    samples["distinct"] = np.isnan(samples["time"])  # Without a time, nothing marks a sample as a repeat.
    samples["time"][samples["distinct"]] = now
    times, values = samples["time"], samples["value"]
    resource = np.array([network.index.get(key, -1) for key in batch.keys], dtype=np.int64)[batch.owners]
    capacity: Floats = network.capacity[resource] / SCALE

    unknown = resource < 0
    future = ~unknown & (times > now + CLOCK_SKEW)
    too_old = ~unknown & (times <= now - memory)
    timely = ~(unknown | future | too_old)
    implausible = timely & (capacity > 0) & (values > IMPLAUSIBLE * capacity)
    accepted = timely & ~implausible
    suspect = accepted & (capacity > 0) & (values > SUSPECT * capacity)

    def key(sample: int) -> str:
        return str(batch.keys[batch.owners[sample]])

    def when(sample: int) -> str:
        return f"{key_label(key(sample))} at {_spelled(times[sample])}"

    def amount(sample: int) -> str:
        return f"{key_label(key(sample))} is {values[sample]:g} of {capacity[sample]:g}"

    def report(which: Mask, trouble: str, describe: Callable[[int], str]) -> list[str]:
        found = np.flatnonzero(which)
        examples = found[np.unique(batch.owners[found], return_index=True)[1][:_EXAMPLES]]
        return [f"{trouble}: {'; '.join(map(describe, examples.tolist()))}"] if len(found) else []

    kept = (
        f"the {memory / DAY_SECONDS:g} days that are kept"
        if memory >= DAY_SECONDS
        else f"the window of {memory / HOUR_SECONDS:g} h"
    )
    units = "which suggests a wrong unit (expected cores, GB or Gbit/s)"
    receipt = TelemetryReceipt(
        accepted=accepted.sum(),
        unknown=unknown.sum(),
        future=future.sum(),
        too_old=too_old.sum(),
        implausible=implausible.sum(),
        suspect=suspect.sum(),
        warnings=(
            *report(unknown, "left out as unknown", lambda sample: unknown_resource(key(sample), network)),
            *report(future, "left out as from the future", when),
            *report(too_old, f"left out as older than {kept}", when),
            *report(implausible, f"left out as over {IMPLAUSIBLE} times capacity, {units}", amount),
            *report(suspect, f"kept, but far above capacity, {units}", amount),
        ),
    )
    return batch._replace(samples=samples).only(accepted), receipt


def unknown_resource(key: str, network: Network) -> str:
    """Why the network has no such key."""
    fields = key_fields(key)
    for end in ("node", "source", "target"):
        if end in fields and fields[end] not in network.node_index:
            # Looking for the nearest name among thousands is too slow for a feed that repeats its mistake.
            hint = f", {nearest(fields[end], network.node_ids)}" if len(network.node_ids) <= 200 else ""
            return f"{key_label(key)} (no node {fields[end]!r}{hint})"
    if "node" not in fields:
        return f"{key_label(key)} (no such link)"
    has = network.topology.nodes[network.node_index[fields["node"]]].capacity
    return f"{key_label(key)} (the node has {', '.join(has) or 'no resources'})"


def _spelled(time: float) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%SZ}"
    except (ValueError, OverflowError, OSError):
        return f"{time:g} s"
