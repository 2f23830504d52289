"""The commands that write a plan as Kubernetes objects, and keep a cluster in step with the plans."""

import signal
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from slicewright.model.clock import SECOND
from slicewright.model.errors import InputError
from slicewright_producer.cli.common import DEFAULT_URL, AsJson, Token, Url, connect, example, note, pairs, print_json
from slicewright_producer.manifests import names, objects

app = typer.Typer()
NodeLabel = Annotated[
    str | None,
    typer.Option(help="The cluster's label that holds a node's id, or metadata.name.  [default: name or hostname]"),
]
Images = Annotated[
    list[str] | None, typer.Option(metavar="FUNCTION=IMAGE", help="Instead of the function's own image.")
]
Resources = Annotated[
    list[str] | None, typer.Option(metavar="OURS=THEIRS", help="An extended resource, as in gpu=nvidia.com/gpu.")
]
Unrestricted = Annotated[
    bool, typer.Option("--unrestricted", help="Set no security context, for images that run as root.")
]


@app.command(epilog=example("manifests stadium", "manifests stadium --node-label topology.kubernetes.io/zone"))
def manifests(
    slice_id: Annotated[str, typer.Argument(metavar="ID", help="The slice.")],
    node_label: NodeLabel = None,
    image: Images = None,
    resource: Resources = None,
    unrestricted: Unrestricted = False,
    period: Annotated[int | None, typer.Option(help="Counted from 0.  [default: the running or next one]")] = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Write a slice's compute as Kubernetes objects: a namespace, a quota and a Deployment for each placement."""
    from slicewright_producer.manifests.reading import read_slice

    images, resources = pairs("--image", image), pairs("--resource", resource)
    choices = objects.Choices(node_label, images, resources, period, not unrestricted)
    with connect(url, token) as client:
        request, plan = read_slice(client, slice_id)
    made = objects.manifests(request, plan, choices, round(time.time() * SECOND))
    for line in made.notes:
        note(line)
    if as_json:
        print_json({"apiVersion": "v1", "kind": "List", "items": made.objects})
    else:
        print(objects.as_yaml(made.objects), end="")


@app.command(epilog=example("kubernetes --kubeconfig cluster.yaml", "kubernetes --kubeconfig cluster.yaml --once"))
def kubernetes(
    kubeconfig: Annotated[Path, typer.Option(metavar="FILE", help="Its current context is the cluster.")],
    once: Annotated[
        bool, typer.Option("--once", help="Bring the cluster in line, and end: with 1 on trouble.")
    ] = False,
    name: Annotated[str, typer.Option(help="Marks what it makes. One for each network in a cluster.")] = "default",
    node_label: NodeLabel = None,
    image: Images = None,
    resource: Resources = None,
    unrestricted: Unrestricted = False,
    interval: Annotated[float, typer.Option(help="Seconds between two looks at the plans.")] = 2,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Keep a Kubernetes cluster in step with the plans."""
    from slicewright import logs
    from slicewright.settings import Settings
    from slicewright_producer.kubernetes.cluster import Cluster
    from slicewright_producer.kubernetes.loop import Controller

    choices = objects.Choices(
        node_label, pairs("--image", image), pairs("--resource", resource), None, not unrestricted
    )
    choices.check()
    if not 0.1 <= interval <= 3600:
        raise InputError(f"--interval: must be between 0.1 and 3600 seconds, got {interval:g}")
    if names.label_value(name) != name:
        raise InputError(f"--name: expected up to 63 letters, digits and inner dashes, got {name!r:.80}")
    settings = Settings.load()
    logs.configure(settings.model_copy(update={"log_format": "json"}) if as_json else settings, "kubernetes")
    with closing(Cluster(kubeconfig.expanduser())) as cluster, connect(url, token) as client:
        controller = Controller(client, cluster, choices, name)
        if not once:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            with suppress(KeyboardInterrupt):
                controller.run(interval)
            return
        changes = controller.step()
    troubles = [{"slice": slice_id, "cause": cause} for slice_id, cause in controller.troubles.items()]
    if as_json:
        print_json({"changes": changes, "troubles": troubles})
    else:
        print(f"Objects changed: {len(changes):,}. Slices in trouble: {len(troubles):,}.")
    raise typer.Exit(1 if troubles else 0)
