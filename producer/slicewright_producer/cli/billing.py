"""The command that reports what tenants booked and owe."""

import sys
from typing import Annotated

import typer

from slicewright.model.billing import BillingReport, Sums
from slicewright.model.errors import InputError
from slicewright_producer.cli.common import (
    DEFAULT_URL,
    AsJson,
    Token,
    Url,
    connect,
    example,
    note,
    print_json,
    print_table,
)

app = typer.Typer()
From = Annotated[str | None, typer.Option("--from", help="A time, or a date or month in UTC.")]
To = Annotated[str | None, typer.Option("--to", help="The first moment that is left out.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
_COLUMNS = ("booked hours", "billed hours", "owed", "cost", "earnings", "upcoming")


@app.command(epilog=example("billing", "billing --from 2040-01 --to 2040-02 --slices --csv"))
def billing(
    start: From = None,
    end: To = None,
    tenant: Annotated[str | None, typer.Option(help="Only this one.")] = None,
    slices: Annotated[bool, typer.Option("--slices", help="List each slice.")] = False,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Report what each tenant booked and owes, by default for this month."""
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    with connect(url, token) as client:
        if as_csv:
            sys.stdout.buffer.write(client.billing_csv(start, end, tenant=tenant, slices=slices).encode())
            return
        report = client.billing(start, end, tenant=tenant, slices=slices)
    print_json(report.document()) if as_json else _print(report)
    if report.start < report.complete_from:
        note(f"Slices that finished before {report.complete_from:%Y-%m-%d %H:%M} UTC are no longer on record.")


def _print(report: BillingReport) -> None:
    title = f"From {report.start:%Y-%m-%d %H:%M} to {report.end:%Y-%m-%d %H:%M} UTC"
    if not report.tenants:
        print(f"{title} nothing was booked.")
        return
    rows = [(bill.tenant, bill.slices, *_cells(bill)) for bill in report.tenants]
    print_table(("tenant", "slices", *_COLUMNS), [*rows, ("(all)", report.total.slices, *_cells(report.total))], title)
    if report.slices:
        print_table(("tenant", "slice", *_COLUMNS), [(bill.tenant, bill.id, *_cells(bill)) for bill in report.slices])


class Fixed(float):
    """A number that a table shows with two decimals, however large it is."""

    def __format__(self, _: str) -> str:
        return f"{float(self):,.2f}"


def _cells(sums: Sums) -> list[float]:
    return [Fixed(getattr(sums, column.replace(" ", "_"))) for column in _COLUMNS]
