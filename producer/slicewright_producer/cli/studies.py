"""Questions about an export: what if something fails, and what should we buy?"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import slicewright
from slicewright.formats.orders import read_requests
from slicewright.formats.tables import NO_OPTIONS, TableOptions
from slicewright.model.wording import some
from slicewright_producer.cli.billing import Fixed
from slicewright_producer.cli.common import AsJson, example, print_json, print_table
from slicewright_producer.cli.planning_options import (
    At,
    ExportsAdmission,
    Owner,
    PlacementEngine,
    ReserveHeadroom,
    SizingMethod,
    TemplateFile,
    TimeLimit,
    named_as_flags,
    network_in,
    progress_bar,
)
from slicewright_producer.cli.research import WithResearch
from slicewright_producer.cli.table_options import order_options, with_options

if TYPE_CHECKING:
    from slicewright.model.studies import Failure, Upgrades

app = typer.Typer()

ExportFile = Annotated[Path, typer.Argument(help="The output of `export`.")]
ProcessCount = Annotated[int | None, typer.Option(help="One for each core by default.")]


@app.command(cls=WithResearch, epilog=example("failures export.jsonl", "failures export.jsonl --top 0 --json"))
def failures(
    export: ExportFile,
    top: Annotated[int, typer.Option(min=0, help="Rows in the table; 0 shows all, as JSON always does.")] = 20,
    at: At = None,
    reserve_headroom: ReserveHeadroom = "0",
    sizing: SizingMethod = "exact",
    engine: PlacementEngine = "auto",
    time_limit: TimeLimit = None,
    processes: ProcessCount = None,
    as_json: AsJson = False,
) -> None:
    """Rank nodes, links and risk groups by the income that their failure would leave without a place."""
    from slicewright.offline.exports import exported

    network = exported(network_in(export, at, reserve_headroom), str(export))
    with progress_bar("Failures") as report, named_as_flags():
        result = slicewright.failures(
            network, sizing=sizing, engine=engine, time_limit=time_limit, processes=_count(processes), progress=report
        )
    if as_json:
        print_json(result.document())
    elif not result.failures:
        print("No slice has a place, so no failure would cost anything.")
    else:
        rows = [
            (_name(each), Fixed(each.income_at_risk), len(each.moved), len(each.unprotected), _lost(each))
            for each in result.failures[: top or None]
        ]
        print_table(("failure", "income at risk", "moved", "lose a spare", "lose a place or sites"), rows)
        costly = sum(each.income_at_risk > 0 for each in result.failures)
        print(f"{costly:,} of the {len(result.failures):,} failures that hit a slice would cost income.")
        if len(rows) < len(result.failures):
            print(f"These are the worst {len(rows):,}; --top 0 shows all.")


@app.command(
    cls=WithResearch,
    epilog=example(
        "upgrades export.jsonl --options examples/upgrades.yaml --budget 5000",
        "upgrades export.jsonl next-year.csv --options options.yaml --budget 5000 --json",
    ),
)
@with_options(order_options)
def upgrades(
    export: Annotated[Path, typer.Argument(help="The output of `export`; with requests, a topology will do.")],
    options: Annotated[Path, typer.Option(metavar="FILE", help="What can be bought, as JSON or YAML.")],
    budget: Annotated[str, typer.Option(metavar="AMOUNT", help="The most that the upgrades may cost together.")],
    requests: Annotated[
        Path | None, typer.Argument(help="A list or an order book. By default, those that were refused or wait.")
    ] = None,
    tenant: Owner = None,
    admission: ExportsAdmission = None,
    at: At = None,
    reserve_headroom: ReserveHeadroom = "0",
    sizing: SizingMethod = "exact",
    engine: PlacementEngine = "auto",
    time_limit: TimeLimit = None,
    templates: TemplateFile = None,
    processes: ProcessCount = None,
    table: TableOptions = NO_OPTIONS,
    as_json: AsJson = False,
) -> None:
    """Choose the upgrades within a budget that earn most when refused requests are replayed."""
    written, network = read_requests(requests, table) if requests else None, network_in(export, at, reserve_headroom)
    with progress_bar("Replays") as report, named_as_flags():
        result = slicewright.upgrades(
            network,
            written,
            options=options,
            budget=budget,
            admission=admission,
            tenant=tenant,
            sizing=sizing,
            engine=engine,
            time_limit=time_limit,
            templates=templates,
            processes=_count(processes),
            progress=report,
        )
    print_json(result.document()) if as_json else _print_upgrades(result)


def _count(processes: int | None) -> int:
    from slicewright.offline.processes import cores

    return min(cores(), 256) if processes is None else processes


def _name(failure: "Failure") -> str:
    if failure.risk_group:
        return f"risk group {failure.risk_group}"
    return f"node {failure.node}" if failure.node else f"link {failure.source} – {failure.target}"


def _lost(failure: "Failure") -> str | None:
    return some(names) if (names := [name for name in failure.degraded if name not in failure.unprotected]) else None


def _print_upgrades(result: "Upgrades") -> None:
    if not result.requests:
        print("There is no request to replay, so no upgrade would earn anything.")
        return
    if result.upgrades:
        print_table(("buy", "price"), [(each.name, _money(each.price)) for each in result.upgrades])
        print(f"For {_money(result.price)}, the replay earns {_money(result.gain)} more.")
        if result.gain < result.price:
            print(f"These requests alone leave {_money(result.price - result.gain)} of the price unpaid.")
        for names, fate in ((result.gained, "Now accepted"), (result.lost, "No longer accepted")):
            if names:
                print(f"{fate}: {some(list(names))}.")
    else:
        print("Nothing within the budget was found to earn more.")
    tried = "every choice within the budget" if result.exhaustive else "a search, which may miss a better choice"
    print(f"Requests: {result.requests:,}. Replays: {result.replays:,}, {tried}.")


def _money(amount: float) -> str:
    return f"{amount:,.2f}".removesuffix(".00")
