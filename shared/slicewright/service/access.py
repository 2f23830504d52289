"""Internal. Bearer tokens, their roles, and the rule that an open service stays on loopback."""

import hashlib
import ipaddress
import logging
import re
import threading
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from slicewright.documents import read_document
from slicewright.logs import log
from slicewright.model.base import normal_name
from slicewright.model.errors import FieldError, InputError, SlicewrightError
from slicewright.model.events import INBOX, Actor
from slicewright.model.tenants import TENANT_NAME
from slicewright.settings import Settings

Role = Literal["read", "telemetry", "agent", "tenant", "admin"]
_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{16,512}")
_RELOAD_SECONDS = 1.0
_NAME_LENGTH = 100


class Caller(NamedTuple):
    role: Role
    tenant: str | None = None  # Set for the tenant role alone.
    node: str | None = None  # The only one that an agent may speak for, if its token names one.
    name: str | None = None

    @property
    def actor(self) -> Actor:
        return Actor(name=self.name or self.role, role=self.role)


Tokens = dict[bytes, Caller]  # By digest, so that the time a look-up takes says nothing about a token.


class Access:
    def __init__(self, settings: Settings) -> None:
        path = settings.tokens_file
        self._file = path if path and path.is_file() else None  # A pipe can be read only once.
        self._stamp = _stamp(path) if path else None
        self._looked, self._reloading = time.monotonic(), threading.Lock()
        self._inline = _inline(settings.tokens.get_secret_value()) if settings.tokens else {}
        self._tokens = (load_tokens(path) if path else {}) | self._inline
        self.open = not self._tokens  # Fixed at start, so emptying the file later cannot turn off authentication.
        if self.open and not is_loopback(settings.host):
            raise InputError(
                f"refusing to listen on {settings.host} without tokens; "
                "pass --tokens-file or set SLICEWRIGHT_TOKENS, or listen on 127.0.0.1"
            )
        self._hosts = {host.strip().lower() for host in settings.allowed_hosts.split(",") if host.strip()}

    def caller(self, authorization: str | None, *roles: Role) -> Caller:
        """Who sent this Authorization header. Raises unless they are an admin or have one of `roles`."""
        if self.open:
            return Caller("admin")
        caller = self._current().get(_presented(authorization))
        if caller is None:
            message = "this needs a valid bearer token; pass --token or set SLICEWRIGHT_TOKEN"
            raise SlicewrightError(message, code="unauthorized", status=401)
        if caller.role not in (*roles, "admin"):
            article = "an" if caller.role == "agent" else "a"
            raise SlicewrightError(f"{article} {caller.role} token may not do this", code="forbidden", status=403)
        return caller

    def still(self, authorization: str | None, caller: Caller) -> Callable[[], bool]:
        """A cheap test of whether this header still stands for `caller`, to end an event stream on revocation."""
        digest = _presented(authorization)
        return lambda: self.open or self._current().get(digest) == caller

    def _current(self) -> Tokens:
        if self._file and time.monotonic() - self._looked >= _RELOAD_SECONDS:
            with self._reloading:
                self._reload(self._file)
                self._looked = time.monotonic()
        return self._tokens

    def _reload(self, path: Path) -> None:
        if (stamp := _stamp(path)) == self._stamp:
            return
        self._stamp = stamp
        try:
            self._tokens = load_tokens(path) | self._inline
        except (InputError, OSError) as error:
            log("tokens.reload_failed", logging.ERROR, cause=f"{error}; the earlier tokens stay in force")
        else:
            log("tokens.reloaded", tokens=len(self._tokens))

    def check_site(self, host: str, origin: str | None) -> None:
        """Without tokens, stop a web page that reaches loopback from a browser, or by rebinding its own name to it."""
        if not self.open:
            return
        name = re.sub(r":\d+$", "", host.lower()).strip("[]")
        if not is_loopback(name) and name not in self._hosts:
            message = "the Host header is not a loopback name; list it in SLICEWRIGHT_ALLOWED_HOSTS, or use tokens"
            raise SlicewrightError(message, code="foreign_host", status=403)
        if origin is not None and origin.lower().partition("://")[2] != host.lower():
            raise SlicewrightError("requests from other web origins are refused", code="foreign_origin", status=403)


