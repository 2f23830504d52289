"""The command that writes a plan as Kubernetes objects."""

import time
from typing import Annotated

import typer

from slicewright.model.clock import SECOND
from slicewright_producer.cli.common import DEFAULT_URL, AsJson, Token, Url, connect, example, note, pairs, print_json
from slicewright_producer.manifests import objects

app = typer.Typer()


@app.command(epilog=example("manifests stadium", "manifests stadium --node-label topology.kubernetes.io/zone"))
def manifests(
    slice_id: Annotated[str, typer.Argument(metavar="ID", help="The slice.")],
    node_label: Annotated[str, typer.Option(help="The cluster's label that holds a node's id.")] = objects.HOSTNAME,
    image: Annotated[
        list[str] | None, typer.Option(metavar="FUNCTION=IMAGE", help="Instead of the function's own image.")
    ] = None,
    resource: Annotated[
        list[str] | None, typer.Option(metavar="OURS=THEIRS", help="An extended resource, as in gpu=nvidia.com/gpu.")
    ] = None,
    period: Annotated[int | None, typer.Option(help="Counted from 0.  [default: the running or next one]")] = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Write a slice's compute as Kubernetes objects: a namespace, a quota and a Deployment for each placement."""
    from slicewright_producer.manifests.objects import as_yaml

    choices = objects.Choices(node_label, pairs("--image", image), pairs("--resource", resource), period)
    with connect(url, token) as client:
        plan, version, before = *client.versioned(slice_id), None
        while version != before:  # A resize between the two reads would pair a plan with another request.
            request, before = client.request(slice_id), version
            plan, version = client.versioned(slice_id)
    made = objects.manifests(request, plan, choices, round(time.time() * SECOND))
    for line in made.notes:
        note(line)
    if as_json:
        print_json({"apiVersion": "v1", "kind": "List", "items": made.objects})
    else:
        print(as_yaml(made.objects), end="")
