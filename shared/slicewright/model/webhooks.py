"""Where the operator wants events sent, and how far each receiver has got."""

import base64
import re
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field

from slicewright.model.base import Input, Output, nearest
from slicewright.model.events import EVENT_TYPES

WEBHOOK_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,99}")
MOST_WEBHOOKS = 100
SECRET_PREFIX = "whsec_"
_MASK = "***"
_URL_LENGTH = 2000


def signing_key(secret: str) -> bytes:
    encoded = secret.removeprefix(SECRET_PREFIX).rstrip("=")
    return base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)


def masked(url: str) -> str:
    """`url` without its user, password and query, where receivers keep their tokens."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return _MASK
    _, at, host = parts.netloc.rpartition("@")
    return parts._replace(netloc=f"{_MASK}@{host}" if at else host, query=parts.query and _MASK, fragment="").geturl()


# No message below repeats the value, which may be or hold a secret.
def _secret(value: object) -> str:
    secret = value.strip() if isinstance(value, str) else ""
    try:
        if secret.startswith(SECRET_PREFIX) and 16 <= len(signing_key(secret)) <= 256:
            return secret
    except ValueError:
        pass
    raise ValueError(
        "must be whsec_ and 16 to 256 bytes in base64; make one with: echo whsec_$(openssl rand -base64 32)"
    )


def web_url(value: object) -> str:
    url = value.strip() if isinstance(value, str) else ""
    if len(url) > _URL_LENGTH or not url.isprintable() or " " in url or "#" in url:
        raise ValueError(f"must have at most {_URL_LENGTH} characters, and no space or #; write those as %20 and %23")
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna") and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("expected an http or https URL with a host, such as https://oss.example.org/events")
    if "@" in parts.path and ":" in parts.netloc and "@" not in parts.netloc:  # An unescaped slash in a password.
        raise ValueError("write a / in the password as %2F, or an @ in the path as %40")
    if _MASK in (parts.username, parts.query):
        raise ValueError(f"{_MASK} stands for credentials that are not shown; give the whole URL")
    return url


def _pattern(value: object) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[a-z0-9_.*]{1,100}", value) and {".", "*"} & set(value)):
        raise ValueError("expected an event type such as slice.accepted, or a pattern such as slice.*")
    if not any(fnmatchcase(known, value) for known in EVENT_TYPES):  # Or it would look healthy, and deliver nothing.
        raise ValueError(f"matches no type of event{nearest(value, EVENT_TYPES)}")
    return value


def _event_id(value: object) -> str:
    if not (type(value) in (str, int) and re.fullmatch(r"[0-9]{1,15}(-0)?", str(value))):
        raise ValueError("expected an event's id such as 12-0, or 0 for all that is kept")
    return str(value)


class Webhook(Input):
    model_config = {"hide_input_in_errors": True}

    url: Annotated[str, BeforeValidator(web_url)] = Field(repr=False)
    secret: Annotated[str, BeforeValidator(_secret)] = Field(repr=False, description="whsec_ and a key in base64")
    types: tuple[Annotated[str, BeforeValidator(_pattern)], ...] = Field(default=("*",), min_length=1, max_length=100)
    after: Annotated[str, BeforeValidator(_event_id)] | None = Field(
        default=None, description="Moves the cursor. Without it a new webhook starts now, and an old one carries on"
    )


class WebhookState(Output):
    name: str
    url: str = Field(description="With *** for its user, password and query")
    types: tuple[str, ...]
    cursor: str = Field(description="The last event that was delivered or passed over")
    lag: int = Field(description="Events after the cursor, of any type")
    lag_seconds: float = Field(description="How long the oldest of them has waited")
    delivered: int
    failed: int = Field(description="Attempts that failed")
    failures: int = Field(description="Of those, the ones since the last delivery")
    last_delivery: datetime | None = None
    last_error: str | None = Field(default=None, description="Absent once a delivery has succeeded")
    warning: str | None = Field(default=None, description="Only in the answer to setting it")


class WebhookList(Output):
    webhooks: tuple[WebhookState, ...]
