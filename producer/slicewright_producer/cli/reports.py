"""The commands that report on promises kept and on bottlenecks."""

import sys
from typing import Annotated

import typer

from slicewright.model.errors import InputError
from slicewright.model.reports import Bottleneck, BottleneckReport, RefusedTotal, SlaReport
from slicewright_producer.cli.billing import AsCsv, Fixed, From, To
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
report = typer.Typer(
    help="Report on promises kept, and on where the network runs out.",
    epilog=example("report sla"),
    no_args_is_help=True,
)
app.add_typer(report, name="report")
_KEPT = {True: "yes", False: "NO", None: "unknown"}


@report.command(epilog=example("report sla", "report sla --from 2040-01 --to 2040-02 --csv"))
def sla(
    start: From = None,
    end: To = None,
    tenant: Annotated[str | None, typer.Option(help="Only this one.")] = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Report whether each slice's promise was kept, by default in this month."""
    _one_format(as_csv, as_json)
    with connect(url, token) as client:
        if as_csv:
            sys.stdout.buffer.write(client.sla_csv(start, end, tenant=tenant).encode())
            return
        made = client.sla(start, end, tenant=tenant)
    print_json(made.document()) if as_json else _print_sla(made)
    _note_retention(made)


@report.command(epilog=example("report bottlenecks", "report bottlenecks --from 2040-01 --csv"))
def bottlenecks(
    start: From = None,
    end: To = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Rank nodes and links by the income that was refused for lack of them, by default in this month."""
    _one_format(as_csv, as_json)
    with connect(url, token) as client:
        if as_csv:
            sys.stdout.buffer.write(client.bottlenecks_csv(start, end).encode())
            return
        made = client.bottlenecks(start, end)
    print_json(made.document()) if as_json else _print_bottlenecks(made)
    _note_retention(made)


def _one_format(as_csv: bool, as_json: bool) -> None:
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")


def _note_retention(made: SlaReport | BottleneckReport) -> None:
    if made.start < made.complete_from:
        note(f"What came before {made.complete_from:%Y-%m-%d %H:%M} UTC is no longer all on record.")


def _title(made: SlaReport | BottleneckReport) -> str:
    return f"From {made.start:%Y-%m-%d %H:%M} to {made.end:%Y-%m-%d %H:%M} UTC"


class _Percent(float):
    def __format__(self, _: str) -> str:
        return f"{100 * float(self):.4g}%"


def _percent(share: float | None) -> float | None:
    return None if share is None else _Percent(share)


class _Hours(float):
    """Seconds can break a promise, so they never read as none."""

    def __format__(self, _: str) -> str:
        return "<0.01" if 0 < self < 0.005 else f"{float(self):,.2f}"


def _print_sla(made: SlaReport) -> None:
    if not made.slices:
        print(f"{_title(made)} no slice ran.")
        return
    rows = [
        (
            row.tenant,
            row.id,
            *map(_Hours, (row.booked_hours, row.outage_hours)),
            row.samples,
            *map(
                _percent, (row.exceed_rate, row.short_share, row.promised_probability and 1 - row.promised_probability)
            ),
            _KEPT[row.kept] + " (estimated)" * row.estimated,
            _percent(row.peak_share_used),
        )
        for row in sorted(made.slices, key=lambda row: row.kept is not False)
    ]
    hours = "booked hours", "outage hours"
    print_table(
        ("tenant", "slice", *hours, "samples", "misses", "short", "allowed", "kept", "peak use"), rows, _title(made)
    )
    tenants = [
        (
            row.tenant,
            *map(_Hours, (row.booked_hours, row.outage_hours)),
            row.samples,
            *map(_percent, (row.exceed_rate, row.peak_share_used)),
            row.slices_kept,
            row.slices_broken,
            row.slices_unknown,
        )
        for row in made.tenants
    ]
    print_table(("tenant", *hours, "samples", "misses", "peak use", "kept", "broken", "unknown"), tenants)
    print("Short: outages and misses together. Unknown: too few samples of use to tell.")


def _print_bottlenecks(made: BottleneckReport) -> None:
    print(f"{_title(made)}, refused for lack of room: {_in_words(made.total)}.")
    for lead, total in (
        ("Of those, in no row", made.unattributed),
        ("For drains and maintenance", made.out_of_service),
    ):
        if total != RefusedTotal():
            print(f"{lead}: {_in_words(total)}.")
    print()
    if made.resources:
        rows = [
            (
                _place(row),
                row.resource,
                row.refused,
                Fixed(row.refused_income),
                row.refused_resizes,
                row.capacity,
                row.reserve,
                row.booked,
                _percent(row.full_share),
                row.full_at and f"{row.full_at:%Y-%m-%d}",
            )
            for row in made.resources
        ]
        room = "capacity", "reserve", "booked", "full", "growth fills it"
        print_table(("place", "resource", "refused", "income", "resizes", *room), rows)
    if made.use:
        use = [
            (row.resource, _Hours(row.booked_hours), _Hours(row.sampled_hours), _percent(row.used_share))
            for row in made.use
        ]
        print_table(("resource", "booked", "with samples", "of that, used"), use, "In amounts times hours")
    if made.estimated:
        note("The period cuts a day whose refusals were summed. They count at the time of the day's first.")


def _in_words(total: RefusedTotal) -> str:
    words = f"{total.refused:,} request{'s' * (total.refused != 1)} worth {total.refused_income:,.2f}"
    words += f" ({total.waiting:,} still waiting)" * bool(total.waiting)
    return words + f", and {total.refused_resizes:,} resize{'s' * (total.refused_resizes != 1)}" * bool(
        total.refused_resizes
    )


def _place(row: Bottleneck) -> str:
    return f"{row.source} → {row.target}" if row.source else row.node or "(any)"
