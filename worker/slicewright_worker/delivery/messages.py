"""Builds the HTTP message for an event. Each kind of subscription has its own implementation of `Messages`."""

import base64
import hashlib
import hmac
import json
import time
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Protocol

from slicewright.model.webhooks import signing_key
from slicewright.settings import Settings, networks
from slicewright.store.events import Entry
from slicewright.store.webhooks import Sink, Subscription, WebhookCredentials
from slicewright_worker.delivery.sender import NOT_ALLOWED, Message

MISSED = "events.missed"


class Messages(Protocol):
    def of(self, entry: Entry) -> Message | None:
        """Returns the message for an event, or None to skip the event. Called before every attempt."""


def messages_for(subscription: Subscription, settings: Settings) -> Messages | None:
    """Returns the subscription's message builder, or None if its URL and secret are missing."""
    if not subscription.credentials:
        return None
    if sink := subscription.definition.sink:
        return SinkNotice(subscription.credentials, sink, settings)
    return SignedCloudEvents(subscription.credentials, subscription.definition.types, settings.namespace)


def is_over(subscription: Subscription) -> bool:
    """Whether the subscription is a sink that is finished: delivered, expired, or failing permanently."""
    sink, attempts = subscription.definition.sink, subscription.attempts
    hopeless = attempts.last_error in (NOT_ALLOWED, "answered 410") or not subscription.credentials
    return bool(sink and (attempts.delivered or hopeless or sink.until <= datetime.now(UTC)))


class SinkNotice:
    """A plain CloudEvent with the tenant's bearer token, to an address that the operator allows."""

    def __init__(self, credentials: WebhookCredentials, sink: Sink, settings: Settings) -> None:
        self._credentials, self._sink, self._settings = credentials, sink, settings

    def of(self, entry: Entry) -> Message | None:
        sink, token = self._sink, self._credentials.secret
        if entry.type != "slice.confirmed" or (event := entry.head())["slice"] != sink.slice:
            return None
        envelope = {"specversion": "1.0", "id": sink.slice, "source": f"/slicewright/{self._settings.namespace}"}
        rest = {"type": sink.type, "time": event["time"], "datacontenttype": "application/json", "data": sink.data}
        headers = sink.headers | {"Content-Type": "application/cloudevents+json"}
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        body = json.dumps(envelope | rest).encode()
        return Message(self._credentials.url, headers, body, networks(self._settings.allowed_sinks))


class SignedCloudEvents:
    """CloudEvents 1.0 in structured JSON, with a Standard Webhooks signature."""

    def __init__(self, credentials: WebhookCredentials, types: tuple[str, ...], namespace: str) -> None:
        self._url, self._key = credentials.url, signing_key(credentials.secret)
        self._types, self._source = (MISSED, *types), f"/slicewright/{namespace}"

    def of(self, entry: Entry) -> Message | None:
        if not any(fnmatchcase(entry.type, pattern) for pattern in self._types):
            return None
        event = entry.head()
        # Receivers drop repeated ids, and event numbers recur in other namespaces or after a restore: so add a hash.
        content = event["message"] if entry.type == MISSED else entry.data  # A notice's time changes at each attempt.
        identity = f"{entry.number}-{hashlib.sha256(f'{self._source} {content}'.encode()).hexdigest()[:16]}"
        envelope = {"specversion": "1.0", "id": identity, "source": self._source, "type": entry.type}
        envelope |= {"subject": event["slice"]} if "slice" in event else {}
        envelope |= {"time": event["time"], "datacontenttype": "application/json"}
        opening = json.dumps(envelope, separators=(",", ":"))[:-1]
        body, now = f'{opening},"data":{entry.data}}}'.encode(), str(int(time.time()))
        signature = hmac.digest(self._key, f"{identity}.{now}.".encode() + body, "sha256")
        headers = {
            "Content-Type": "application/cloudevents+json; charset=utf-8",
            "webhook-id": identity,
            "webhook-timestamp": now,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        return Message(self._url, headers, body)
