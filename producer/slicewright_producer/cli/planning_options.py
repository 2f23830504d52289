"""Options and output that the commands without a service share."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slicewright.model.clock import utc_text
from slicewright.model.errors import FieldError, InputError
from slicewright.model.plan import AdmissionPolicy, Engine, Plan, Sizing
from slicewright.model.topology import Topology
from slicewright_producer.cli.common import console, note
from slicewright_producer.cli.plans import print_plan, print_plans

if TYPE_CHECKING:
    from slicewright.offline import Export

_NOTE_SECONDS = 5.0


def seconds(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("must be a positive number of seconds")
    return value


SizingMethod = Annotated[
    Sizing, typer.Option(envvar="SLICEWRIGHT_SIZING", help="The fewest copies, or the paper's safety factor.")
]
IgnoreBackground = Annotated[bool, typer.Option("--ignore-background", help="Keep no reserve for background load.")]
PlacementEngine = Annotated[Engine, typer.Option(envvar="SLICEWRIGHT_ENGINE", help="milp is the slow reference.")]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        envvar="SLICEWRIGHT_TIME_LIMIT",
        callback=seconds,
        metavar="SECONDS",
        help="For each solve. By default 2, and 8 for a joint solve; 60 and 300 with milp.",
    ),
]
TemplateFile = Annotated[Path | None, typer.Option(help="A file of further templates, by name.")]
Details = Annotated[bool, typer.Option("--details", help="Show every plan's hosts and routes.")]
TopologyOrExport = Annotated[Path, typer.Argument(help="The network as JSON or YAML, or the output of `export`.")]
At = Annotated[
    str | None, typer.Option(metavar="TIME", help="Start an export at this later time, or `now`, instead of its own.")
]
ReserveHeadroom = Annotated[
    str, typer.Option(envvar="SLICEWRIGHT_RESERVE_HEADROOM", metavar="SHARE", help="As in the service of an export.")
]
Owner = Annotated[str | None, typer.Option(help="With an export: whose the requests are, unless they say.")]
ExportsAdmission = Annotated[AdmissionPolicy | None, typer.Option(help="By default as in the service of an export.")]


def network_in(path: Path, at: str | None, headroom: str) -> "Topology | Export":
    """Says from when an export starts, since that is not now."""
    from slicewright.offline.exports import read_network

    with named_as_flags():
        network = read_network(path, at=at, reserve_headroom=headroom)
    if not isinstance(network, Topology):
        note(f"note: starting from {path} as of {utc_text(network.time)}; its admission was {network.admission}")
    return network


@contextmanager
def named_as_flags() -> Iterator[None]:
    """Errors in the Python API's arguments name the command's options instead."""
    try:
        yield
    except InputError as error:
        name, _, cause = str(error).partition(": ")
        if name not in ("at", "reserve_headroom", "tenant", "admission", "budget", "processes"):
            raise
        raise InputError.at("", [FieldError(f"--{name.replace('_', '-')}", cause)]) from None


def print_all(plans: Sequence[Plan], details: bool) -> None:
    if details or len(plans) == 1:
        for each in plans:
            print_plan(each)
    else:
        print_plans(plans)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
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
