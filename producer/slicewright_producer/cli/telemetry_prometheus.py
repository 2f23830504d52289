"""The command that keeps copying background load from Prometheus."""

import json
import os
import re
import signal
import time
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slicewright.formats.units import SECONDS
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS, utc_text
from slicewright.model.errors import InputError, SlicewrightError
from slicewright.model.telemetry import TelemetryReceipt
from slicewright_producer.cli.common import DEFAULT_URL, AsJson, Token, Url, connect, example, note
from slicewright_producer.cli.telemetry_output import AcceptWarning, Wait, print_receipt, progress, require_use, summary

if TYPE_CHECKING:
    from slicewright.client import Client
    from slicewright_producer.feeds.poller import Poller
    from slicewright_producer.feeds.sender import SampleSender

app = typer.Typer()

_PREFIX = "SLICEWRIGHT_PROMETHEUS_"
_LONGEST = 366 * DAY_SECONDS
_LONGEST_PAUSE = 30  # Between attempts during an outage.
_RETRY_PAUSE = 1
_REMINDER_SECONDS = HOUR_SECONDS  # Between two warnings about steps that stay held back.


@app.command(
    epilog=example(
        "telemetry prometheus examples/mappings/node-exporter.yaml --prometheus http://127.0.0.1:9090",
        "telemetry prometheus mapping.yaml --once --user reader --password-file password.txt",
        "telemetry prometheus mapping.yaml --prometheus http://mimir:8080/prometheus --header 'X-Scope-OrgID: edge'",
    )
)
def prometheus(
    mapping: Annotated[Path, typer.Argument(help="The queries, and the resources that their results measure.")],
    server: Annotated[
        str,
        typer.Option(
            "--prometheus", envvar=f"{_PREFIX}URL", help="Where Prometheus listens. Its query parameters are sent too."
        ),
    ] = "http://127.0.0.1:9090",
    step: Annotated[str, typer.Option(help="Between two samples, and between two polls.")] = "1m",
    backfill: Annotated[str, typer.Option(help="History to fetch at the start.")] = "4w",
    delay: Annotated[str, typer.Option(help="How far to stay behind, while scrapes are still coming in.")] = "10s",
    once: Annotated[bool, typer.Option("--once", help="Fetch the history, and exit.")] = False,
    retry_for: Annotated[str, typer.Option(help="With --once: how long to ask again without getting further.")] = "20s",
    accepted: AcceptWarning = None,
    header: Annotated[list[str] | None, typer.Option(help="'Name: value', sent to Prometheus. Repeatable.")] = None,
    header_file: Annotated[
        Path | None, typer.Option(help="Headers, one to a line, for values that are secret.")
    ] = None,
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
    from slicewright.formats.series.completeness import harmless_warnings
    from slicewright.formats.series.mapping import load_mapping
    from slicewright_producer.feeds.credentials import PrometheusAuth, Secret
    from slicewright_producer.feeds.poller import Poller
    from slicewright_producer.feeds.prometheus import Prometheus
    from slicewright_producer.feeds.sender import SampleSender

    every, reach, lag = _duration("--step", step, 0.1), _duration("--backfill", backfill), _duration("--delay", delay)
    patience, rules = _duration("--retry-for", retry_for), load_mapping(mapping)
    bearer = Secret(os.environ.get(f"{_PREFIX}TOKEN"), bearer_token_file)
    password = Secret(os.environ.get(f"{_PREFIX}PASSWORD"), password_file)
    credentials = PrometheusAuth(bearer, user, password, header or (), header_file)
    harmless = harmless_warnings(accepted or ())
    warn = lru_cache(maxsize=256)(lambda text: note(f"warning: {text}"))  # A lasting trouble is told once.
    with closing(Prometheus(server, credentials, ca_file, harmless)) as source, connect(url, token) as client:
        poller = Poller(source, rules, str(mapping), step=every, backfill=reach, warn=warn, live_first=not once)
        if not once:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            with suppress(KeyboardInterrupt):
                _follow(poller, client, every, lag, as_json)
            return
        sender = SampleSender(client)
        held = _fetch(poller, sender, time.time() - lag, wait, patience)
    print_receipt(sender.receipt(), as_json)
    if held:
        raise SlicewrightError("\n".join(f"{where}: {what}" for where, what in held.items()))
    require_use(sender.receipt(), mapping)


def _fetch(poller: "Poller", sender: "SampleSender", until: float, wait: float, patience: float) -> dict[str, str]:
    """Poll until nothing is held back, or nothing has come for `patience` seconds. Returns what is still held."""
    held: dict[str, str] = {}
    reached, deadline = None, 0.0
    with progress("Fetching", 1) as bar:
        while True:
            busy = None
            try:
                held = _told(held, poller.poll(sender, until, wait, bar.reach))
            except SlicewrightError as error:
                if error.code != "busy":
                    raise
                busy = error
            if (state := (poller.held_steps(), sender.receipt().accepted)) != reached:
                reached, deadline = state, time.monotonic() + patience
            elif busy and time.monotonic() >= deadline:
                raise busy
            if not busy and (not held or time.monotonic() >= deadline):
                return held
            time.sleep(min(patience, _RETRY_PAUSE))


def _told(before: dict[str, str], held: dict[str, str]) -> dict[str, str]:
    """Say which queries have begun, or ceased, to have steps held back."""
    for where, what in held.items():
        if where not in before:
            note(f"warning: {where}: {what}; will ask again")
    for where in before:
        if where not in held:
            note(f"note: {where}: no step is held back any more")
    return held


def _follow(poller: "Poller", client: "Client", step: float, delay: float, as_json: bool) -> None:
    from slicewright_producer.feeds.sender import SampleSender

    worked, failed, behind, told = False, 0, False, set[str]()
    sender, held = SampleSender(client), dict[str, str]()
    remind_at = time.monotonic() + _REMINDER_SECONDS
    while True:
        sender = SampleSender(client, sender.size)
        if time.monotonic() > remind_at:
            held, remind_at = {}, time.monotonic() + _REMINDER_SECONDS
        try:
            with progress("Fetching", 1) as bar:
                held = _told(held, poller.poll(sender, time.time() - delay, 0, bar.reach))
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
            if behind != (behind := bool(owed := poller.postponed_steps())):
                note(f"note: {owed:,} earlier steps will follow between polls" if owed else "note: the history is in")
            worked, failed = True, 0
        _print_poll(sender.receipt(), as_json, told)
        time.sleep(min(step, failed, _LONGEST_PAUSE) if failed else step - (time.time() - delay) % step)


def _print_poll(receipt: TelemetryReceipt, as_json: bool, told: set[str]) -> None:
    """One line for a poll that sent anything. Each kind of warning is spelled out once; the counts go on."""
    if receipt.accepted or receipt.warnings:
        now = utc_text(datetime.now(UTC))
        print(json.dumps({"time": now, **receipt.document()}) if as_json else f"{now} {summary(receipt)}", flush=True)
    for warning in receipt.warnings:
        if (kind := warning.partition(":")[0]) not in told:
            told.add(kind)
            note(f"warning: {warning}")


def _duration(option: str, text: str, least: float = 0) -> float:
    """In seconds, to the millisecond, which is as fine as Prometheus goes."""
    if not (found := re.fullmatch(r"(\d+(?:\.\d+)?) ?(ms|[smhdw]?)", text.strip())):
        raise InputError(f"{option}: expected a duration such as 30s, 5m or 24h, got {text!r:.40}")
    if not least <= (seconds := round(float(found[1]) * float(SECONDS[found[2] or "s"]), 3)) <= _LONGEST:
        raise InputError(f"{option}: must lie between {least:g}s and 366d, got {text!r:.40}")
    return seconds
