"""Creates, shows and removes webhooks. The workers deliver their events."""

import json
from collections.abc import Iterator
from datetime import datetime

from slicewright.logs import log
from slicewright.model.base import parse
from slicewright.model.clock import moment
from slicewright.model.differences import Change, differences, listed
from slicewright.model.errors import FieldError, InputError, NotFoundError, RateLimitedError
from slicewright.model.webhooks import (
    MOST_WEBHOOKS,
    WEBHOOK_NAME,
    Webhook,
    WebhookList,
    WebhookState,
    signing_key,
    web_url,
)
from slicewright.service.actors import caused
from slicewright.store.database import Database
from slicewright.store.events import EventLog
from slicewright.store.webhooks import Sink as Sink
from slicewright.store.webhooks import Subscription, WebhookCredentials, WebhookStore

_NO_SECRET = "it was restored from an export without secrets; set it again, and it carries on from its cursor"
_ADVISED_BYTES = 24
_SHORT_SECRET = (
    f"the secret has fewer than the {_ADVISED_BYTES} bytes that Standard Webhooks asks for; "
    "make a longer one with: echo whsec_$(openssl rand -base64 32)"
)


class WebhookService:
    def __init__(self, database: Database) -> None:
        self._database, self._store, self._events = database, WebhookStore(database), EventLog(database)

    def put(self, name: str, document: object) -> WebhookState:
        if not WEBHOOK_NAME.fullmatch(name):
            message = "must be up to 100 letters, digits or ._- characters, and start with a letter or digit"
            raise InputError.at("", [FieldError("name", message)])
        if not isinstance(document, dict):  # The usual message would quote it, secret and all.
            raise InputError("expected a mapping with the fields url and secret")
        webhook = parse(Webhook, document)
        changes = listed(_changes(self._store.get(name), webhook))
        event = caused(self._database, "webhook.changed", name=name, **changes) if changes["changes"] else None
        outcome = self._store.put(name, webhook, event)
        if outcome == "too many":
            raise InputError(f"there are {MOST_WEBHOOKS} webhooks already; remove one", code="limit_exceeded")
        if outcome == "ahead":
            raise InputError.at("", [FieldError("after", f"the newest event is {self._events.last()}-0")])
        short = len(signing_key(webhook.secret)) < _ADVISED_BYTES
        return self.get(name).model_copy(update={"warning": _SHORT_SECRET if short else None})

    def put_sink(self, tenant: str | None, url: str, token: str, sink: Sink) -> None:
        """Subscribes a tenant's callback URL. It is ignored, with no DNS lookup, unless `allowed_sinks` is set."""
        try:
            web_url(url)
        except ValueError:
            url = ""
        if not (url and self._database.settings.allowed_sinks):
            log("sink.ignored", slice=sink.slice, cause="no address is allowed" if url else "it is not an HTTP URL")
        elif not self._store.put_sink(tenant, sink, WebhookCredentials(url=url, secret=token)):
            raise RateLimitedError("too many sinks have not taken their notification yet", 60)

    def get(self, name: str) -> WebhookState:
        if not (subscription := self._store.get(name)):
            raise _unknown(name)
        return self._state(subscription, self._events.last(), moment(self._database.now()))

    def all(self) -> WebhookList:
        found, last, now = self._store.all(), self._events.last(), moment(self._database.now())
        return WebhookList(
            webhooks=tuple(
                self._state(subscription, last, now) for subscription in found if not subscription.definition.sink
            )
        )

    def remove(self, name: str) -> None:
        if not self._store.remove(name, caused(self._database, "webhook.removed", name=name)):
            raise _unknown(name)

    def _state(self, subscription: Subscription, last: int, now: datetime) -> WebhookState:
        name, definition, credentials, cursor, attempts = subscription
        since = now
        if cursor < last:
            since = attempts.failing_since or now  # The event that first failed may have been trimmed.
            for entry in self._events.after(cursor, 1).entries:
                since = min(since, datetime.fromisoformat(json.loads(entry.data)["time"]))
        return WebhookState(
            name=name,
            url=definition.url,
            types=definition.types,
            cursor=f"{cursor}-0",
            lag=max(0, last - cursor),
            lag_seconds=round(max(0, (now - since).total_seconds()), 3),
            last_error=attempts.last_error if credentials else _NO_SECRET,
            **attempts.model_dump(exclude={"last_error", "failing_since"}),
        )


def _changes(old: Subscription | None, new: Webhook) -> Iterator[Change]:
    """The URL and the secret are named without their values. Even a URL's path may be a secret."""
    before = {**dict(old.credentials or {}), "types": list(old.definition.types)} if old else {}
    for change in differences(before, new.document()):
        shown = change["field"] in ("types", "after")
        yield change if shown else {"change": change["change"], "field": change["field"]}


def _unknown(name: str) -> NotFoundError:
    return NotFoundError(f"there is no webhook {name!r:.120}")
