"""Reads an export as the state that a study starts from. It needs no Redis."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from slicewright.model.booking import difference, total
from slicewright.model.clock import FOREVER, SECOND, ticks
from slicewright.model.errors import InputError, SlicewrightError
from slicewright.model.jobs import Job, ReplanningJob, ResizeJob
from slicewright.model.plan import AdmissionPolicy
from slicewright.model.request import Request
from slicewright.model.tenants import Tenant
from slicewright.model.topology import Topology
from slicewright.planning.simulation.state import Life, State
from slicewright.service.telemetry.reserves import StoredReserves
from slicewright.slices.lifecycle import Tick, apply
from slicewright.slices.record import SliceRecord
from slicewright.slices.resizes import requested
from slicewright.store import archive, layout
from slicewright.store.demand import observations_of
from slicewright.store.migration import upgraded_job

_RESERVES = tuple(f"background:{name}" for name in ("figures", "keys", "outlooks", "calendars"))
_TOPOLOGY = ("topology", "topology:repaired", "topology:shrunk")
_READ = {*_RESERVES, *_TOPOLOGY, "tenants", "templates", "ledger", "demand", "jobs", "events"}
_Rows = dict[str, list[list[bytes]]]


class Exported(NamedTuple):
    state: State
    lives: tuple[Life, ...]  # Of every slice that is still stored, by arrival.
    templates: dict[str, dict[str, Any]]
    admission: AdmissionPolicy


def read_exported(lines: Iterable[str], source: str, headroom: float) -> Exported:
    """Its time is that of the last thing that happened in it. Of the events, only the last is kept."""
    version, rows = archive.read(lines, source)
    kept: _Rows = defaultdict(list)
    records = []
    for _, name, values in rows:
        if name == "slices":
            with suppress(ValueError):  # As in the service, one that cannot be read keeps only its booking.
                records.append(SliceRecord.load(values[1]))
        elif name in _READ:
            kept[name].append([each.encode() if isinstance(each, str) else each for each in values])
            if name == "events":
                del kept[name][:-1]
    if not kept["topology"]:
        raise InputError(f"{source}: this export holds no topology")
    try:
        return _exported(version, kept, sorted(records, key=lambda record: record.arrival), headroom)
    except (ValueError, LookupError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{source}: its data is damaged ({cause:.200}); see `slicewright audit`") from None


def _exported(version: int, rows: _Rows, records: list[SliceRecord], headroom: float) -> Exported:
    def string(name: str) -> bytes:
        return rows[name][0][0] if rows[name] else b""

    figures, keys, outlooks, calendars = map(string, _RESERVES)
    reserves, repaired = StoredReserves(figures, keys, outlooks, calendars, headroom), int(string(_TOPOLOGY[1]) or 0)
    times = [time or 0 for record in records for time in (record.arrival, record.finished)]
    now = max(*times, repaired, _last_event(rows), round(reserves.last_seen() * SECOND))
    # Format 1 let its ledger overflow, so there only the plans count.
    ledger = {layout.field_slot(field.decode()): int(units) for field, units in rows["ledger"] if version > 1}
    unexplained = difference(ledger, total(record.slice.booking for record in records))
    records = [apply(record, Tick(), now).record for record in records]
    jobs = list(_jobs(rows, records))
    state = State(
        Topology.model_validate_json(string("topology")),
        now,
        live=tuple(record.slice for record in records if record.slice.live),
        pending=tuple(record.slice for record in records if record.slice.status == "pending"),
        resizes=tuple(_resizes(jobs, records)),
        tenants={name.decode(): Tenant.model_validate_json(text) for name, text in rows["tenants"]},
        observations=observations_of(entry for _, entry in rows["demand"]),
        reserves=reserves,
        measured=now,
        shrunk=None if repaired else _shrunk(rows, jobs),
        booked={slot: units for slot, units in unexplained.items() if units > 0},
    )
    # Prices learn from every admission, so they were switched off if a later one is not among their observations.
    learned = max((each.seen for each in state.observations), default=None)
    priced = learned is not None and not any(record.slice.live and record.arrival > learned for record in records)
    templates = {name.decode(): json.loads(text) for name, text in rows["templates"]}
    return Exported(state, tuple(map(_life, records)), templates, "priced" if priced else "first-come")


def _life(record: SliceRecord) -> Life:
    after_waiting = None if record.past_supply else record.supplied
    return Life(record.slice, after_waiting or record.arrival, record.finished or FOREVER)


def _last_event(rows: _Rows) -> int:
    with suppress(ValueError, LookupError, TypeError):  # Another program may have written it.
        return ticks(datetime.fromisoformat(json.loads(rows["events"][0][-1])["time"]))
    return 0


def _jobs(rows: _Rows, records: list[SliceRecord]) -> Iterator[Job]:
    """In order of arrival, without those that cannot be read."""
    for _, text in sorted(rows["jobs"]):
        with suppress(ValueError):
            yield upgraded_job(text, lambda slice_id: [record for record in records if record.id == slice_id])


def _resizes(jobs: list[Job], records: list[SliceRecord]) -> Iterator[Request]:
    live = {record.id: record for record in records if record.slice.live}
    for job in jobs:
        if isinstance(job, ResizeJob) and not job.dry_run and job.change.slice in live:
            with suppress(SlicewrightError):  # The service would refuse it too.
                yield requested(live[job.change.slice], job.change, job.id)


def _shrunk(rows: _Rows, jobs: list[Job]) -> frozenset[str]:
    """Format 1 kept them in the repair's job."""
    earlier = (key for job in jobs if isinstance(job, ReplanningJob) and not job.dry_run for key in job.shrunk)
    return frozenset({*earlier, *(key.decode() for (key,) in rows["topology:shrunk"])})