@lru_cache(maxsize=16)
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def load_tokens(path: str | Path) -> Tokens:
    """A list of `{token, role, name, tenant, node}`. No message repeats anything from the file."""
    try:
        document = read_document(path)
    except InputError as error:
        if not Path(path).is_file():
            raise
        line = re.search(r"line \d+", str(error))
        raise InputError(
            f"{path}: {line[0] + ': ' if line else ''}not a valid list of tokens in YAML or JSON, saved as Unicode"
        ) from None
    if isinstance(document, dict):
        document = document.get("tokens", [document])
    if not isinstance(document, list) or not document:
        raise InputError(f"{path}: expected a list of entries with token, role and, for a tenant, tenant")
    return _checked(document, str(path))


def _inline(text: str) -> Tokens:
    """`admin:TOKEN,tenant:NAME:TOKEN,agent:NODE:TOKEN`"""
    entries = [item.strip().split(":") for item in text.split(",") if item.strip()]
    named = [{"role": e[0], "token": e[-1], **_holder(e[0], e[1:-1])} for e in entries]
    return _checked(named or [None], "SLICEWRIGHT_TOKENS")


def _holder(role: str, parts: list[str]) -> dict[str, str | None]:
    if role == "agent":
        return {"node": ":".join(parts)} if parts else {}
    return {"tenant": ":".join(parts) or None}


def _checked(entries: Sequence[Any], source: str) -> Tokens:
    tokens: Tokens = {}
    for index, entry in enumerate(entries):
        if fault := _fault(entry, tokens):
            raise InputError.at(source, [FieldError(f"[{index}]{fault[0]}", fault[1])])
        tenant = None if entry.get("tenant") is None else str(entry["tenant"])
        node, name = (None if entry.get(field) is None else normal_name(entry[field]) for field in ("node", "name"))
        tokens[_digest(str(entry["token"]))] = Caller(entry["role"], tenant, node, name)
    return tokens


def _fault(entry: Any, earlier: Tokens) -> tuple[str, str] | None:
    if not isinstance(entry, dict) or entry.keys() - {"token", "role", "name", "tenant", "node"}:
        return "", "the only fields are token, role, name, tenant and node"
    if entry.get("role") not in get_args(Role):
        return ".role", f"must be one of {', '.join(get_args(Role))}"
    if not _TOKEN.fullmatch(token := str(entry.get("token", ""))):
        return ".token", "must be at least 16 letters, digits or ._~+/=- characters"
    if _digest(token) in earlier:
        return ".token", "is used twice"
    if (entry["role"] == "tenant") != (entry.get("tenant") is not None):
        return ".tenant", "is required for the tenant role, and only for it"
    if entry.get("tenant") is not None and not TENANT_NAME.fullmatch(str(entry["tenant"])):
        return ".tenant", "must be letters, digits or ._@- characters"
    if "node" in entry and entry["role"] != "agent":
        return ".node", "is only for the agent role"
    # An empty field must not quietly give a token every node.
    if "node" in entry and not (isinstance(entry["node"], str | int) and normal_name(entry["node"])):
        return ".node", "must be a node's id"
    return _name_fault(entry)


def _name_fault(entry: dict[str, Any]) -> tuple[str, str] | None:
    if (written := entry.get("name")) is None:
        return None
    name = str(written).strip()
    if type(written) not in (str, int) or not name.isprintable() or not 0 < len(name) <= _NAME_LENGTH:
        return ".name", f"must be text of up to {_NAME_LENGTH} characters"
    if name != entry["role"] and name in (*get_args(Role), INBOX.name):
        return ".name", "must not be inbox, or the name of another role"
    if str(entry["token"]) in name:
        return ".name", "must not hold the token, since events show it"
    return None


def _stamp(path: Path) -> tuple[int, ...] | None:
    """Differs once the file is edited, replaced, or given other permissions."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _presented(authorization: str | None) -> bytes:
    scheme, _, token = (authorization or "").strip().partition(" ")
    return _digest(token.strip()) if scheme.lower() == "bearer" else b""


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
