"""From a telemetry body to the store: reads its samples, leaves out the unusable ones, and stores the rest."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats, Mask
from slicewright.background.records import LATEST
from slicewright.background.settings import memory_of
from slicewright.formats.samples import read_rows
from slicewright.model import limits
from slicewright.model.base import nearest
from slicewright.model.booking import SCALE, key_fields, key_label
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS, SECOND, utc_text
from slicewright.model.errors import FieldError, InputError, NotFoundError, SlicewrightError
from slicewright.model.events import Event
from slicewright.model.telemetry import TelemetryReceipt
from slicewright.model.usage import UsageSample
from slicewright.planning.capacity.network import Network
from slicewright.service.actors import caused
from slicewright.service.telemetry.batch import Clearing, SampleBatch
from slicewright.service.telemetry.reserves import newest_times
from slicewright.service.telemetry.spikes import IMPLAUSIBLE, Carried, Runs, find_spikes
from slicewright.settings import Settings
from slicewright.store.database import Database
from slicewright.store.telemetry import OUTCOMES, Batch, TelemetryStore

CLOCK_SKEW = 300.0  # Seconds by which a sender's clock may be ahead.
_EXAMPLES = 3


class TelemetryBody(NamedTuple):
    background: SampleBatch | None
    usage: list[UsageSample]  # What slices themselves used.

    def require_known(self, receipt: TelemetryReceipt) -> None:
        """Refuses a body in which, by its `receipt`, no sample names a known resource or slice."""
        if receipt.unknown == len(self.background.samples if self.background else ()) + len(self.usage):
            error = InputError.at("", [FieldError("samples", f"none names a known resource; {receipt.warnings[0]}")])
            error.code = "unknown_resources"
            raise error


def read_mixed(document: object) -> TelemetryBody:
    """A body that may hold samples of both background load and slices."""
    usage: list[UsageSample] = []
    rows = read_rows(document, most=limits.SAMPLES, usage=usage)
    return TelemetryBody(SampleBatch.of(*zip(*rows, strict=True)) if rows else None, usage)


def read_batch(document: object, most: float = math.inf) -> SampleBatch:
    """A body of background load alone."""
    return SampleBatch.of(*zip(*read_rows(document, most=most), strict=True))


def require_only_usage(document: object) -> None:
    """For a tenant's body. Its format is checked later."""
    samples = document.get("samples", [document]) if isinstance(document, dict) else document
    if not (isinstance(samples, list) and all(isinstance(sample, dict) and "slice" in sample for sample in samples)):
        raise SlicewrightError("a tenant may only send samples of its own slices", code="forbidden", status=403)


def store_batch(
    database: Database, network: Network, batch: SampleBatch, unmapped: int = 0, replacing: Clearing | None = None
) -> tuple[TelemetryReceipt, int]:
    """Store what is usable, durably. Returns the receipt, and the number to look for in `TelemetryStore.applied`.

    `unmapped` samples came with the batch but belong to no resource, and are only counted.
    """
    store, event = TelemetryStore(database), None
    usable, receipt, runs = screen(batch, network, database.now() / SECOND, database.settings, carried_to(batch, store))
    entry = replacing._replace(keys=usable.keys, batch=usable.encode()) if replacing else usable
    if isinstance(entry, Clearing) and receipt.accepted:
        event = clearing_event(database, entry, receipt.accepted)
    return receipt, store.append(storable(entry, receipt, runs, unmapped), event)


def storable(entry: SampleBatch | Clearing, receipt: TelemetryReceipt, runs: Runs, unmapped: int = 0) -> Batch:
    counts = receipt.model_dump(include=set(OUTCOMES)) | {"unmapped": unmapped}
    return Batch(entry.encode(), receipt.accepted, counts, runs)


def clearing_event(database: Database, order: Clearing, replacements: int = 0) -> Event:
    bounds = (("from", order.start), ("until", order.end))
    span = "".join(f" {word} {_spelled(time)}" for word, time in bounds if math.isfinite(time))
    fate = f"replaced by {replacements:,}" if replacements else "forgotten"
    return caused(
        database,
        "telemetry.replaced" if replacements else "telemetry.cleared",
        resource=key_fields(order.keys[0]) if len(order.keys) == 1 else None,
        message=f"the samples of {', '.join(map(key_label, order.keys))}{span} were {fate}",
    )


def carried_to(batch: SampleBatch, store: TelemetryStore, runs: Runs | None = None) -> Carried:
    """`runs` stand in for the stored ones."""
    runs = store.high_runs() if runs is None else runs
    keys = runs.keys() & batch.keys if runs else ()
    return Carried(runs, newest_times(store, keys) if keys else {})


def screen(
    batch: SampleBatch, network: Network, now: float, settings: Settings, carried: Carried
) -> tuple[SampleBatch, TelemetryReceipt, Runs]:
    """The samples that can be used, a receipt that counts and explains the others, and the runs that changed."""
    memory = memory_of(settings.telemetry_window_hours * HOUR_SECONDS)
    samples = batch.samples.copy()
    batch = batch._replace(samples=samples)
    samples["distinct"] = np.isnan(samples["time"])  # Without a time, nothing marks a sample as a repeat.
    samples["time"][samples["distinct"]] = now
    times, values = samples["time"], samples["value"]
    resource = np.array([network.index.get(key, -1) for key in batch.keys], dtype=np.int64)[batch.owners]
    capacity: Floats = network.capacity[resource] / SCALE

    unknown = resource < 0
    future = ~unknown & (times > now + CLOCK_SKEW)
    too_old = ~unknown & (times <= now - memory)
    timely = ~(unknown | future | too_old)
    high, implausible, lone, runs = find_spikes(batch, timely, capacity, carried)
    accepted = timely & ~implausible & ~lone
    suspect = accepted & high

    def key(sample: int) -> str:
        return str(batch.keys[batch.owners[sample]])

    def when(sample: int) -> str:
        return f"{key_label(key(sample))} at {_spelled(times[sample])}"

    def amount(sample: int) -> str:
        return f"{key_label(key(sample))} is {values[sample]:g} of {capacity[sample]:g}"

    def spike(sample: int) -> str:
        return f"{amount(sample)} at {_spelled(times[sample])}"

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
    alone = f"a lone sample far above capacity ({LATEST} in a row would be kept, and suggest a wrong unit)"
    receipt = TelemetryReceipt(
        accepted=accepted.sum(),
        unknown=unknown.sum(),
        future=future.sum(),
        too_old=too_old.sum(),
        implausible=(implausible | lone).sum(),
        suspect=suspect.sum(),
        warnings=(
            *report(unknown, "left out as unknown", lambda sample: unknown_resource(key(sample), network)),
            *report(future, "left out as from the future", when),
            *report(too_old, f"left out as older than {kept}", when),
            *report(implausible, f"left out as over {IMPLAUSIBLE} times capacity, {units}", amount),
            *report(lone & ~implausible, f"left out as {alone}", spike),
            *report(suspect, f"kept, but far above capacity, {units}", amount),
        ),
    )
    return batch.only(accepted), receipt, runs


def require_resource(key: str, network: Network) -> None:
    if key not in network.index:
        raise NotFoundError(f"no such resource: {unknown_resource(key, network)}")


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
        return utc_text(datetime.fromtimestamp(time, UTC))
    except (ValueError, OverflowError, OSError):
        return f"{time:g} s"
