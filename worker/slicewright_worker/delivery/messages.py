"""What a receiver is sent for an event. Another kind of subscription is another `Messages`."""

import base64
import hashlib
import hmac
import json
import time
from fnmatch import fnmatchcase
from typing import Protocol

from slicewright.model.webhooks import signing_key
from slicewright.settings import Settings
from slicewright.store.events import Entry
from slicewright.store.webhooks import Credentials, Subscription
from slicewright_worker.delivery.sender import Message

MISSED = "events.missed"


class Messages(Protocol):
    def of(self, entry: Entry) -> Message | None:
        """Asked before every attempt. None passes the event over."""


def messages_for(subscription: Subscription, settings: Settings) -> Messages | None:
    """None if nothing can be sent."""
    if not subscription.credentials:
        return None
    return SignedCloudEvents(subscription.credentials, subscription.definition.types, settings.namespace)


class SignedCloudEvents:
    """CloudEvents 1.0 in structured JSON, signed as Standard Webhooks says."""

    def __init__(self, credentials: Credentials, types: tuple[str, ...], namespace: str) -> None:
        self._url, self._key = credentials.url, signing_key(credentials.secret)
        self._types, self._source = (MISSED, *types), f"/slicewright/{namespace}"

    def of(self, entry: Entry) -> Message | None:
        if not any(fnmatchcase(entry.type, pattern) for pattern in self._types):
            return None
        event = json.loads(entry.data)
        # Numbers come again in another namespace or after a restore, and a receiver drops an id that it has seen.
        content = event["message"] if entry.type == MISSED else entry.data  # A notice has a new time at each attempt.
        identity = f"{entry.number}-{hashlib.sha256(f'{self._source} {content}'.encode()).hexdigest()[:16]}"
        envelope = {"specversion": "1.0", "id": identity, "source": self._source, "type": entry.type}
        envelope |= {"subject": event["slice"]} if "slice" in event else {}
        envelope |= {"time": event["time"], "datacontenttype": "application/json", "data": event}
        body, now = json.dumps(envelope, separators=(",", ":")).encode(), str(int(time.time()))
        signature = hmac.digest(self._key, f"{identity}.{now}.".encode() + body, "sha256")
        headers = {
            "Content-Type": "application/cloudevents+json; charset=utf-8",
            "webhook-id": identity,
            "webhook-timestamp": now,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        return Message(self._url, headers, body)
