"""Options and output that the commands without a service share."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from slicewright.model.plan import Engine, Plan, Sizing
from slicewright_producer.cli.common import console, note
from slicewright_producer.cli.plans import print_plan, print_plans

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
