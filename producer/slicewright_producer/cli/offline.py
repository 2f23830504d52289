"""Planning without a service."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

import slicewright
from slicewright.model.errors import InputError
from slicewright.model.plan import Engine, Order, Sizing, Strategy
from slicewright_producer.cli.common import AsJson, console, example, note, print_json
from slicewright_producer.cli.plans import print_plan, print_plans, print_summary
from slicewright_producer.cli.series_options import Column, DateOrder, Decimal, Encoding, OrderZone, load_request_file

app = typer.Typer()

_NOTE_SECONDS = 5.0


def _seconds(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("must be a positive number of seconds")
    return value


@app.command(
    epilog=example(
        "plan examples/fat-tree-18.json examples/requests-mix-4.json",
        "plan network.yaml requests.yaml --strategy joint --json",
    )
)
def plan(
    topology: Annotated[Path, typer.Argument(help="The network, as JSON or YAML.")],
    requests: Annotated[Path, typer.Argument(help="One request, a list or an order book; - reads standard input.")],
    strategy: Annotated[Strategy, typer.Option(help="One slice after another, or all at once.")] = "sequential",
    order: Annotated[
        Order, typer.Option(help="Among equal priorities; greedy takes the best earner next.")
    ] = "arrival",
    sizing: Annotated[
        Sizing, typer.Option(envvar="SLICEWRIGHT_SIZING", help="The fewest copies, or the paper's safety factor.")
    ] = "exact",
    ignore_background: Annotated[
        bool, typer.Option("--ignore-background", help="Keep no reserve for background load.")
    ] = False,
    engine: Annotated[Engine, typer.Option(envvar="SLICEWRIGHT_ENGINE", help="milp is the slow reference.")] = "auto",
    time_limit: Annotated[
        float | None,
        typer.Option(
            envvar="SLICEWRIGHT_TIME_LIMIT",
            callback=_seconds,
            metavar="SECONDS",
            help="For each solve. By default 2, and 8 for a joint solve; 60 and 300 with milp.",
        ),
    ] = None,
    counter_offers: Annotated[
        bool, typer.Option("--counter-offers", help="Say what would be accepted instead of each rejected request.")
    ] = False,
    templates: Annotated[Path | None, typer.Option(help="A file of further templates, by name.")] = None,
    details: Annotated[bool, typer.Option("--details", help="Show every plan's hosts and routes.")] = False,
    timezone: OrderZone = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    column: Column = None,
    as_json: AsJson = False,
) -> None:
    """Decide requests on a network, with no service."""
    written = load_request_file(requests, timezone, date_order, decimal, encoding, column)
    with _progress("Planning") as report:
        result = slicewright.plan(
            topology,
            written,
            strategy,
            order=order,
            sizing=sizing,
            ignore_background=ignore_background,
            engine=engine,
            time_limit=time_limit,
            counter_offers=counter_offers,
            templates=templates,
            progress=report,
        )
    if as_json:
        print_json(result.document())
        return
    if details or len(result.plans) == 1:
        for each in result.plans:
            print_plan(each)
    else:
        print_plans(result.plans)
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
        float, typer.Option(callback=_seconds, metavar="SECONDS", help="For each solve, joint ones included.")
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
    with _progress("Experiments") as report:
        tables = measure(experiments, report)
    write_tables(tables, out)
    if plotting:
        from slicewright_producer.evaluation.plots import write_plots

        write_plots(tables, out)
    for experiment in experiments:
        print(experiment.title, *sorted(out.glob(f"{experiment.name}*")), sep="\n  ")
    print("All the tables", out / "README.md", sep="\n  ")


@contextmanager
def _progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, a line every few seconds."""
    from rich.progress import Progress

    noted = time.monotonic()
    with Progress(console=console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(label, total=None)

        def report(done: int, total: int) -> None:
            nonlocal noted
            bar.update(task, completed=done, total=total)
            if bar.disable and time.monotonic() - noted > _NOTE_SECONDS:
                noted = time.monotonic()
                note(f"{label}: {done} of {total}")

        yield report
