"""Subscriptions to events, their cursors, and the lease that lets one process deliver."""

import secrets
from datetime import datetime
from typing import Any, Literal, NamedTuple, cast

from pydantic import Field

from slicewright.model.base import Output
from slicewright.model.events import Event
from slicewright.model.webhooks import MOST_WEBHOOKS, Webhook, masked
from slicewright.store.database import Database, pairs
from slicewright.store.events import announcement

CREDENTIALS = "webhooks:credentials"
_SINK = "sink/"  # No webhook's name has a slash.
_SINKS, _SINKS_OF_A_TENANT = 300, 100
_PARTS = ("webhooks", CREDENTIALS, "webhooks:cursors", "webhooks:attempts")


class Sink(Output):
    """A tenant's callback. It is sent one CloudEvent, when its slice is confirmed."""

    slice: str
    type: str
    data: dict[str, Any]
    headers: dict[str, str] = {}
    until: datetime


class Definition(Output):
    """The part of a subscription that holds no secret."""

    revision: str
    url: str
    types: tuple[str, ...]
    sink: Sink | None = None


class WebhookCredentials(Output):
    url: str = Field(repr=False)
    secret: str = Field(repr=False)


class Attempts(Output):
    delivered: int = 0
    failed: int = 0
    failures: int = 0
    failing_since: datetime | None = None
    last_delivery: datetime | None = None
    last_error: str | None = None


class Subscription(NamedTuple):
    name: str
    definition: Definition
    credentials: WebhookCredentials | None  # None after the restore of an export that the API served.
    cursor: int
    attempts: Attempts


class WebhookStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, name: str, webhook: Webhook, event: Event | None = None) -> Literal["done", "too many", "ahead"]:
        definition = Definition(revision=secrets.token_hex(8), url=masked(webhook.url), types=webhook.types)
        credentials = WebhookCredentials(url=webhook.url, secret=webhook.secret)
        after = "" if webhook.after is None else int(webhook.after.partition("-")[0])
        arguments = name, definition.text(), credentials.text(), after, MOST_WEBHOOKS + len(self._sinks())
        outcome = self._database.run("webhook", *announcement(event), *arguments)
        return cast(Literal["done", "too many", "ahead"], outcome.decode())

    def put_sink(self, tenant: str | None, sink: Sink, credentials: WebhookCredentials) -> bool:
        """Subscribes a sink. Returns False if the tenant, or the service, has too many undelivered ones."""
        prefix = f"{_SINK}{tenant or ''}/"
        if sum(name.startswith(prefix) for name in self._sinks()) >= _SINKS_OF_A_TENANT:
            return False
        definition = Definition(revision=secrets.token_hex(8), url="", types=("slice.confirmed",), sink=sink)
        arguments = prefix + sink.slice, definition.text(), credentials.text(), "", MOST_WEBHOOKS + _SINKS
        return bool(self._database.run("webhook", *announcement(None), *arguments) == b"done")

    def _sinks(self) -> list[str]:
        names = map(bytes.decode, self._database.read(("HKEYS", "webhooks"))[0])
        return [name for name in names if name.startswith(_SINK)]

    def remove(self, name: str, event: Event | None = None) -> bool:
        return bool(self._database.run("webhook", *announcement(event), name, "", when_full=True) == b"done")

    def get(self, name: str) -> Subscription | None:
        parts = self._database.read(*(("HGET", part, name) for part in _PARTS))
        return _subscription(name, *parts) if parts[0] else None

    def all(self) -> list[Subscription]:
        parts = list(map(pairs, self._database.read(*(("HGETALL", part) for part in _PARTS))))
        return [_subscription(name, text, *(p.get(name) for p in parts[1:])) for name, text in sorted(parts[0].items())]

    def count(self) -> int:
        return int(self._database.read(("HLEN", "webhooks"))[0])


class DeliveryLease:
    """The lease that a process must hold to send events and move cursors. It works even while Redis is full."""

    def __init__(self, database: Database, seconds: float) -> None:
        self._database, self.seconds = database, seconds
        self._token = f"{max(1, round(seconds * 1000))}:{secrets.token_hex(8)}"

    def take(self) -> bool:
        """Takes or renews the lease. Returns False if another process holds it."""
        return bool(self._database.run("webhook_lease", self._token, 1, when_full=True))

    def give_up(self) -> None:
        self._database.run("webhook_lease", self._token, 0, when_full=True)

    def covers(self, subscription: Subscription) -> bool:
        """Whether this process holds the lease, and the subscription is unchanged since it was read."""
        holder, text = self._database.read(("GET", "live:delivery"), ("HGET", "webhooks", subscription.name))
        unchanged = text and Definition.model_validate_json(text) == subscription.definition
        return bool(unchanged and holder == self._token.encode())

    def save(self, subscription: Subscription) -> bool:
        """Stores the subscription's cursor and attempts. Returns False, and stores nothing, unless `covers` holds."""
        name, definition, _, cursor, attempts = subscription
        arguments = (name, definition.revision, self._token, cursor, attempts.text())
        return bool(self._database.run("webhook_progress", *arguments, when_full=True))


def _subscription(name: str, definition: bytes, *rest: bytes | None) -> Subscription:
    credentials, cursor, attempts = rest
    return Subscription(
        name,
        Definition.model_validate_json(definition),
        WebhookCredentials.model_validate_json(credentials) if credentials else None,
        int(cursor or 0),
        Attempts.model_validate_json(attempts or "{}"),
    )
