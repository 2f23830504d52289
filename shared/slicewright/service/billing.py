"""The report of what tenants booked and owe."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import Any

from slicewright.model.base import Input, parse
from slicewright.model.billing import BillingReport, SliceBill, TenantBill, Total
from slicewright.model.booking_times import BookingTime
from slicewright.model.clock import HOUR, moment, ticks
from slicewright.model.errors import FieldError, InputError, NotFoundError
from slicewright.service.spreadsheet import csv_text
from slicewright.slices.charges import BOOKED, COST, MILLION, OWED, Accruals, Measure
from slicewright.store.billing import BillingStore, ChargedSlice
from slicewright.store.database import Database

_UPCOMING, _SLICES = ("upcoming", ""), ("slices", "")
_SUMS = ("booked_hours", "billed_hours", "owed", "cost", "earnings", "upcoming")


class _ReportPeriod(Input):
    start: BookingTime | None = None
    end: BookingTime | None = None


class BillingService:
    def __init__(self, database: Database) -> None:
        self._database, self._store = database, BillingStore(database)

    def report(
        self,
        start: object = None,
        end: object = None,
        tenant: str | None = None,
        caller: str | None = None,
        slices: bool = False,
    ) -> BillingReport:
        """Over [start, end), by default a calendar month in UTC. A `caller` that is a tenant sees only itself."""
        tenant, now = visible_tenant(tenant, caller), self._database.now()
        first, last = period(start, end, now)
        by_tenant, total, lines = defaultdict[str | None, Counter[Measure]](Counter), Counter[Measure](), []
        # The holds of the whole month tell how many free hours were left.
        for charged, accruals in _accruals(self._store.histories(tenant, ticks(_month(moment(first))), last)):
            sums, ahead = accruals.between(first, min(last, now)), accruals.between(max(first, now), last)
            sums.update({BOOKED: ahead[BOOKED], _UPCOMING: ahead[OWED]})
            if not any(sums.values()):
                continue
            if slices:
                submitted = moment(charged.arrival)
                lines.append(SliceBill(tenant=charged.tenant, id=charged.id, submitted=submitted, **_fields(sums)))
            sums[_SLICES] = MILLION
            by_tenant[charged.tenant].update(sums)
            total.update(sums)
        return BillingReport(
            start=moment(first),
            end=moment(last),
            as_of=moment(now),
            complete_from=moment(max(0, now - round(self._database.settings.billing_retention_hours * HOUR))),
            total=Total(**_fields(total)),
            tenants=tuple(TenantBill(tenant=name, **_fields(sums)) for name, sums in by_tenant.items()),
            slices=tuple(sorted(lines, key=lambda line: (line.tenant or "", line.submitted))) if slices else None,
        )


def _accruals(histories: Iterable[ChargedSlice]) -> Iterator[tuple[ChargedSlice, Accruals]]:
    """A tenant's unconfirmed holds use up the free hours of the month in which they end, and are billed beyond."""
    for _, own in groupby(histories, key=lambda charged: charged.tenant):
        lapsed, used = [], defaultdict[datetime, float](float)
        for charged in own:
            if (accruals := Accruals(charged.changes)).lapse:
                lapsed.append((accruals.lapse, charged, accruals))
            else:
                yield charged, accruals
        for lapse, charged, accruals in sorted(lapsed, key=lambda each: each[0].time):
            month = _month(moment(lapse.time))
            accruals.bill_lapse(max(lapse.free_hours - used[month], 0))
            used[month] += lapse.hours
            yield charged, accruals


def visible_tenant(asked: str | None, caller: str | None) -> str | None:
    if caller and asked not in (None, caller):
        raise NotFoundError(f"there is no tenant {asked!r:.120}")
    return caller or asked


def period(start: object, end: object, now: int) -> tuple[int, int]:
    """The bounds of a report, by default a calendar month in UTC."""
    try:
        given = parse(_ReportPeriod, {"start": _at_midnight(start), "end": _at_midnight(end)})
    except InputError as error:
        names = {"start": "from", "end": "to"}
        raise InputError.at("", [each._replace(field=names[each.field]) for each in error.errors]) from None
    first = given.start or _month(moment(max(ticks(given.end) - 1, 0) if given.end else now))
    last = given.end or _month(max(first, moment(now)), later=1)
    if last <= first:
        raise InputError.at("", [FieldError("to", "must be after from")])
    return ticks(first), ticks(last)


def _at_midnight(value: object) -> object:
    """A bare date, or a bare month, starts in UTC."""
    if isinstance(value, str) and len(value) in (7, 10) and value[4] == "-":
        return f"{value}-01"[:10] + "T00:00:00Z"
    return value


def _month(time: datetime, later: int = 0) -> datetime:
    years, month = divmod(time.month - 1 + later, 12)
    return datetime(time.year + years, month + 1, 1, tzinfo=time.tzinfo)


def _fields(sums: Counter[Measure]) -> dict[str, Any]:
    fields: dict[str, Any] = {name: amount / MILLION for (name, resource), amount in sums.items() if not resource}
    resources = {resource: amount / MILLION for (_, resource), amount in sorted(sums.items()) if resource and amount}
    return fields | {"resource_hours": resources, "earnings": (sums[OWED] - sums[COST]) / MILLION}


def as_csv(report: BillingReport) -> str:
    """A row for each slice if the report lists them, and otherwise for each tenant."""
    bills: Sequence[SliceBill | TenantBill] = report.tenants if report.slices is None else report.slices
    fields = ("tenant", *(("slices",) if report.slices is None else ("id", "submitted")), *_SUMS)
    resources = list(report.total.resource_hours)
    rows = (
        (
            report.start,
            report.end,
            *(getattr(bill, name) for name in fields),
            *(bill.resource_hours.get(name, 0) for name in resources),
        )
        for bill in bills
    )
    return csv_text([("from", "to", *fields, *(f"resource_hours.{name}" for name in resources)), *rows])
