"""The options that settle how a file is read, and reading a series file with a progress bar."""

import sys
from enum import StrEnum
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slicewright.model.base import nearest
from slicewright.model.errors import InputError
from slicewright.model.units import quantity
from slicewright_producer.cli.common import console, note

if TYPE_CHECKING:
    from slicewright.request_files import RequestFile
    from slicewright_producer.importers.series import Series, SeriesFile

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


OrderZone = Annotated[str | None, typer.Option("--timezone", help="For an order book's times that name no zone.")]


def load_request_file(
    path: Path,
    timezone: str | None,
    date_order: DateOrderChoice | None,
    decimal: DecimalChoice | None,
    encoding: str | None,
    column: list[str] | None,
) -> "RequestFile":
    from slicewright.columns import Columns
    from slicewright.order_books import TableOptions
    from slicewright.request_files import read_requests

    order: Any = date_order and date_order.value
    mark: Any = decimal and decimal.value
    return read_requests(path, TableOptions(timezone, order, mark, encoding, Columns.parse(column)))


def load_series(
    path: str | Path,
    timezone: str = "UTC",
    date_order: DateOrderChoice | None = None,
    decimal: DecimalChoice | None = None,
    encoding: str | None = None,
    column: list[str] | None = None,
    same_time: SameTimeChoice | None = None,
) -> "SeriesFile":
    """Read the file, with progress and then its notes on standard error."""
    from rich.progress import Progress

    from slicewright.columns import Columns
    from slicewright_producer.importers.series import read_series

    long = Path(path).is_file() and Path(path).stat().st_size > _LONG_FILE_BYTES
    if long and not sys.stderr.isatty():
        note(f"reading {path} ...")
    with Progress(console=console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Reading", total=1)
        found = read_series(
            path,
            timezone=timezone,
            date_order=date_order.value if date_order else None,
            decimal=decimal.value if decimal else None,
            encoding=encoding,
            columns=Columns.parse(column),
            same_time=same_time.value if same_time else None,
            progress=lambda share: bar.update(task, completed=share),
        )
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
