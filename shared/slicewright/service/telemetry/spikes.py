"""Tells a lone impossible sample from a load that stays far above capacity.

A live feed sends one sample of a resource at a time, so a run that ends a batch is carried over to the next.
"""

from collections.abc import Mapping

import numpy as np

from slicewright.arrays import Mask
from slicewright.background.history import run_lengths, run_starts
from slicewright.background.records import LATEST
from slicewright.service.telemetry.batch import SampleBatch

Runs = Mapping[str, list[float]]  # By resource key: the last times of the high samples that its feed ends with.


def lone_spikes(batch: SampleBatch, timely: Mask, high: Mask, runs: Runs) -> tuple[Mask, Runs]:
    """Marks the `high` samples that are not among LATEST in a row. Only `timely` samples interrupt a run.

    Also returns the `runs` that changed. One that has ended is empty.
    """
    lone = np.zeros(len(high), dtype=np.bool_)
    watched = np.zeros(len(batch.keys), dtype=np.bool_)
    watched[batch.owners[high]] = True
    if runs:
        watched |= [key in runs for key in batch.keys]
    places = np.flatnonzero(timely & watched[batch.owners])
    if not len(places):
        return lone, {}

    present = np.unique(batch.owners[places]).tolist()
    carried = np.array([(owner, time) for owner in present for time in runs.get(batch.keys[owner], ())]).reshape(-1, 2)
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
    return lone, {key: run for key, run in ending.items() if run != runs.get(key, [])}
