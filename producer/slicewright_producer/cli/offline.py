"""Planning without a service."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

import slicewright
from slicewright.documents import load_templates
from slicewright.formats.orders import read_requests
from slicewright.formats.tables import NO_OPTIONS, TableOptions
from slicewright.model.errors import InputError
from slicewright.model.plan import Order, Strategy
from slicewright.model.topology import Topology
from slicewright_producer.cli.areas import note_spanning
from slicewright_producer.cli.common import AsJson, console, example, note, print_json
from slicewright_producer.cli.planning_options import (
    At,
    Details,
    ExportsAdmission,
    IgnoreBackground,
    Owner,
    PlacementEngine,
    ReserveHeadroom,
    SizingMethod,
    TemplateFile,
    TimeLimit,
    TopologyOrExport,
    named_as_flags,
    network_in,
    print_all,
    progress_bar,
    seconds,
)
from slicewright_producer.cli.plans import print_summary
from slicewright_producer.cli.research import WithResearch
from slicewright_producer.cli.table_options import (
    order_options,
    with_options,
)

app = typer.Typer()


@app.command(
    cls=WithResearch,
    epilog=example(
        "plan examples/fat-tree-18.json examples/requests-mix-4.json",
        "plan network.yaml requests.yaml --strategy joint --json",
        "plan export.jsonl requests.yaml --tenant acme",
    ),
)
@with_options(order_options)
def plan(
    topology: TopologyOrExport,
    requests: Annotated[Path, typer.Argument(help="One request, a list or an order book; - reads standard input.")],
    strategy: Annotated[Strategy, typer.Option(help="One slice after another, or all at once.")] = "sequential",
    order: Annotated[
        Order, typer.Option(help="Among equal priorities; greedy takes the best earner next.")
    ] = "arrival",
    sizing: SizingMethod = "exact",
    ignore_background: IgnoreBackground = False,
    engine: PlacementEngine = "auto",
    time_limit: TimeLimit = None,
    counter_offers: Annotated[
        bool, typer.Option("--counter-offers", help="Say what would be accepted instead of each rejected request.")
    ] = False,
    templates: TemplateFile = None,
    tenant: Owner = None,
    at: At = None,
    reserve_headroom: ReserveHeadroom = "0",
    admission: ExportsAdmission = None,
    details: Details = False,
    table: TableOptions = NO_OPTIONS,
    as_json: AsJson = False,
) -> None:
    """Decide requests on a network, with no service."""
    from slicewright.offline.exports import asked_of
    from slicewright.offline.planning import templates_of

    written, network = read_requests(requests, table), network_in(topology, at, reserve_headroom)
    own = load_templates(templates) if templates else None
    with progress_bar("Planning") as report, named_as_flags():
        result = slicewright.plan(
            network,
            written,
            strategy,
            order=order,
            sizing=sizing,
            ignore_background=ignore_background,
            engine=engine,
            time_limit=time_limit,
            counter_offers=counter_offers,
            templates=own,
            tenant=tenant,
            admission=admission,
            progress=report,
        )
    asked = asked_of(network, written, templates_of(network, own), tenant)
    note_spanning(
        [each.request for each in asked], lambda: network if isinstance(network, Topology) else network.topology
    )
    if as_json:
        print_json(result.document())
        return
    print_all(result.plans, details)
    if result.summary:
        console().print("Summary")
        print_summary(result.summary)


@app.command(epilog=example("reproduce --out evaluation"))
def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the tables and plots.")] = Path("evaluation"),
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Run one of table-2, figure-4, figure-6, figure-7, figure-8 and sizing. May be repeated.",
        ),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(callback=seconds, metavar="SECONDS", help="For each solve, joint ones included.")
    ] = 2.0,
) -> None:
    """Rerun the paper's evaluation, and write its tables and plots."""
    from slicewright_producer.evaluation.experiments import chosen
    from slicewright_producer.evaluation.tables import measure, write_tables

    experiments = chosen(only or (), time_limit)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot make the folder {out}: {error.strerror}") from None
    if not (plotting := find_spec("matplotlib")):
        note("note: writing tables only; plots need the plot extra, or: pip install matplotlib")
    with progress_bar("Experiments") as report:
        tables = measure(experiments, report)
    write_tables(tables, out)
    if plotting:
        from slicewright_producer.evaluation.plots import write_plots

        write_plots(tables, out)
    for experiment in experiments:
        print(experiment.title, *sorted(out.glob(f"{experiment.name}*")), sep="\n  ")
    print("All the tables", out / "README.md", sep="\n  ")
