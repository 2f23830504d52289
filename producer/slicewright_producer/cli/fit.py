"""The command that turns a history of concurrent users into a request's `users`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slicewright.formats.tables import NO_OPTIONS, TableOptions
from slicewright.model.errors import InputError
from slicewright_producer.cli.common import AsJson, example, note, print_json, print_table
from slicewright_producer.cli.table_options import (
    SeriesNames,
    chosen_series,
    load_series,
    probability_option,
    series_options,
    with_options,
)

if TYPE_CHECKING:
    from slicewright_producer.fitting import Fit

app = typer.Typer()

_LOAD_UNITS = ("cores", "GB", "Gbit/s", "%")


@app.command(
    epilog=example(
        "fit examples/viewers.csv --success-probability 99%",
        "fit sessions.csv --success-probability 0.999 --series 'cell-*' --json",
    )
)
@with_options(series_options)
def fit(
    file: Annotated[Path, typer.Argument(help="CSV, .xlsx or a query_range reply; - is standard input.")],
    success_probability: Annotated[str, typer.Option(metavar="P", help="The promise, such as 0.99 or 99%.")],
    series: SeriesNames = None,
    table: TableOptions = NO_OPTIONS,
    as_json: AsJson = False,
) -> None:
    """Turn a history of concurrent users into a request's `users`, and check the fit out of sample."""
    from slicewright_producer.fitting import UnfitError, fit_users

    promise = probability_option("--success-probability", success_probability, "0.99 or 99%")
    if promise > 1 - 1e-12:
        raise InputError("--success-probability: can have at most twelve nines")
    found = load_series(file, table).series
    fits: dict[str, Fit] = {}
    skipped: dict[str, str] = {}
    for one in chosen_series(found, series, file):
        try:
            fits[one.name] = fitted = fit_users(one.times, one.values, promise)
        except UnfitError as error:
            skipped[one.name] = str(error)
            continue
        if one.unit in _LOAD_UNITS:
            fitted.warnings.append(f"its values are in {one.unit}, and were taken as counts of users")
    if not fits:
        causes = [f"{name}: {cause}" for name, cause in skipped.items()]
        raise InputError(f"{file}: nothing to fit: {causes[0] if causes else 'it holds no samples'}")
    print_json(_document(fits, skipped, promise)) if as_json else _print_fits(fits, promise)
    for name, fitted in fits.items():
        for warning in fitted.warnings:
            note(f"warning: {name}: {warning}")
    for name, cause in skipped.items():
        note(f"warning: {name}: not fitted: {cause}")


def _document(fits: dict[str, "Fit"], skipped: dict[str, str], promise: float) -> dict[str, Any]:
    return {
        "success_probability": promise,
        "series": [
            {"series": name, **one._asdict(), "users": _users(one), "check": one.check and one.check._asdict()}
            for name, one in fits.items()
        ],
        "skipped": [{"series": name, "reason": cause} for name, cause in skipped.items()],
    }


def _users(one: "Fit") -> dict[str, Any]:
    return one.users.model_dump(mode="json")


def _print_fits(fits: dict[str, "Fit"], promise: float) -> None:
    from slicewright_producer.fitting import percent

    rows = [
        (name, one.samples, round(one.days, 1), one.observed_level, one.level, "" if one.supported else "too short")
        for name, one in fits.items()
    ]
    title = f"The users to allow for, at a promise of {percent(promise)}:"
    print_table(("series", "samples", "days", "observed", "with drift", ""), rows, title)
    verdicts = {True: "held", False: "did not hold", None: "too short to tell"}
    checks = [
        (name, check.level, check.hindsight_level, f"{check.exceed_rate:.3%}", verdicts[check.held])
        for name, one in fits.items()
        if (check := one.check)
    ]
    if checks:
        title = "Out of sample, fitted on the first half and tried on the second:"
        print_table(("series", "fitted", "hindsight", "exceeded", ""), checks, title)
    for name, one in fits.items():
        print(f"# {json.dumps(name, ensure_ascii=False)}\nusers: {json.dumps(_users(one))}")
