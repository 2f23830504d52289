"""Commands that say what is where and when."""

from datetime import UTC, datetime
from typing import Annotated

import typer

from slicewright.model.errors import InputError
from slicewright.model.inspection import CalendarEntry
from slicewright_producer.cli import events
from slicewright_producer.cli.common import (
    DEFAULT_URL,
    AsJson,
    Token,
    Url,
    connect,
    example,
    note,
    print_json,
    print_table,
)
from slicewright_producer.cli.plans import of_the_users

app = typer.Typer()
_LISTED_CHANGES = 20
Node = Annotated[str | None, typer.Argument(help="A node.")]
Link = Annotated[tuple[str, str] | None, typer.Option(metavar="SOURCE TARGET", help="A link, in place of a node.")]


@app.command(epilog=example("holders edge-0", "holders --link edge-0 radio-0"))
def holders(
    node: Node = None, link: Link = None, as_json: AsJson = False, url: Url = DEFAULT_URL, token: Token = None
) -> None:
    """List the slices on a node or link."""
    with connect(url, token) as client:
        pages = [client.holders(node, link=link, limit=1000)]
        while pages[-1].next:
            pages.append(client.holders(node, link=link, limit=1000, after=pages[-1].next))
    found = [holder for page in pages for holder in page.slices]
    if as_json:
        print_json({"total": len(found), "slices": [holder.document() for holder in found]})
        return
    rows = [
        (
            each.id,
            each.tenant,
            ", ".join(each.functions) or None,
            " ".join(f"{k}={v:.6g}" for k, v in each.amounts.items()),
        )
        for each in found
    ]
    print_table(("slice", "tenant", "functions here", "holds"), rows) if rows else print("No slice is booked there.")


@app.command(epilog=example("calendar", "calendar edge-0 --from 2040-01-02T00:00Z --to 2040-01-09T00:00Z"))
def calendar(
    node: Node = None,
    link: Link = None,
    start: Annotated[str | None, typer.Option("--from", help="A time. The default is now.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="A time. The default is a week later.")] = None,
    limit: Annotated[int, typer.Option(help="The most bookings to list.")] = 200,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """List bookings, holds, waiting requests, drains and maintenance, and the least room left."""
    with connect(url, token) as client:
        found = client.calendar(start, end, node=node, link=link, limit=limit)
    if as_json:
        print_json(found.document())
        return
    rows: list[tuple[object, ...]] = [
        ("drained", " – ".join(names.values()), None, None, None, None) for names in found.drained
    ]
    rows += [
        ("maintenance", each.node or f"{each.source} – {each.target}", None, _time(each.start), _time(each.end), None)
        for each in found.maintenance
    ]
    rows += [
        (_kind(each), each.id, each.tenant, *map(_time, (each.start, each.end, each.until))) for each in found.entries
    ]
    title = f"From {_time(found.start)} to {_time(found.end)} UTC"
    columns = ("kind", "of", "tenant", "start", "end", "runs out")
    print_table(columns, rows, title) if rows else print(f"{title} there is nothing to list.\n")
    if found.room:
        room = [(each.resource, each.capacity, max(each.booked), min(each.free)) for each in found.room]
        print_table(("resource", "capacity", "most booked", "least free"), room)
    if (rest := sum(found.counts.values()) - len(found.entries)) > 0:
        note(f"{rest} more are not listed; raise --limit.")


@app.command(epilog=example("load edge-0 cpu", "load --link edge-0 radio-0 --hours 168"))
def load(
    node: Node = None,
    resource: Annotated[str | None, typer.Argument(help="One of its resources.")] = None,
    link: Link = None,
    hours: Annotated[float, typer.Option(help="How far back.")] = 24,
    ahead: Annotated[float, typer.Option(help="How many hours of bookings.")] = 24,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Show a resource's measured load against its reserve and bookings."""
    with connect(url, token) as client:
        found = client.load(node, resource, link=link, hours=hours, ahead=ahead)
    if as_json:
        print_json(found.document())
        return
    rows = []
    for step, end in zip(found.steps, [*(step.start for step in found.steps[1:]), found.end], strict=True):
        points = [point for point in found.points if step.start <= point.time < end]
        count = sum(point.samples for point in points)
        mean = sum(point.mean * point.samples for point in points) / count if count else None
        rows.append((_time(step.start), mean, max((p.peak for p in points), default=None), step.reserve, step.booked))
    print_table(("from (UTC)", "mean", "peak", "reserve", "booked"), rows, f"Capacity {found.capacity:.6g}")
    share = found.above_reserve
    print(
        "There are no samples in this time." if share is None else f"About {share:.1%} of samples exceed the reserve."
    )


@app.command(epilog=example("history stadium", "history --node edge-0", "history --tenant acme"))
def history(
    slice_id: Annotated[str | None, typer.Argument(metavar="ID", help="The slice.")] = None,
    node: Annotated[str | None, typer.Option(help="A node and its links, in place of a slice.")] = None,
    link: Annotated[tuple[str, str] | None, typer.Option(metavar="SOURCE TARGET", help="A link.")] = None,
    tenant: Annotated[str | None, typer.Option(help="A tenant's limits and slices.")] = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """List what has happened to a slice, node, link or tenant, and who did it."""
    if sum(each is not None for each in (slice_id, node, link, tenant)) != 1:
        raise InputError("name one of these: a slice, --node, --link or --tenant")
    with connect(url, token) as client:
        found = client.history_of(node, link=link, tenant=tenant) if slice_id is None else client.history(slice_id)
    if as_json:
        print_json(found.document())
        return
    rows: list[tuple[object, ...]] = []
    for event in found.events:
        kind = f"{event.type} {event.slice}" if tenant and event.slice else event.type
        first, *rest = events.changes(event, _LISTED_CHANGES) or [events.why(event)]
        when = f"{event.time.astimezone(UTC):%Y-%m-%d %H:%M:%S}"
        rows += [(when, kind, event.actor, first), *(("", "", "", line) for line in rest)]
    print_table(("time (UTC)", "event", "by", "what or why"), rows) if rows else print("There are no events.")
    if not found.complete:
        note("Earlier events are no longer kept.")


def _kind(entry: CalendarEntry) -> str:
    return entry.kind if entry.served_share is None else f"{entry.kind}, for {of_the_users(entry.served_share)}"


def _time(time: datetime | None) -> str | None:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M}" if time else None
