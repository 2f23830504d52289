"""Commands that feed background telemetry to a running service."""

import math
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from slicewright.formats.tables import NO_OPTIONS, TableOptions
from slicewright_producer.cli import backtest, telemetry_prometheus
from slicewright_producer.cli.common import DEFAULT_URL, AsJson, Token, Url, connect, example, note, print_json
from slicewright_producer.cli.table_options import (
    load_series,
    series_options,
    with_options,
)
from slicewright_producer.cli.telemetry_output import (
    AcceptWarning,
    Wait,
    print_preview,
    print_receipt,
    progress,
    require_use,
)

app = typer.Typer()
telemetry = typer.Typer(
    help="Feed measurements of background load.", epilog=example("telemetry import load.csv"), no_args_is_help=True
)
app.add_typer(telemetry, name="telemetry")
app.add_typer(backtest.app)
telemetry.add_typer(telemetry_prometheus.app)
telemetry.add_typer(last_in_help := typer.Typer())


@telemetry.command(epilog=example("telemetry send samples.json"))
def send(
    file: Annotated[Path, typer.Argument(help="Samples in JSON, JSON Lines, YAML or CSV; - is standard input.")],
    wait: Wait = 30,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Send samples in Slicewright's own format. Nothing is sent if one is faulty."""
    from slicewright.formats.samples import read_sample_file
    from slicewright_producer.feeds.sender import SampleSender

    rows, usage = read_sample_file(file)
    usage.sort(key=lambda sample: sample.time.timestamp() if sample.time else math.inf)
    rows.sort(key=lambda row: math.inf if math.isnan(row[1]) else row[1])  # Late samples can pass for repeats.
    with connect(url, token) as client, progress("Sending", len(rows) + len(usage)) as bar:
        sender = SampleSender(client)
        sender.send([*usage, *rows], wait, bar.advance)
    print_receipt(sender.receipt(), as_json)
    require_use(sender.receipt(), file)


@telemetry.command(
    "import",
    epilog=example(
        "telemetry import examples/import/load.csv --ending-now",
        "telemetry import cacti.csv --map 'Inbound=edge-0->radio-0' --timezone Europe/Paris",
        "telemetry import grafana.csv --mapping mapping.yaml",
        "telemetry import load.csv --unit Mbit/s --replace --dry-run",
    ),
)
@with_options(series_options)
def import_(
    file: Annotated[Path, typer.Argument(help="CSV, .xlsx or a query_range reply; - is standard input.")],
    mapping: Annotated[Path | None, typer.Option(help="Says which series is the load of which resource.")] = None,
    pairs: Annotated[
        list[str] | None, typer.Option("--map", help="SERIES=NODE/RESOURCE or 'SERIES=SOURCE->TARGET'. Repeatable.")
    ] = None,
    unit: Annotated[str | None, typer.Option(help="Of values that have none: Mbit/s, MiB, or % of capacity.")] = None,
    ending_now: Annotated[
        bool, typer.Option("--ending-now", help="Move the times so that the last is now, to try an old file.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would be stored, and change nothing.")] = False,
    replacing: Annotated[
        bool,
        typer.Option("--replace", help="First clear each series' span of its resource; with --ending-now, all of it."),
    ] = False,
    accepted: AcceptWarning = None,
    table: TableOptions = NO_OPTIONS,
    wait: Wait = 30,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Send the history in a monitoring export. Series named like edge-0/cpu or edge-0->radio-0 need no mapping."""
    from slicewright.formats.series.mapping import load_mapping
    from slicewright.model.booking import key_fields
    from slicewright_producer.feeds.exports import assignments, place_all, rows_of, whole_series
    from slicewright_producer.feeds.replacing import previewed, replace, require_plausible
    from slicewright_producer.feeds.sender import SampleSender

    rules = load_mapping(mapping) if mapping else None
    found = load_series(file, table)
    series = whole_series(found, accepted or (), str(file))
    placed = place_all(series, assignments(pairs or [], series, str(file)), rules, unit, str(file))
    used = {one.series.name for one in placed}
    if unmapped := [one.name for one in series if one.name not in used]:
        note(f"note: {file}: {len(unmapped):,} series belong to no resource: {', '.join(unmapped):.300}")
    total = sum(len(one.series.times) for one in placed)
    shift = time.time() - max(one.series.times.max(initial=0) for one in placed) if ending_now and total else 0

    listing: list[dict[str, Any]] = [{"series": one.series.name, **key_fields(one.target.key)} for one in placed]
    with connect(url, token) as client:
        sender = SampleSender(client, dry_run=dry_run or replacing)
        if dry_run or replacing:
            with progress("Checking", total) as bar:
                previews = previewed(placed, sender, shift, bar.advance)
            clearing = [replacing and facts["accepted"] > 0 for facts in previews]
            for entry, facts, clear in zip(listing, previews, clearing, strict=True):
                entry |= facts | {"replaced": clear}
        if not dry_run:
            sender = SampleSender(client, sender.size)
            with progress("Sending", total) as bar:
                if replacing:
                    require_plausible(placed, previews, str(file))
                    replace(client, sender, placed, clearing, shift, wait, bar.advance)
                else:
                    sender.send(rows_of(placed, sender.factor, shift), wait, bar.advance)
    receipt = sender.receipt()
    if dry_run and not as_json:
        print_preview(listing, [one.target.key for one in placed], whole=ending_now)
    print_receipt(receipt, as_json, dry_run=dry_run, series=listing, unmapped=unmapped)
    if dry_run and replacing:
        require_plausible(placed, previews, str(file))
    if receipt.too_old and not receipt.accepted:
        note("note: --ending-now replays an old file as if it had just been recorded")
    require_use(receipt, file)


@last_in_help.command(
    epilog=example(
        "telemetry clear --node edge-0 --resource cpu",
        "telemetry clear --source edge-0 --target radio-0 --from 2040-01-01T00:00:00Z --to 2040-01-02T00:00:00Z",
    )
)
def clear(
    node: Annotated[str | None, typer.Option(help="With --resource.")] = None,
    resource: Annotated[str | None, typer.Option(help="Of the node, such as cpu.")] = None,
    source: Annotated[str | None, typer.Option(help="With --target: one direction of a link.")] = None,
    target: Annotated[str | None, typer.Option(help="Where that direction ends.")] = None,
    start: Annotated[str | None, typer.Option("--from", help="The first time to forget, with its zone.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="The last time to forget.")] = None,
    wait: Wait = 30,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Forget a resource's samples: all of them, or those between two times. Needs the admin role."""
    from slicewright.model.booking import key_label
    from slicewright.model.telemetry import resource_key

    with connect(url, token) as client:
        done = client.clear_telemetry(node, resource, source=source, target=target, start=start, end=end, wait=wait)
    cleared = done.document()
    if as_json:
        print_json(cleared)
    else:
        span = "".join(f" {bound} {cleared[bound]}" for bound in ("from", "to") if bound in cleared)
        key = resource_key(done.node, done.resource, done.source, done.target)
        print(f"cleared the samples of {key_label(key)}{span}", flush=True)
    if wait and not done.applied:
        note("warning: the order is stored, but no worker has brought it into the reserves yet")
