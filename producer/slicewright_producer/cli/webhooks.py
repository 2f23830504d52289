"""Commands for webhooks."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from slicewright.model.base import parse
from slicewright.model.errors import InputError
from slicewright.model.webhooks import Webhook, WebhookState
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

app = typer.Typer()
webhooks = typer.Typer(help="Send events to other systems.", epilog=example("webhooks list"), no_args_is_help=True)
app.add_typer(webhooks, name="webhooks")
Name = Annotated[str, typer.Argument(help="The webhook's name.")]
_SECRET = "SLICEWRIGHT_WEBHOOK_SECRET"


@webhooks.command("list", epilog=example("webhooks list"))
def list_webhooks(as_json: AsJson = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """List each webhook's cursor, lag and last error."""
    with connect(url, token) as client:
        found = client.webhooks()
    if as_json:
        print_json({"webhooks": [each.document() for each in found]})
    else:
        _print(found) if found else print("There are no webhooks.")


@webhooks.command(epilog=example("webhooks show billing"))
def show(name: Name, as_json: AsJson = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Show one webhook."""
    with connect(url, token) as client:
        state = client.webhook(name)
    print_json(state.document()) if as_json else _print([state])


@webhooks.command(
    "set", epilog=example("webhooks set billing https://oss.example.org/events --secret-file key --type 'slice.*'")
)
def set_webhook(
    name: Name,
    receiver: Annotated[str, typer.Argument(help="The URL to post events to.")],
    secret_file: Annotated[
        Path | None, typer.Option(help=f"Holds the whsec_ secret; - is standard input. Or set {_SECRET}.")
    ] = None,
    types: Annotated[
        list[str] | None, typer.Option("--type", help="An event type or a pattern; repeat it.  [default: all]")
    ] = None,
    after: Annotated[
        str | None, typer.Option(help="Move the cursor to this event; 0 replays all that is kept.")
    ] = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Make or replace a webhook. A new one starts now, and an old one keeps its cursor."""
    webhook = parse(Webhook, {"url": receiver, "secret": _secret(secret_file), "types": types or ["*"], "after": after})
    with connect(url, token) as client:
        state = client.put_webhook(name, webhook)
    if state.warning:
        note(f"warning: {state.warning}")
    print_json(state.document()) if as_json else _print([state])


@webhooks.command(epilog=example("webhooks remove billing"))
def remove(name: Name, as_json: AsJson = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Stop sending, and forget the secret and the cursor."""
    with connect(url, token) as client:
        client.remove_webhook(name)
    print_json({"removed": name}) if as_json else print(f"The webhook {name} is removed.")


def _secret(file: Path | None) -> str:
    """No option takes the secret itself, because other users can read a command line."""
    from slicewright.documents import decode

    if file is None:
        if not (secret := os.environ.get(_SECRET)):
            raise InputError(f"give the secret with --secret-file, or in {_SECRET}")
        return secret
    try:
        return decode(sys.stdin.buffer.read() if str(file) == "-" else file.read_bytes(), str(file))
    except OSError as error:  # The name is left out, in case it is the secret.
        raise InputError(f"--secret-file: cannot be read: {error.strerror}") from None


def _print(states: Sequence[WebhookState]) -> None:
    rows = [(s.name, s.url, " ".join(s.types), s.cursor, s.lag, round(s.lag_seconds), s.last_error) for s in states]
    print_table(("webhook", "url", "types", "cursor", "lag", "seconds", "last error"), rows)
