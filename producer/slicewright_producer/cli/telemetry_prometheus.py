"""The command that keeps copying background load from Prometheus."""

import json
import os
import re
import signal
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slicewright.model.errors import InputError, SlicewrightError
from slicewright.model.telemetry import TelemetryReceipt
from slicewright_producer.cli.common import DEFAULT_URL, AsJson, Token, Url, connect, example, note
from slicewright_producer.cli.telemetry_output import Wait, print_receipt, progress, require_use, summary

if TYPE_CHECKING:
    from slicewright.client import Client
    from slicewright_producer.feeds.poller import Poller

app = typer.Typer()

_PREFIX = "SLICEWRIGHT_PROMETHEUS_"
_SECONDS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_LONGEST = 366 * 86400
_LONGEST_PAUSE = 30  # Between attempts during an outage.


@app.command(
    epilog=example(
        "telemetry prometheus examples/mappings/node-exporter.yaml --prometheus http://127.0.0.1:9090",
        "telemetry prometheus mapping.yaml --once --user reader --password-file password.txt",
    )
)
def prometheus(
    mapping: Annotated[Path, typer.Argument(help="The queries, and the resources that their results measure.")],
    server: Annotated[
        str, typer.Option("--prometheus", envvar=f"{_PREFIX}URL", help="Where Prometheus listens.")
    ] = "http://127.0.0.1:9090",
    step: Annotated[str, typer.Option(help="Between two samples, and between two polls.")] = "1m",
    backfill: Annotated[str, typer.Option(help="History to fetch at the start.")] = "24h",
    delay: Annotated[str, typer.Option(help="How far to stay behind, while scrapes are still coming in.")] = "10s",
    once: Annotated[bool, typer.Option("--once", help="Fetch the history, and exit.")] = False,
    bearer_token_file: Annotated[Path | None, typer.Option(help=f"Or set {_PREFIX}TOKEN.")] = None,
    user: Annotated[str | None, typer.Option(envvar=f"{_PREFIX}USER", help="For basic authentication.")] = None,
    password_file: Annotated[Path | None, typer.Option(help=f"Or set {_PREFIX}PASSWORD.")] = None,
    ca_file: Annotated[Path | None, typer.Option(help="Certificates to trust for https.")] = None,
    wait: Wait = 30,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Poll PromQL queries until stopped, and catch up after an outage of either side."""
    from slicewright_producer.feeds.mapping import load_mapping
    from slicewright_producer.feeds.poller import Poller
    from slicewright_producer.feeds.prometheus import Prometheus, Secret
    from slicewright_producer.feeds.sender import Sender

    every, reach, lag = _duration("--step", step, 0.1), _duration("--backfill", backfill), _duration("--delay", delay)
    rules = load_mapping(mapping)
    bearer = Secret(os.environ.get(f"{_PREFIX}TOKEN"), bearer_token_file)
    password = Secret(os.environ.get(f"{_PREFIX}PASSWORD"), password_file)
    warn = lru_cache(maxsize=256)(lambda text: note(f"warning: {text}"))  # A lasting trouble is told once.
    with closing(Prometheus(server, bearer, user, password, ca_file)) as source, connect(url, token) as client:
        poller = Poller(source, rules, str(mapping), step=every, backfill=reach, warn=warn)
        if not once:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            with suppress(KeyboardInterrupt):
                _follow(poller, client, every, lag, as_json, warn)
            return
        sender = Sender(client)
        with progress("Fetching", 1) as bar:
            failures = poller.poll(sender, time.time() - lag, wait, bar.reach)
    print_receipt(sender.receipt(), as_json)
    if failures:
        raise SlicewrightError("\n".join(failures))
    require_use(sender.receipt(), mapping)


def _follow(
    poller: "Poller", client: "Client", step: float, delay: float, as_json: bool, warn: Callable[[str], None]
) -> None:
    from slicewright_producer.feeds.sender import Sender

    worked, failed, told = False, 0, set[str]()
    while True:
        sender = Sender(client)
        try:
            with progress("Fetching", 1) as bar:
                failures = poller.poll(sender, time.time() - delay, 0, bar.reach)
        except SlicewrightError as error:
            # Waiting cures neither a wrong query nor credentials that have never worked.
            if isinstance(error, InputError) or (not worked and error.code in ("unauthorized", "forbidden")):
                raise
            if not failed:
                note(f"warning: {error}; will keep trying")
            failed += 1
        else:
            if failed:
                note("note: caught up after the outage")
            worked, failed = True, 0
            for failure in failures:
                warn(failure)
        _print_poll(sender.receipt(), as_json, told)
        time.sleep(min(step, failed, _LONGEST_PAUSE) if failed else step - (time.time() - delay) % step)


def _print_poll(receipt: TelemetryReceipt, as_json: bool, told: set[str]) -> None:
    """One line for a poll that sent anything. Each kind of warning is spelled out once; the counts go on."""
    if receipt.accepted or receipt.warnings:
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        print(json.dumps({"time": now, **receipt.document()}) if as_json else f"{now} {summary(receipt)}", flush=True)
    for warning in receipt.warnings:
        if (kind := warning.partition(":")[0]) not in told:
            told.add(kind)
            note(f"warning: {warning}")


def _duration(option: str, text: str, least: float = 0) -> float:
    """In seconds, to the millisecond, which is as fine as Prometheus goes."""
    if not (found := re.fullmatch(r"(\d+(?:\.\d+)?) ?(ms|[smhd]?)", text.strip())):
        raise InputError(f"{option}: expected a duration such as 30s, 5m or 24h, got {text!r:.40}")
    if not least <= (seconds := round(float(found[1]) * _SECONDS[found[2]], 3)) <= _LONGEST:
        raise InputError(f"{option}: must lie between {least:g}s and 366d, got {text!r:.40}")
    return seconds
