"""The options that say how to read a table, and reading a series file with a progress bar."""

import inspect
import sys
from collections.abc import Callable
from enum import StrEnum
from fnmatch import fnmatchcase
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from slicewright.formats.tables import Columns, TableOptions
from slicewright.model.base import nearest
from slicewright.model.errors import InputError
from slicewright.model.units import quantity
from slicewright_producer.cli.common import console, note

if TYPE_CHECKING:
    from slicewright.formats.series.result import Series, SeriesFile

Command = Callable[..., None]
_LONG_FILE_BYTES = 4 << 20


class DateOrderChoice(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


class DecimalChoice(StrEnum):
    point = "point"
    comma = "comma"


class SameTimeChoice(StrEnum):
    max = "max"
    mean = "mean"


class CountersChoice(StrEnum):
    rate = "rate"
    load = "load"


Counters = Annotated[
    CountersChoice | None,
    typer.Option("--counters", help="For a series that keeps rising: use its rise per second, or take it as a load."),
]
SameTime = Annotated[
    SameTimeChoice | None, typer.Option("--same-time", help="Join a series' different values at one time.")
]
SeriesNames = Annotated[
    list[str] | None, typer.Option("--series", help="Only these; * stands for any text. Repeatable.")
]
Timezone = Annotated[str, typer.Option("--timezone", help="For times that name none: Europe/Paris, or +01:00.")]
DateOrder = Annotated[DateOrderChoice | None, typer.Option("--date-order", help="How to read a date like 03/05/2040.")]
Decimal = Annotated[DecimalChoice | None, typer.Option("--decimal", help="How to read a number like 1,234.")]
Encoding = Annotated[str | None, typer.Option("--encoding", help="For a file that is not Unicode, such as cp1252.")]
Column = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="FIELD=HEADER", help="Which column of a table holds a field. May be repeated."),
]


def series_options(
    timezone: Timezone = "UTC",
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    column: Column = None,
    same_time: SameTime = None,
    counters: Counters = None,
) -> TableOptions:
    choices = (date_order, decimal, same_time, counters)
    order, mark, join, rising = (cast(Any, choice and choice.value) for choice in choices)
    return TableOptions(timezone, order, mark, encoding, Columns.parse(column), join, rising)


def order_options(
    timezone: Annotated[str | None, typer.Option(help="For an order book's times that name no zone.")] = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    column: Column = None,
) -> TableOptions:
    return series_options("", date_order, decimal, encoding, column)._replace(timezone=timezone)


def with_options(group: Callable[..., TableOptions]) -> Callable[[Command], Command]:
    """Give a command the options of `group`, in place of its parameter `table`. Typer has no groups of options."""
    options = inspect.signature(group).parameters

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**given: Any) -> None:
            table = group(**{name: given.pop(name) for name in options if name in given})
            command(**given, table=table)

        parameters = list(inspect.signature(command).parameters.values())
        at = [parameter.name for parameter in parameters].index("table")
        parameters[at : at + 1] = options.values()
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def load_series(path: Path, options: TableOptions) -> "SeriesFile":
    """Read the file, with progress and then its notes on standard error."""
    from rich.progress import Progress

    from slicewright.formats.series.reader import read_series

    long = path.is_file() and path.stat().st_size > _LONG_FILE_BYTES
    if long and not sys.stderr.isatty():
        note(f"reading {path} ...")
    with Progress(console=console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Reading", total=1)
        found = read_series(path, options, lambda share: bar.update(task, completed=share))
    for remark in found.notes:
        note(f"note: {path}: {remark}")
    return found


def chosen_series(series: list["Series"], patterns: list[str] | None, file: Path) -> list["Series"]:
    names = [one.name for one in series]
    wanted = set() if patterns else set(names)
    for pattern in patterns or ():
        if not (matching := [name for name in names if name == pattern or fnmatchcase(name, pattern)]):
            raise InputError(f"--series: {file} has no series {pattern!r:.80}; {nearest(pattern, names)}")
        wanted.update(matching)
    return [one for one in series if one.name in wanted]


def probability_option(option: str, text: str, examples: str) -> float:
    try:
        probability = quantity(text, "fraction")
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    if not 0 < probability < 1:
        raise InputError(f"{option}: must lie strictly between 0 and 1, such as {examples}, got {text!r:.40}")
    return probability
