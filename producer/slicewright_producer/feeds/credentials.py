"""The headers of a request to Prometheus. Any of their values may be a secret, so no error from here holds one."""

import base64
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from slicewright.documents import read_text
from slicewright.model.errors import InputError

_HEADER = re.compile(r"\s*([\w!#$%&'*+.^`|~-]+)[ \t]*[:=][ \t]*([!-~][ -~]*?)\s*", re.ASCII)
_FRAMING = ("content-length", "transfer-encoding")
_SHORT = 8  # A secret shorter than this is hidden only as a whole word, or a tenant `1` would garble every number.


@dataclass(frozen=True)
class Secret:
    """A file is read for every request, so that its content can be rotated."""

    text: str | None = field(default=None, repr=False)
    file: Path | None = None

    def read(self) -> str:
        return (read_text(self.file) if self.file else self.text or "").strip()


@dataclass(frozen=True, repr=False)
class PrometheusAuth:
    token: Secret = field(default_factory=Secret)
    user: str | None = None
    password: Secret = field(default_factory=Secret)
    headers: Sequence[str] = ()
    header_file: Path | None = None

    def read(self) -> tuple[list[tuple[str, str]], list[str]]:
        """The headers to send, and the texts to keep out of messages."""
        headers = [_header(text, f"--header number {number}") for number, text in enumerate(self.headers, 1)]
        lines = read_text(self.header_file).splitlines() if self.header_file else []
        for number, line in enumerate(lines, 1):
            if line.strip() and not line.lstrip().startswith("#"):
                headers.append(_header(line, f"{self.header_file}: line {number}"))
        token, password = self.token.read(), self.password.read()
        if token and self.user:
            raise InputError("give Prometheus either a bearer token or a user, not both")
        if password and not self.user:
            raise InputError("a password for Prometheus needs --user")
        if (token or self.user) and any(name.lower() == "authorization" for name, _ in headers):
            raise InputError("give Prometheus either an Authorization header, or a bearer token or a user, not both")
        if not (token.isascii() and token.isprintable()):
            raise InputError("the bearer token for Prometheus holds characters that a token cannot have")
        if self.user:
            pair = f"{self.user}:{password}".encode(errors="surrogateescape")
            headers.append(("Authorization", f"Basic {base64.b64encode(pair).decode()}"))
        elif token:
            headers.append(("Authorization", f"Bearer {token}"))
        # Without its scheme too, which is how a server quotes a token.
        return headers, [password, *(part for _, value in headers for part in (value, value.partition(" ")[2]))]


def scrubbed(text: str, secrets: Iterable[str]) -> str:
    """Text from a server, on one line. A proxy may quote the request back."""
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = re.sub(re.escape(secret) if len(secret) >= _SHORT else rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
    return "".join(letter if letter.isprintable() else " " for letter in text[:500])


def _header(text: str, where: str) -> tuple[str, str]:
    if not (found := _HEADER.fullmatch(text)):
        raise InputError(f"{where}: expected 'Name: value', in printable ASCII")
    if found[1].lower() in _FRAMING:
        raise InputError(f"{where}: {found[1]} cannot be set")
    return found[1], found[2]
