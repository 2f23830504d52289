"""Upgrades stored data from format 1 in one atomic step, at the first commit or claim that finds such data.

Slices are read as they are. Jobs move into lanes. The ledger and the totals, which format 1 let overflow, are worked
out again from the plans, and so is what each tenant holds.
Live slices are billed as if they had stood as they do now since their arrival.
The topology is marked as needing repair, so the workers begin by checking every plan against it.
Telemetry is read as it is. Format 2 keeps its weekly history in new keys, which start out empty.
The templates are copied, so that a retry of a format 1 request is recognised even after its template has changed.
"""

import json
import secrets
from collections import Counter
from collections.abc import Callable

from slicewright.logs import log
from slicewright.model.booking import total
from slicewright.model.jobs import Job, ReplanningJob, RequestChange, SubmissionJob, job_arrival, job_of
from slicewright.model.plan import LIVE
from slicewright.model.request import Request
from slicewright.model.stored import read_back
from slicewright.slices.record import SliceRecord
from slicewright.store import layout
from slicewright.store.billing import billing_commands
from slicewright.store.database import FORMAT, Database, pairs, require_format
from slicewright.store.slices import SliceStore


def migrate(database: Database, version: int) -> None:
    """Refuses a `version` from a later release."""
    require_format(version)
    while version < FORMAT and not database.run("migrate", _from_format_1(database), when_full=True):
        pass
    log("store.migrated", earlier=version, format=FORMAT)


def _from_format_1(database: Database) -> str:
    events, stored_jobs, templates = database.read(
        ("GET", "events:last"), ("HGETALL", "jobs"), ("HGETALL", "templates")
    )
    slices = SliceStore(database)
    records = [stored.record for stored in slices.with_status(*LIVE)]
    totals = Counter({"booked\tincome": 0, "booked\tcost": 0})
    for record in records:
        totals.update(layout.totals(record))
    commands: list[tuple[str, ...]] = [("SET", "slices:owed", secrets.token_hex(6))]
    commands += [("HSET", "counters", name, str(amount)) for name, amount in totals.items()]
    commands += [("HSET", "templates:format-1", name, text.decode()) for name, text in pairs(templates).items()]
    commands += [("ZADD", "slices:holdings", "0", entry) for entry in map(layout.holdings_entry, records) if entry]
    commands += [command for record in records for command in billing_commands(None, record, record.arrival)]
    for slot, amount in total(record.slice.booking for record in records).items():
        commands.append(("HSET", "ledger", layout.slot_field(slot), str(amount)))
    places, latest = [], [job_arrival(record.job) for record in records]
    for name, text in pairs(stored_jobs).items():
        try:
            job = upgraded_job(text, lambda slice_id: [each.record for each in slices.many([slice_id])])
            commands += [("HSET", "jobs", name, job.text())] if job.kind == "resize" else []
        except ValueError:
            job = SubmissionJob(id=name)  # Whoever claims it sets it aside.
        if isinstance(job, ReplanningJob) and not job.dry_run:
            commands += [("SADD", "topology:shrunk", key) for key in job.shrunk]
        places.append((name, layout.place(job)))
        latest += [] if job.kind == "heal" else [job_arrival(name)]
    commands.append(("SET", "jobs:latest", str(max(latest, default=0))))
    seen = {"events": (events or b"").decode(), "jobs": places}
    return json.dumps(seen | {"commands": commands, "mark": secrets.token_hex(6)}, ensure_ascii=False)


def upgraded_job(text: bytes, find: Callable[[str], list[SliceRecord]]) -> Job:
    """A resize of format 1 kept the whole new request, and was refused if it was older than the last one applied."""
    fields = json.loads(text)
    if isinstance(fields, dict) and fields.get("kind") == "resize" and "request" in fields:
        request = read_back(Request, fields["request"])
        outdated = any(record.job > str(fields.get("id")) for record in find(request.id))
        generation = 0 if outdated else None
        fields["change"] = RequestChange(slice=request.id, fields=request.document(), whole=True, generation=generation)
    return job_of(fields)
