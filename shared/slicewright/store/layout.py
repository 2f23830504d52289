"""How slices are spelled in Redis. Every key sits below `slicewright:<namespace>:`.

format              the stored format's version
topology            its JSON; `topology:version` is its digest, `topology:file` that of the file `up` last applied
topology:applied    that file, to tell its edits from the changes made while running
topology:actors     set of those whose changes await a repair, each an Actor or empty
topology:repaired   when the plans were checked against it, absent until then; `topology:shrunk`: what lost capacity
templates           hash: name → template; `templates:format-1` has them as they were at the migration
tenants             hash: name → Tenant; `tenants:marks` has a token for each with a quota or prefixes, new as it books
slices              hash: id → SliceRecord
slices:index        sorted by text: tenant, status, arrival, id; with and without the tenant and the status
slices:owed         a token that changes with the slices that lack a place or wait; `slices:unreadable` those set aside
slices:holders      sorted by text: resource key, id
slices:holdings     sorted by text: tenant, what the slice counts for against a quota, id
slices:labels       sorted by text: tenant, key=value, arrival, id; with and without the tenant
slices:prefixes     sorted by text: prefix, id, for live slices; the hash `slices:marks` has a token for its growth
slices:events       hash: id → the numbers of its latest events, each after a space
slices:due          id by the time of its next activation or expiry, or the end of its hold or wait
slices:finished     id by the time it finished
billing:changes     sorted by text: tenant, arrival, id, generation, time, Charges; they outlive the slice
billing:slices      tenant, arrival and id by the time it finished, which is FOREVER while it is live
billing:long        set of those among them whose older changes are to be summed
feasibility         hash: subnetwork/id → FeasibilityJob; `feasibility:written` has the names by time. If another
                    tenant has that name, a tab and the tenant follow it. `feasibility:of:<tenant>`: name → time, bytes
ledger              hash: resource key, start, end → units
ledger:changes      stream of recent deltas; `ledger:revision` numbers them, `ledger:freed` counts those that free room
ledger:grown        hash: resource key → the last revision that booked more there
jobs                hash: id → Job; likewise `jobs:places`, `jobs:tokens`, `jobs:attempts` and `jobs:unreadable`
jobs:waiting        sorted by text: place, id; `jobs:next:<lane>` and `jobs:rounds:<lane>` are in `lua/queue.lua`
jobs:claimed        id by deadline; `jobs:arrivals` by arrival, and `jobs:latest` is the last arrival
events              stream; `events:last` numbers it; `events:written` has its `bytes`, and whether all are `indexed`
events:subjects     hash: node, link or tenant → the numbers of its latest events; `events:subjects:last` by the last
events:megabytes    each whole megabyte of that count, by the number of the event that passed it
inbox               stream that other programs add to; the hash `inbox:marks` has a token, new when entries are taken
strays              list of what other programs wrote in the wrong place; `strays:<name>` was found at a stream's key
webhooks            hash: name → Definition; likewise `webhooks:cursors`, `webhooks:attempts` and
                    `webhooks:credentials`, which the API's export leaves out
counters            hash: tab-separated name → whole number
demand              hash: id → a request that prices are learned from; `demand:order` has the ids by `demand:last`,
                    which numbers them, and `demand:mark` a token that changes with them
impacted            set of the resource keys last announced as impacted, and after "at risk\\n" as at risk
usage:records       hash: id → its record of use (`usage/trials.py`); `usage:fresh` has the trials not yet in it
usage:days          hash: tenant, arrival, id → that record's sums by day (`usage/days.py`); they outlive the slice
usage:sites:*       likewise for its sites (`usage/site_record.py`); `usage:kinds:*` for each kind of resource
refusals:latest     Refusals by their time; `refusals:days` has the older ones, summed by day
background:*, telemetry:*   see `store/telemetry.py`
live:freed          hash: tenant → a count of the times that some of its quota was freed
live:off_plan       slice and node, by the time at which the agent's report lapses
live:promises       the last count of promises kept, for the metrics; `live:promises:pause` holds off the next
live:*              locks, heartbeats, replies, the journal and Celery's queues: all expendable, and never exported
"""

import json

