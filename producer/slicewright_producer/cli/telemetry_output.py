"""What the telemetry commands print."""

import math
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slicewright.model.booking import key_label
from slicewright.model.errors import InputError
from slicewright.model.telemetry import TelemetryReceipt
from slicewright_producer.cli.common import console, note, print_json, print_table

if TYPE_CHECKING:
    from rich.progress import Progress

_LINE_SECONDS = 5


def _finite(seconds: float) -> float:
    if not math.isfinite(seconds):
        raise typer.BadParameter("must be a number of seconds")
    return seconds


Wait = Annotated[
    float, typer.Option(min=0, callback=_finite, help="Seconds to wait until the reserves reflect the samples.")
]
AcceptWarning = Annotated[
    list[str] | None,
    typer.Option(
        "--accept-warning", help="Use a reply despite warnings that match this regular expression. Repeatable."
    ),
]


class Bar:
    """A progress bar on a terminal. Elsewhere, a line every few seconds."""

    def __init__(self, shown: "Progress", label: str, total: float) -> None:
        self._shown, self._task = shown, shown.add_task(label, total=total)
        self._label, self._total, self._done = label, total, 0.0
        self._said_at = time.monotonic()

    def advance(self, amount: float) -> None:
        self.reach(self._done + amount)

    def reach(self, done: float) -> None:
        self._done = done
        self._shown.update(self._task, completed=done)
        if self._shown.disable and time.monotonic() > self._said_at + _LINE_SECONDS:
            self._said_at = time.monotonic()
            note(f"{self._label.lower()}: {done / self._total:.0%}")


@contextmanager
def progress(label: str, total: float) -> Iterator[Bar]:
    from rich.progress import Progress

    with Progress(console=console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as shown:
        yield Bar(shown, label, total or 1)


def print_preview(listing: Sequence[Mapping[str, Any]], keys: Sequence[str], whole: bool) -> None:
    """With `whole`, a replacement clears all of a resource's history."""
    fields = ("samples", "accepted", "from", "to", "mean", "peak", "capacity")
    rows = [(one["series"], key_label(key), *map(one.get, fields)) for one, key in zip(listing, keys, strict=True)]
    print_table(("series", "resource", *fields), rows, "Loads are in cores, GB or Gbit/s.")
    if count := sum(one["replaced"] for one in listing):
        what = "all samples" if whole else "the samples between those times"
        print(f"would first clear {what} of {count:,} resource{'s' * (count != 1)}")


def print_receipt(receipt: TelemetryReceipt, as_json: bool, dry_run: bool = False, **details: object) -> None:
    """`details` are added to the JSON."""
    if as_json:
        print_json(receipt.document() | details | ({"dry_run": True} if dry_run else {}))
    else:
        print(f"dry run, nothing changed: {summary(receipt)}" if dry_run else summary(receipt), flush=True)
    for warning in receipt.warnings:
        note(f"warning: {warning}")
    if receipt.applied is False:
        note("warning: the samples are stored, but no worker has brought them into the reserves yet")


def require_use(receipt: TelemetryReceipt, file: Path) -> None:
    """Samples that were all left out are a fault. No samples at all are not."""
    if receipt.warnings and not receipt.accepted:
        raise InputError(f"{file}: no sample could be used")


def summary(receipt: TelemetryReceipt) -> str:
    left_out = receipt.model_dump(include={"unknown", "future", "too_old", "implausible"})
    causes = ", ".join(f"{count:,} {cause.replace('_', ' ')}" for cause, count in left_out.items() if count)
    accepted = f"{receipt.accepted:,} sample{'s' * (receipt.accepted != 1)} accepted"
    return f"{accepted}; left out: {causes}" if causes else accepted
