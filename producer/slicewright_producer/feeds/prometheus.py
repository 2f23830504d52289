"""Asking a Prometheus server for ranges of samples. No error from here holds a credential."""

import base64
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import httpx

from slicewright.documents import read_text
from slicewright.model.errors import InputError, SlicewrightError, UnavailableError


class QueryError(SlicewrightError):
    """Prometheus understood the query, and could not evaluate it."""

    code = "query_failed"


class Result(NamedTuple):
    labels: dict[str, str]
    points: list[tuple[float, float]]


@dataclass(frozen=True)
class Secret:
    """A file is read for every request, so that its content can be rotated."""

    text: str | None = field(default=None, repr=False)
    file: Path | None = None

    def read(self) -> str:
        return (read_text(self.file) if self.file else self.text or "").strip()


class Prometheus:
    def __init__(self, url: str, token: Secret, user: str | None, password: Secret, ca_file: Path | None) -> None:
        try:
            given = httpx.URL(url if "://" in url else f"http://{url}")
            # A password with an unescaped slash would leave part of itself in the host or the path.
            if given.scheme not in ("http", "https") or not given.host or b"@" in given.raw_path or given.fragment:
                raise ValueError
        except (httpx.InvalidURL, ValueError):
            raise InputError("--prometheus: not a valid URL; expected one like http://127.0.0.1:9090") from None
        self._token, self._user = token, user or given.username
        self._password = password if password.read() else Secret(given.password)
        if token.read() and self._user:
            raise InputError("give Prometheus either a bearer token or a user, not both")
        if password.read() and not self._user:
            raise InputError("a password for Prometheus needs --user")
        base = given.copy_with(userinfo=b"", query=None, path=given.path.rstrip("/").removesuffix("/api/v1"))
        self.name = str(base)
        verify = _trusting(ca_file) if ca_file else base.scheme == "https"
        self._http = httpx.Client(base_url=base, verify=verify, timeout=httpx.Timeout(130, connect=5))
        self._parameters = dict(given.params)

    def close(self) -> None:
        self._http.close()

    def query_range(self, query: str, start: float, end: float, step: float) -> list[Result]:
        """Raises InputError for a query that is wrong, QueryError, or UnavailableError for whatever may pass."""
        parameters = self._parameters | {
            "query": query,
            "start": f"{start:.3f}",
            "end": f"{end:.3f}",
            "step": str(step),
        }
        credentials = self._credentials()
        headers = {"Authorization": credentials} if credentials else {}
        try:
            answer = self._http.get("/api/v1/query_range", params=parameters, headers=headers)
        except httpx.HTTPError as error:
            cause = self._scrubbed(str(error) or type(error).__name__)
            raise UnavailableError(f"cannot reach Prometheus at {self.name}: {cause}") from None
        if answer.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            how = "refused the credentials" if credentials else "needs credentials; pass --user or --bearer-token-file"
            raise UnavailableError(f"Prometheus at {self.name} {how}", code="unauthorized")
        try:
            reply = answer.json()
            if reply["status"] == "success":
                return [
                    Result(dict(series["metric"]), [(float(t), float(v)) for t, v in series.get("values") or ()])
                    for series in reply["data"]["result"] or ()
                ]
            cause = self._scrubbed(str(reply["error"]))
        except (ValueError, LookupError, TypeError, AttributeError):
            raise UnavailableError(f"{self.name} answered {answer.status_code}, not as Prometheus would") from None
        if answer.status_code == httpx.codes.BAD_REQUEST:
            raise InputError(cause)
        if answer.status_code == httpx.codes.UNPROCESSABLE_ENTITY or reply.get("errorType") == "timeout":
            raise QueryError(cause)
        raise UnavailableError(f"Prometheus at {self.name} failed: {cause}")

    def _credentials(self) -> str:
        try:
            token, password = self._token.read(), self._password.read()
        except InputError as error:  # Both were readable at the start, so the file is probably being replaced.
            raise UnavailableError(str(error)) from None
        if self._user:
            return "Basic " + base64.b64encode(f"{self._user}:{password}".encode(errors="surrogateescape")).decode()
        if not (token.isascii() and token.isprintable()):
            raise UnavailableError("the bearer token for Prometheus holds characters that a token cannot have")
        return token and f"Bearer {token}"

    def _scrubbed(self, text: str) -> str:
        """A proxy may quote the request back."""
        secrets = (self._credentials().partition(" ")[2], self._password.read(), *self._parameters.values())
        for secret in filter(None, secrets):
            text = text.replace(secret, "***")
        return text[:500]


def _trusting(ca_file: Path) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file}: cannot be read as PEM certificates: {error.strerror}") from None