from slicewright.model import limits
from slicewright.model.booking import Slot
from slicewright.model.jobs import REPLANNING, Job
from slicewright.slices.record import SliceRecord

DAY_ROW_BYTES = 61  # Of one row in `usage:days`.
MONEY_SCALE = 10**6  # Totals are whole numbers, so that they return to exactly zero.
DEGRADED_LATER = "degraded later"  # In the index, beside its status: an accepted slice that is owed some room.
WAITING = "waiting"  # Likewise: a pending slice that waits for room.
AT_RISK = "at risk"  # Likewise: a live slice whose demand exceeds its supply too often.
UNPROTECTED = "unprotected"  # Likewise: an admitted slice that has lost its spare.


def place(job: Job) -> str:
    """Its lane, its queue and its rank. A tenant's batches queue apart from its other bulk work, which is shorter."""
    queue = "" if job.lane == REPLANNING else (job.tenant or "") + (" batches" if job.kind == "batch" else "")
    return f"{job.lane}\t{queue}\t{2 * limits.PRIORITY - job.priority:07d}"


def own_queues(tenant: str) -> list[str]:
    return [f"interactive\t{tenant}", f"bulk\t{tenant}", f"bulk\t{tenant} batches"]


def slot_field(slot: Slot) -> str:
    return f"{slot.key}\n{slot.start}\n{slot.end}"


def field_slot(field: str) -> Slot:
    key, start, end = field.split("\n")
    return Slot(key, int(start), int(end))


def index_prefix(tenant: str | None, status: str | None) -> str:
    return f"{tenant or ''}\t{status or ''}\t"


def text_range(prefix: str) -> tuple[bytes, bytes]:
    """The bounds of the members that start with `prefix`, in a set sorted by text."""
    return b"[" + prefix.encode(), b"(" + prefix.encode() + b"\xff"


def entries(record: SliceRecord | None) -> dict[tuple[str, str], int]:
    """The score of every (sorted set, member) that stands for `record`."""
    if record is None:
        return {}
    found = {
        ("slices:index", f"{index_prefix(tenant, status)}{record.arrival:016d}\t{record.id}"): 0
        for tenant in (None, record.plan.tenant)
        for status in (None, record.plan.status)
    }
    if record.owed and record.plan.status == "accepted":
        found["slices:index", f"{index_prefix(None, DEGRADED_LATER)}{record.arrival:016d}\t{record.id}"] = 0
    if record.at_risk:
        found["slices:index", f"{index_prefix(None, AT_RISK)}{record.arrival:016d}\t{record.id}"] = 0
    if record.waiting:
        found["slices:index", f"{index_prefix(None, WAITING)}{record.arrival:016d}\t{record.id}"] = 0
    found |= {
        ("slices:labels", f"{index_prefix(tenant, f'{key}={value}')}{record.arrival:016d}\t{record.id}"): 0
        for key, value in (record.request.labels or {}).items()
        for tenant in (None, record.plan.tenant)
    }
    if member := holdings_entry(record):
        found["slices:holdings", member] = 0
    if record.owed and record.plan.unprotected:
        found["slices:index", f"{index_prefix(None, UNPROTECTED)}{record.arrival:016d}\t{record.id}"] = 0
    found |= {("slices:prefixes", f"{prefix}\t{record.id}"): 0 for prefix in record.prefixes()}
    found |= {("slices:holders", f"{slot.key}\n{record.id}"): 0 for slot in record.slice.booking}
    for key, time in (("slices:due", record.due()), ("slices:finished", record.finished)):
        if time is not None:
            found[key, record.id] = time
    return found


def holdings_entry(record: SliceRecord | None) -> str | None:
    if not (record and record.plan.tenant and (holdings := record.slice.holdings())):
        return None
    return f"{record.plan.tenant}\t{json.dumps(holdings, separators=(',', ':'), sort_keys=True)}\t{record.id}"


def totals(record: SliceRecord | None) -> dict[str, int]:
    """What `record` adds to the counters for as long as it stands."""
    if record is None or record.plan.status != "accepted":
        return {}
    return {"booked\tincome": money(record.plan.income), "booked\tcost": money(record.plan.cost or 0)}


def money(amount: float) -> int:
    return round(amount * MONEY_SCALE)
