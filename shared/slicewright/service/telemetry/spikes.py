"""Tells a lone impossible sample from a load that stays far above capacity.

A live feed sends one sample of a resource at a time, so a run that ends a batch is carried over to the next.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats, Mask
from slicewright.background.history import run_lengths, run_starts
from slicewright.background.records import LATEST
from slicewright.service.telemetry.batch import SampleBatch

SUSPECT = 2  # Times capacity. Offered load can be this high, so a run of such samples is reported and kept.
IMPLAUSIBLE = 100  # Times capacity. One such sample would close its resource for days, so it is left out.

Runs = Mapping[str, list[float]]  # By resource key: the last times of the high samples that its feed ends with.


class Carried(NamedTuple):
    """What earlier batches left."""

    runs: Runs
    newest: Mapping[str, float]  # By key of a run: the time of the resource's newest stored sample, if it has one.


class Spikes(NamedTuple):
    high: Mask
    implausible: Mask  # High ones that are left out for their size,
    lone: Mask  # and for having too few beside them.
    runs: Runs  # Those that changed.


def find_spikes(batch: SampleBatch, timely: Mask, capacity: Floats, carried: Carried) -> Spikes:
    """Judges the `timely` samples, each against its entry in `capacity`."""
    values = batch.samples["value"]
    high = timely & (capacity > 0) & (values > SUSPECT * capacity)
    return Spikes(high, high & (values > IMPLAUSIBLE * capacity), *_lone_spikes(batch, timely, high, carried))


def series_spikes(times: Floats, values: Floats, capacity: float) -> Spikes:
    """Judges one whole series, as if it were imported into a resource without samples."""
    count = len(times)
    batch = SampleBatch.of([""] * count, times, values)
    return find_spikes(batch, np.ones(count, dtype=np.bool_), np.full(count, capacity), Carried({}, {}))


def _unbroken(batch: SampleBatch, high: Mask, carried: Carried) -> Runs:
    """The carried runs, less those that a stored sample may part from the batch's `high` samples."""
    earliest = np.full(len(batch.keys), np.inf)
    np.minimum.at(earliest, batch.owners[high], batch.samples["time"][high])
    unbroken = {}
    for key, first in zip(batch.keys, earliest.tolist(), strict=True):
        if run := carried.runs.get(key):
            newest = carried.newest.get(key, -np.inf)
            if newest <= run[-1] and first >= min(newest, run[0]):
                # Nothing of a short run was stored, so there the newest sample is a normal one.
                unbroken[key] = run if len(run) >= LATEST else [time for time in run if time >= newest]
    return unbroken


def _lone_spikes(batch: SampleBatch, timely: Mask, high: Mask, before: Carried) -> tuple[Mask, Runs]:
    """Marks the `high` samples that are not among LATEST in a row. Only `timely` samples interrupt a run.

    Also returns the runs that changed. One that has ended is empty.
    """
    runs = before.runs
    lone = np.zeros(len(high), dtype=np.bool_)
    watched = np.zeros(len(batch.keys), dtype=np.bool_)
    watched[batch.owners[high]] = True
    if runs:
        watched |= [key in runs for key in batch.keys]
    places = np.flatnonzero(timely & watched[batch.owners])
    if not len(places):
        return lone, {}

    present = np.unique(batch.owners[places]).tolist()
    going = _unbroken(batch, high, before)
    carried = np.reshape([(owner, time) for owner in present for time in going.get(batch.keys[owner], ())], (-1, 2))
    owners = np.append(carried[:, 0].astype(np.int64), batch.owners[places])
    times = np.append(carried[:, 1], batch.samples["time"][places])
    order = np.lexsort((times, owners))
    owners, times, places = owners[order], times[order], np.append(np.full(len(carried), -1), places)[order]
    above = high[places] | (places < 0)

    # A sample that is sent again does not lengthen its run.
    counted = (np.diff(times, prepend=np.nan) != 0) | (batch.samples["distinct"][places] & (places >= 0))
    starts = run_starts(2 * owners + above)
    counted[starts] = True
    lengths = run_lengths(starts, len(owners))
    short = (np.add.reduceat(counted, starts, dtype=np.int64) < LATEST).repeat(lengths)
    lone[places[above & short & (places >= 0)]] = True

    # Each resource's last run overwrites its earlier ones.
    last = dict(
        zip(owners[starts].tolist(), zip(starts.tolist(), (starts + lengths).tolist(), strict=True), strict=True)
    )
    ending: Runs = {
        batch.keys[owner]: times[start:end][counted[start:end]][-LATEST:].tolist() if above[start] else []
        for owner, (start, end) in last.items()
    }
    # A batch that ends before the carried run does is a backfill, and leaves that run to the live feed.
    ends = {batch.keys[owner]: times[end - 1] for owner, (_, end) in last.items()}
    late = {key for key, end in ends.items() if key in runs and end < runs[key][-1]}
    return lone, {key: run for key, run in ending.items() if key not in late and run != runs.get(key, [])}
