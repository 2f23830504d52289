"""Replaying requests through time, with no service."""

from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

import slicewright
from slicewright.formats.arguments import model_of
from slicewright.formats.orders import read_requests
from slicewright.formats.tables import NO_OPTIONS, TableOptions
from slicewright.model.errors import FieldError, InputError
from slicewright.model.plan import AdmissionPolicy
from slicewright.model.simulation import Market, Simulation
from slicewright.model.topology import Topology
from slicewright_producer.cli.common import AsJson, console, example, print_json, print_table
from slicewright_producer.cli.planning_options import (
    At,
    Details,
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
)
from slicewright_producer.cli.plans import print_summary
from slicewright_producer.cli.research import WithResearch
from slicewright_producer.cli.table_options import (
    order_options,
    with_options,
)

app = typer.Typer()

_ROWS = 12
_PLOT_FORMATS = (".png", ".svg", ".pdf")


@app.command(
    cls=WithResearch,
    epilog=example(
        "simulate network.yaml requests.jsonl --admission priced --plot market.png",
        "simulate examples/fat-tree-18.json --generate 300 --load 2 --against-admission priced",
        "simulate network.yaml requests.jsonl --against-topology with-new-node.yaml",
        "simulate export.jsonl requests.jsonl --tenant acme",
    ),
)
@with_options(order_options)
def simulate(
    topology: TopologyOrExport,
    requests: Annotated[
        Path | None, typer.Argument(help="A list or an order book; - reads standard input. Or use --generate.")
    ] = None,
    admission: Annotated[
        AdmissionPolicy | None,
        typer.Option(
            envvar="SLICEWRIGHT_ADMISSION",
            help="priced refuses what earns less than its room is worth. By default first-come, or an export's own.",
        ),
    ] = None,
    against_admission: Annotated[
        AdmissionPolicy | None, typer.Option(help="Run the same requests again with this policy, and compare.")
    ] = None,
    against_topology: Annotated[
        Path | None,
        typer.Option(help="Run the same requests again on this network, with an export's bookings, and compare."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the timeline to a PNG, SVG or PDF file.")] = None,
    generate: Annotated[
        int | None, typer.Option(metavar="COUNT", help="Draw this many requests from the templates.")
    ] = None,
    load: Annotated[float | None, typer.Option(help="Generated demand against capacity; 1 by default.")] = None,
    hours: Annotated[float | None, typer.Option(help="The mean duration of generated slices; 6 by default.")] = None,
    daily_cycle: Annotated[
        float | None, typer.Option(help="From 0, the default, to 1: how far generated arrivals swing over a day.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Of the generator; 0 by default.")] = None,
    save_requests: Annotated[Path | None, typer.Option(help="Write the generated requests as JSON Lines.")] = None,
    sizing: SizingMethod = "exact",
    ignore_background: IgnoreBackground = False,
    engine: PlacementEngine = "auto",
    time_limit: TimeLimit = None,
    templates: TemplateFile = None,
    tenant: Owner = None,
    at: At = None,
    reserve_headroom: ReserveHeadroom = "0",
    details: Details = False,
    table: TableOptions = NO_OPTIONS,
    as_json: AsJson = False,
) -> None:
    """Decide each request when it arrives, with no service."""
    drawn = {"load": load, "hours": hours, "daily_cycle": daily_cycle, "seed": seed, "save_requests": save_requests}
    given: dict[str, Any] = {name: value for name, value in drawn.items() if value is not None}
    if (requests is None) == (generate is None):
        raise InputError("give either a file of requests or --generate COUNT")
    if requests and given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')}: is only for --generate")
    given.pop("save_requests", None)
    if generate is not None:
        _check_market({"requests": generate, **given}, save_requests)
    if plot:
        _check_plot(plot)
    from slicewright.offline.planning import admission_of

    networks = {topology: (start := network_in(topology, at, reserve_headroom))}
    if against_topology and against_topology not in networks:
        other = network_in(against_topology, None, reserve_headroom)
        networks[against_topology] = (
            start.on(other) if isinstance(other, Topology) and not isinstance(start, Topology) else other
        )
    sides = [(topology, admission := admission_of(start, admission))]
    if against_topology or against_admission:
        sides.append((against_topology or topology, against_admission or admission))
    shared: dict[str, Any] = {"sizing": sizing, "ignore_background": ignore_background, "templates": templates}
    stream: Any
    if requests:
        stream = read_requests(requests, table)
    else:
        stream = slicewright.generate(networks[topology], generate or 0, **given, **shared)
        if save_requests:
            save_requests.write_text("".join(f"{request.text()}\n" for request in stream), encoding="utf-8")
    runs: dict[str, Simulation] = {}
    for path, policy in sides:
        name = f"{path}, {policy}" if against_topology else policy
        with progress_bar(f"Simulating {name}") as report, named_as_flags():
            runs[f"{name} again" if name in runs else name] = slicewright.simulate(
                networks[path],
                stream,
                policy,
                tenant=tenant,
                engine=engine,
                time_limit=time_limit,
                progress=report,
                **shared,
            )
    first, *others = runs.values()
    if as_json:
        print_json(first.document() | ({"against": others[0].document()} if others else {}))
    elif others:
        _print_comparison(runs, details)
    else:
        print_all(first.plans, details)
        _print_timeline(first, "Over time")
        console().print("Summary")
        print_summary(first.summary)
    if plot:
        from slicewright_producer.evaluation.simulation_plot import write_plot

        write_plot(runs, plot)


def _check_market(asked: dict[str, Any], saved: Path | None) -> None:
    try:
        model_of(Market, asked, "")
    except InputError as error:
        flags = {name: f"--{name.replace('_', '-')}" for name in asked} | {"requests": "--generate"}
        raise InputError.at("", [FieldError(flags[field], cause) for field, cause in error.errors]) from None
    if saved and not saved.parent.is_dir():
        raise InputError(f"--save-requests: there is no folder {saved.parent}")


def _check_plot(plot: Path) -> None:
    """Before the run, which may be long."""
    if plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot: {plot} must end in one of {', '.join(_PLOT_FORMATS)}")
    if not plot.parent.is_dir():
        raise InputError(f"--plot: there is no folder {plot.parent}")
    if not find_spec("matplotlib"):
        raise InputError("--plot: needs the plot extra, or: pip install matplotlib")


def _print_timeline(run: Simulation, title: str) -> None:
    rows, step = [], max(len(run.timeline) // _ROWS, 1)
    for at in range(0, len(run.timeline), step):
        last = (group := run.timeline[at : at + step])[-1]
        shares = [f"{sum(each.utilisation[kind] for each in group) / len(group):.0%}" for kind in run.utilisation]
        rows.append((f"{last.end:%Y-%m-%d %H:%M}", last.requests, last.accepted, round(last.earnings), *shares))
    print_table(("until (UTC)", "requests", "accepted", "earnings", *run.utilisation), rows, title)


def _print_comparison(runs: dict[str, Simulation], details: bool) -> None:
    for name, run in runs.items():
        if details:
            print_all(run.plans, details)
        _print_timeline(run, f"Over time: {name}")
    first, second = map(_figures, runs.values())
    rows = []
    for name in first | second:
        before, after = first.get(name, 0), second.get(name, 0)
        spec = ".1%" if name.endswith(("share", "utilisation")) else ",.0f" if max(before, after) >= 1000 else ".4g"
        rows.append((name, format(before, spec), format(after, spec), f"{after / before - 1:+.1%}" if before else None))
    print_table(("", *runs, "change"), rows, "Side by side")


def _figures(run: Simulation) -> dict[str, float]:
    summary, bound = run.summary, run.summary.earnings_upper_bound or 0
    return {
        "earnings": summary.earnings,
        "hindsight bound": bound,
        "earned share": summary.earnings / bound if bound else 1,
        "income": summary.income,
        "cost": summary.cost,
        "accepted": summary.accepted,
        **{f"{kind} utilisation": share for kind, share in run.utilisation.items()},
        **Counter(f"refused: {plan.reason.code}" for plan in run.plans if plan.reason),
    }
