"""Commands that run the service or a part of it."""

import os
import signal
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from slicewright_producer.cli.common import Token, connect, example, note

app = typer.Typer()

RedisUrl = Annotated[
    str | None,
    typer.Option(help="redis://, rediss://, unix:// or sentinel://. With a password, use SLICEWRIGHT_REDIS_URL."),
]
Namespace = Annotated[str | None, typer.Option(help="Keeps networks apart in one Redis.  [default: default]")]
Host = Annotated[str | None, typer.Option(help="Beyond loopback this needs tokens.  [default: 127.0.0.1]")]
Port = Annotated[int | None, typer.Option(help="0 picks a free one.  [default: 8000]")]
Workers = Annotated[int | None, typer.Option(help="Processes that decide.  [default: 2]")]
TokensFile = Annotated[Path | None, typer.Option(help="A list of {token, role, name, tenant}. Read when it changes.")]
TlsCert = Annotated[Path | None, typer.Option(help="Serve HTTPS with this certificate chain, in PEM form.")]
TlsKey = Annotated[Path | None, typer.Option(help="Its private key, unless the same file holds it.")]
Mapping = Annotated[Path | None, typer.Option(help="Maps Prometheus remote-write series to resources.")]
TopologyFile = Annotated[
    Path | None,
    typer.Option(envvar="SLICEWRIGHT_TOPOLOGY", help="The network. Applied at first start, and when the file changes."),
]


@app.command(epilog=example("demo", "demo --keep"))
def demo(
    keep: Annotated[bool, typer.Option("--keep", help="Stay up afterwards, with live traffic.")] = False,
    port: Annotated[int, typer.Option(help="0 picks a free one.")] = 0,
    url: Annotated[str | None, typer.Option(help="Drive this empty service instead of starting one.")] = None,
    token: Token = None,
) -> None:
    """Run the whole system on a small network, and show what it decides."""
    from slicewright import logs
    from slicewright.settings import Settings
    from slicewright_producer.demo import story, traffic
    from slicewright_producer.demo.region import region
    from slicewright_producer.stack import supervisor

    supervisor.stop_on_signals()
    with suppress(supervisor.StopRequested), ExitStack() as stack:
        if url is None:
            note("Starting an embedded Valkey server, the API and a Celery worker…")
            settings = Settings.model_construct(port=port, log_level="error")  # Deaf to SLICEWRIGHT_* variables.
            logs.configure(settings, "demo")
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="slicewright-demo-"))
            url, token = stack.enter_context(supervisor.running(settings, region(), Path(folder))), None
        client = stack.enter_context(connect(url, token))
        topology = story.prepare(client)
        if next(client.slices(), None) is None:
            story.tell(client, topology)
        if keep:
            print(f"\nLive traffic is running. The console is at {url}; press Ctrl-C to stop.", flush=True)
            traffic.run(client, topology)


@app.command(epilog=example("up --topology examples/fat-tree-18.json"))
def up(
    topology: TopologyFile = None,
    data_dir: Annotated[Path, typer.Option(envvar="SLICEWRIGHT_DATA_DIR", help="For the embedded server.")] = Path(
        "slicewright-data"
    ),
    port: Port = None,
    workers: Workers = None,
    redis_url: RedisUrl = None,
    host: Host = None,
    namespace: Namespace = None,
    tokens_file: TokensFile = None,
    telemetry_mapping: Mapping = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Run the API and workers in the foreground, on a durable embedded server unless given a URL."""
    from slicewright import logs
    from slicewright.documents import load_topology
    from slicewright.settings import Settings
    from slicewright_producer.stack import embedded, supervisor

    settings = Settings.load(
        port=port,
        workers=workers,
        redis_url=redis_url,
        host=host,
        namespace=namespace,
        tokens_file=tokens_file,
        telemetry_mapping=telemetry_mapping,
        tls_cert=tls_cert,
        tls_key=tls_key,
    )
    network = load_topology(topology) if topology else None
    logs.configure(settings, "up")
    supervisor.stop_on_signals()
    folder = None if "redis_url" in settings.model_fields_set else data_dir
    with suppress(supervisor.StopRequested), supervisor.running(settings, network, folder) as url:
        hint = f"{embedded.inbox_hint(folder, settings.namespace)}\n" if folder else ""
        # In one write, since a script may close the pipe after the first line.
        print(f"Slicewright is ready at {url}\n{hint}", end="", flush=True)
        while True:
            signal.pause()
    logs.log("up.stopped")


@app.command(epilog=example("api --redis-url redis://127.0.0.1:6379/0 --topology network.yaml"))
def api(
    port: Port = None,
    redis_url: RedisUrl = None,
    host: Host = None,
    namespace: Namespace = None,
    tokens_file: TokensFile = None,
    telemetry_mapping: Mapping = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    topology: TopologyFile = None,
) -> None:
    """Run the HTTP API and the console alone."""
    from slicewright.documents import load_topology
    from slicewright.settings import Settings
    from slicewright_producer.api.app import serve

    settings = Settings.load(
        port=port,
        redis_url=redis_url,
        host=host,
        namespace=namespace,
        tokens_file=tokens_file,
        telemetry_mapping=telemetry_mapping,
        tls_cert=tls_cert,
        tls_key=tls_key,
    )
    serve(settings, load_topology(topology) if topology else None)


@app.command(epilog=example("worker --redis-url redis://127.0.0.1:6379/0 --metrics-port 9101"))
def worker(
    metrics_port: Annotated[int | None, typer.Option(help="Serve /metrics here too.")] = None,
    redis_url: RedisUrl = None,
    workers: Workers = None,
    host: Host = None,
    namespace: Namespace = None,
    tokens_file: TokensFile = None,
) -> None:
    """Run a Celery worker alone. Any number may share one Redis."""
    from slicewright.settings import Settings
    from slicewright_producer.stack.supervisor import WORKER, environment

    settings = Settings.load(
        metrics_port=metrics_port,
        redis_url=redis_url,
        workers=workers,
        host=host,
        namespace=namespace,
        tokens_file=tokens_file,
    )
    os.execve(WORKER[0], WORKER, environment(settings))  # The producer never imports the worker.
