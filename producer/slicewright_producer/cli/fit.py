"""The command that turns a history of concurrent users into a request's `users` or `sites`."""

import json
import re
from collections import Counter, defaultdict
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slicewright.formats.tables import NO_OPTIONS, TableOptions
from slicewright.model import limits
from slicewright.model.base import parse
from slicewright.model.errors import InputError
from slicewright.model.sites import Sites
from slicewright.model.wording import some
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
    from slicewright.formats.series.result import Series
    from slicewright_producer.fitting import Fit, Joint

app = typer.Typer()

_LOAD_UNITS = ("cores", "GB", "Gbit/s", "%")
_NODE_LABELS = ("node", "site", "cell")
_NAMED = 3  # Series, in a warning that many share.
_ROOM = limits.REQUEST_BYTES - (16 << 10)  # For `sites`, beside the rest of a request.


@app.command(
    epilog=example(
        "fit examples/viewers.csv --success-probability 99%",
        "fit sessions.csv --success-probability 0.999 --series 'cell-*' --json",
        "fit cells.csv --sites",
    )
)
@with_options(series_options)
def fit(
    file: Annotated[Path, typer.Argument(help="CSV, .xlsx or a query_range reply; - is standard input.")],
    success_probability: Annotated[
        str, typer.Option(metavar="P", help="The promise to check the fit at, such as 0.999 or 99.9%.")
    ] = "99%",
    series: SeriesNames = None,
    table: TableOptions = NO_OPTIONS,
    as_json: AsJson = False,
    sites: Annotated[bool, typer.Option("--sites", help="Each series is a node: print a request's `sites`.")] = False,
) -> None:
    """Turn a history of concurrent users into a request's `users` or `sites`, and check the fit out of sample."""
    from slicewright_producer.fitting import UnfitError, fit_correlation, fit_users

    promise = probability_option("--success-probability", success_probability, "0.99 or 99%")
    if promise > 1 - 1e-12:
        raise InputError("--success-probability: can have at most twelve nines")
    found = chosen_series(load_series(file, table).series, series, file)
    nodes = _nodes(found, file) if sites else {}
    fits: dict[str, Fit] = {}
    skipped: dict[str, str] = {}
    for one in found:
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
    if sites:
        joint = fit_correlation([(one.times, one.values, fits[one.name]) for one in found if one.name in fits])
        _print_sites({nodes[name]: one for name, one in fits.items()}, joint, skipped, promise, as_json=as_json)
        return
    print_json(_document(fits, skipped, promise)) if as_json else _print_fits(fits, promise)
    for name, fitted in fits.items():
        for warning in fitted.warnings:
            note(f"warning: {name}: {warning}")
    for name, cause in skipped.items():
        note(f"warning: {name}: not fitted: {cause}")


def _nodes(found: list["Series"], file: Path) -> dict[str, str]:
    """The node that each series stands for: its name, or the label that tells the series apart."""
    if len(found) > limits.SITES:
        raise InputError(
            f"{file}: has {len(found):,} series, and a request takes {limits.SITES:,} sites; choose with --series"
        )
    names = [one.name for one in found]
    labels = found[0].labels if found else {}
    keys = [key for key in labels if len({one.labels.get(key) for one in found} - {None, ""}) == len(found)]
    if keys := [key for key in keys if key.lower() in _NODE_LABELS] or (keys if len(keys) == 1 < len(found) else []):
        names = [one.labels[keys[0]] for one in found]
    nodes = [parse(Sites, {"users": {name: 0}}, str(file), path="sites").named[0] for name in names]
    for node, count in Counter(nodes).most_common(1):
        if count > 1:
            raise InputError(f"{file}: {count} series stand for the node {node!r}; choose one with --series")
    return {one.name: node for one, node in zip(found, nodes, strict=True)}


def _print_sites(
    fits: dict[str, "Fit"], joint: "Joint", skipped: dict[str, str], promise: float, *, as_json: bool
) -> None:
    """One line for each site, without blanks: indented JSON would be too large for a request."""
    from slicewright_producer.fitting import percent

    lines = [
        f"    {json.dumps(node, ensure_ascii=False)}: {json.dumps(_users(one), separators=(',', ':'))}"
        for node, one in fits.items()
    ]
    warnings = [*joint.warnings, *_shared_warnings(fits)]
    warnings += [f"{name}: not fitted, and left out of the sites: {cause}" for name, cause in skipped.items()]
    if (size := sum(len(line.encode()) + 2 for line in lines)) > _ROOM:
        warnings.append(f"these sites take {size >> 10:,} KiB, and a request only 1 MiB; divide them with --series")
    checks = [one.check for one in fits.values() if one.check and one.check.held is not None]
    held = sum(bool(one.held) for one in checks)
    ratio = round(median(max(one.level, 1) / max(one.hindsight_level, 1) for one in checks), 2) if checks else None
    if as_json:
        rest = {
            "success_probability": promise,
            "measured_correlation": joint.measured,
            "supported": all(one.supported for one in fits.values()),
            "check": {"sites": len(checks), "held": held, "median_ratio": ratio} if checks else None,
            "skipped": _skipped(skipped),
            "warnings": warnings,
        }
        users = ",\n".join(lines)
        sites = f'{{"correlation": {joint.correlation}, "users": {{\n{users}\n  }}}}'
        print(f'{{\n  "sites": {sites},{json.dumps(rest, indent=2)[1:]}')
    else:
        if checks:
            print(
                f"# Fitted on the first half, {held:,} of {len(checks):,} sites kept {percent(promise)} in the second, "
                f"at a median of {ratio:.2f} times hindsight."
            )
        if joint.measured not in (None, joint.correlation):
            print(f"# The correlation measures {joint.measured}, and was raised to cover the busiest times.")
        print("sites:", f"  correlation: {joint.correlation}", "  users:", *lines, sep="\n")
    for warning in warnings:
        note(f"warning: {warning}")


def _shared_warnings(fits: dict[str, "Fit"]) -> list[str]:
    """Each kind of warning once, in the words of its first site."""
    kinds = defaultdict[str, list[tuple[str, str]]](list)
    for node, one in fits.items():
        for warning in one.warnings:
            kinds[re.sub(r"\d[\d,]*", "", warning)].append((node, warning))
    warnings = []
    for (node, warning), *others in kinds.values():
        also = f" (likewise {some((name for name, _ in others), _NAMED)})" if others else ""
        warnings.append(f"{node}: {warning}{also}")
    return warnings


def _document(fits: dict[str, "Fit"], skipped: dict[str, str], promise: float) -> dict[str, Any]:
    return {
        "success_probability": promise,
        "series": [
            {"series": name, **one._asdict(), "users": _users(one), "check": one.check and one.check._asdict()}
            for name, one in fits.items()
        ],
        "skipped": _skipped(skipped),
    }


def _skipped(skipped: dict[str, str]) -> list[dict[str, str]]:
    return [{"series": name, "reason": cause} for name, cause in skipped.items()]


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
