"""Options and output that the commands share."""

import json
import os
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from slicewright.model.errors import InputError

if TYPE_CHECKING:
    from slicewright.client import Client

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Url = Annotated[str, typer.Option("--url", envvar="SLICEWRIGHT_URL", help="The service.")]
Token = Annotated[str | None, typer.Option("--token", envvar="SLICEWRIGHT_TOKEN", help="A bearer token.")]
DEFAULT_URL = "http://127.0.0.1:8000"


def example(*commands: str) -> str:
    """The epilog of a command's help."""
    return "\n\n".join(f"Example: slicewright {command}" for command in commands)


def connect(url: str, token: str | None) -> "Client":
    from slicewright.client import Client

    return Client(url, token=token, ca=os.environ.get("SLICEWRIGHT_CA_FILE"))


def pairs(option: str, given: Iterable[str] | None) -> dict[str, str]:
    """The values of an option that is repeated as KEY=VALUE."""
    found = {}
    for key, sign, value in (each.partition("=") for each in given or ()):
        if not (sign and key.strip()) or key.strip() in found:
            raise InputError(f"{option}: expected KEY=VALUE, each key once, got {key + sign + value!r:.80}")
        found[key.strip()] = value.strip()
    return found


def console(*, stderr: bool = False) -> Console:
    """Markup is off, so users' text stays text. Piped output is never squeezed to a terminal's width."""
    stream = sys.stderr if stderr else sys.stdout
    return Console(file=stream, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 160)


def note(message: str) -> None:
    """Tell the user something that is not the result."""
    print(message, file=sys.stderr, flush=True)


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False), flush=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """Numbers are right-aligned, and None is a dash."""
    cells = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, column in enumerate(columns):
        numeric = any(isinstance(row[index], int | float) for row in cells)
        table.add_column(Text(column), justify="right" if numeric else "left", overflow="fold")
    for row in cells:
        table.add_row(*(Text(_cell(value)) for value in row))
    with (screen := console()).capture() as drawn:
        screen.print(table)
    print(*([title] if title else []), *(line.rstrip() for line in drawn.get().splitlines()), "", sep="\n", flush=True)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
