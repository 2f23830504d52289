"""The command that makes the service forget samples."""

from typing import Annotated

import typer

from slicewright_producer.cli.common import DEFAULT_URL, AsJson, Token, Url, connect, example, note, print_json
from slicewright_producer.cli.telemetry_output import Wait

app = typer.Typer()


@app.command(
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
