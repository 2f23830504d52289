"""The billing report as CSV in which no user's text can be taken for a formula."""

import csv
import io
import re
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from slicewright.model.billing import BillingReport, SliceBill, TenantBill
from slicewright.model.clock import utc_text

_SUMS = ("booked_hours", "billed_hours", "owed", "cost", "earnings", "upcoming")
# Where the list separator is a semicolon, a spreadsheet starts a new cell after one, whatever the quotes.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-+=@\uff0d\uff0b\uff1d\uff20])""")


def as_csv(report: BillingReport) -> str:
    """A row for each slice if the report lists them, and otherwise for each tenant."""
    bills: Sequence[SliceBill | TenantBill] = report.tenants if report.slices is None else report.slices
    fields = ("tenant", *(("slices",) if report.slices is None else ("id", "submitted")), *_SUMS)
    resources, text = list(report.total.resource_hours), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, ("from", "to", *fields, *(f"resource_hours.{name}" for name in resources))))
    for bill in bills:
        amounts = (bill.resource_hours.get(name, 0) for name in resources)
        writer.writerow(map(_cell, (report.start, report.end, *(getattr(bill, name) for name in fields), *amounts)))
    return text.getvalue()


def _cell(value: str | float | datetime | None) -> str:
    if isinstance(value, datetime):
        return utc_text(value, exact=True)
    if isinstance(value, int | float):
        return f"{Decimal(repr(value)).normalize():f}"
    return _FORMULA.sub("'", value or "")
