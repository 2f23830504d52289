"""The report of whether promises were kept."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

from slicewright.model.clock import moment
from slicewright.model.reports import SlaReport, SliceSla, TenantSla
from slicewright.service.billing import period, visible_tenant
from slicewright.service.reports.history import Booked, booked, frame
from slicewright.service.spreadsheet import csv_text
from slicewright.slices.charges import BILLED, BOOKED, PROMISED, PROMISED_FOR
from slicewright.store.database import Database
from slicewright.store.slices import SliceStore
from slicewright.usage.promise import outcome


def sla_report(
    database: Database, start: object = None, end: object = None, tenant: str | None = None, caller: str | None = None
) -> SlaReport:
    """Over [start, end), by default a calendar month in UTC. A `caller` that is a tenant sees only itself."""
    tenant, now = visible_tenant(tenant, caller), database.now()
    first, last = period(start, end, now)
    slices = tuple(slice_rows(database, tenant, first, last, now))
    tenants = tuple(_tenant(name, list(own)) for name, own in groupby(slices, key=lambda row: row.tenant))
    return SlaReport(**frame(database, first, last, now), slices=slices, tenants=tenants)


def slice_rows(database: Database, tenant: str | None, start: int, end: int, now: int) -> Iterator[SliceSla]:
    for each in booked(database, tenant, start, end, now, "totals", "sites"):
        hours, rows = each.hours.get(BOOKED, 0), each.use.likely
        samples = float(rows["samples"].sum() + rows["outage_samples"].sum())
        if hours <= 0 and not samples:
            continue
        missed = float(rows["misses"].sum() + rows["outage_misses"].sum())
        outage = max(round(hours - each.hours.get(BILLED, 0), 9), 0)
        promise, sites = _terms(database, each, start, end)
        short, kept = outcome(each.use, hours, min(outage / hours, 1) if outage else 0, promise, sites)
        yield SliceSla(
            id=each.charged.id,
            tenant=each.charged.tenant,
            submitted=moment(each.charged.arrival),
            booked_hours=round(hours, 9),
            outage_hours=outage,
            samples=round(samples),
            exceed_rate=round(min(max(missed / samples, 0), 1), 12) if samples else None,
            peak_share_used=round(float(rows["peak"].max()), 6) if rows["samples"].any() else None,
            promised_probability=promise,
            short_share=short and round(short, 12),
            kept=kept,
            estimated=bool(rows["rough"].any()),
        )


def _terms(database: Database, each: Booked, start: int, end: int) -> tuple[float | None, int]:
    """The promise, and the most sites that it had. An earlier release noted neither, so the slice may tell."""
    charged, hours = each.charged, each.hours
    if known := [(time, charges) for time, charges in charged.changes if charges.promise]:
        first = max(bisect_right(times := [time for time, _ in known], start) - 1, 0)
        during = [charges for _, charges in known[first : max(bisect_left(times, end), first + 1)]]
        sites = max(charges.sites or 0 for charges in during)
        if hours.get(PROMISED_FOR, 0) > 0:
            mean = hours[PROMISED] / hours[PROMISED_FOR]
            # Sums of hours are rounded, and a promise that never changed must come out as it was given.
            same = (charges.promise for _, charges in known if abs((charges.promise or 0) - mean) < 1e-7)
            return next(same, round(mean, 12)), sites
        return during[-1].promise, sites
    for record, _ in SliceStore(database).many([charged.id]):
        if record.arrival == charged.arrival:
            return record.request.success_probability, len(record.slice.parts[-1].sites)
    return None, 0


def _tenant(name: str | None, rows: Sequence[SliceSla]) -> TenantSla:
    samples, verdicts = sum(row.samples for row in rows), Counter(row.kept for row in rows)
    return TenantSla(
        tenant=name,
        slices=len(rows),
        booked_hours=round(sum(row.booked_hours for row in rows), 9),
        outage_hours=round(sum(row.outage_hours for row in rows), 9),
        samples=samples,
        exceed_rate=round(sum(row.samples * (row.exceed_rate or 0) for row in rows) / samples, 12) if samples else None,
        peak_share_used=max((row.peak_share_used for row in rows if row.peak_share_used is not None), default=None),
        slices_kept=verdicts[True],
        slices_broken=verdicts[False],
        slices_unknown=verdicts[None],
        kept=False if verdicts[False] else None if verdicts[None] else True,
    )


def sla_csv(report: SlaReport) -> str:
    """A row for each slice."""
    columns = list(dict.fromkeys(("tenant", "id", "submitted", *SliceSla.model_fields)))
    rows = ((report.start, report.end, *(getattr(row, name) for name in columns)) for row in report.slices)
    return csv_text([("from", "to", *columns), *rows])
