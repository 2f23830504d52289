"""Asking a Prometheus server for ranges of samples. No error from here holds a credential."""

import json
import re
import ssl
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from slicewright.formats.series.completeness import annotations, unexcused
from slicewright.model.errors import InputError, SlicewrightError, UnavailableError
from slicewright_producer.feeds.credentials import PrometheusAuth, Secret, scrubbed

_TIMEOUT = httpx.Timeout(130, connect=5)  # Prometheus gives up after two minutes, and says why.
_MOST_BYTES = 12 << 20  # Of a reply for several steps. Pages grow long over an empty past, and may then meet data.
_OWN_PARAMETERS = ("query", "start", "end", "step")
_RANGE_STATUSES = (408, 413, 422, 500, 502, 504, 524)  # From a proxy or a query frontend, these may come without JSON.
_TOO_MUCH = re.compile(r"timed? ?out|deadline exceeded|too many (points|samples)|cannot select more than", re.I)


class QueryError(SlicewrightError):
    """No whole answer came for this range. A shorter one may get it, or the same one later."""

    code = "query_failed"


class QueryResult(NamedTuple):
    labels: dict[str, str]
    points: list[tuple[float, float]]


class Reply(NamedTuple):
    results: list[QueryResult]
    remarks: list[str]  # Annotations that do not put the results in doubt.


class Prometheus:
    def __init__(
        self,
        url: str,
        credentials: PrometheusAuth,
        ca_file: Path | None = None,
        harmless: Sequence[re.Pattern[str]] = (),
    ) -> None:
        """A reply is used despite the warnings that `harmless` finds."""
        try:
            given = httpx.URL(url if "://" in url else f"http://{url}")
            # A password with an unescaped slash would leave part of itself in the host or the path.
            if given.scheme not in ("http", "https") or not given.host or b"@" in given.raw_path or given.fragment:
                raise ValueError
        except (httpx.InvalidURL, ValueError):
            raise InputError("--prometheus: not a valid URL; expected one like http://127.0.0.1:9090") from None
        password = credentials.password if credentials.password.read() else Secret(given.password)
        self._credentials = replace(credentials, user=credentials.user or given.username, password=password)
        self._credentials.read()  # A fault in them is told at once.
        base = given.copy_with(userinfo=b"", query=None, path=given.path.rstrip("/").removesuffix("/api/v1"))
        self.name, self._harmless = str(base), harmless
        verify = _trusting(ca_file) if ca_file else base.scheme == "https"
        self._http = httpx.Client(base_url=base, verify=verify, timeout=_TIMEOUT)
        self._parameters = [pair for pair in given.params.multi_items() if pair[0] not in _OWN_PARAMETERS]

    def close(self) -> None:
        self._http.close()

    def query_range(self, query: str, start: float, end: float, step: float) -> Reply:
        """Raises InputError for a request that is refused, QueryError, or UnavailableError if no range would do."""
        try:
            headers, secrets = self._credentials.read()
        except InputError as error:  # They were readable at the start, so a file is probably being replaced.
            raise UnavailableError(str(error)) from None
        secrets += [value for _, value in self._parameters]
        own = zip(_OWN_PARAMETERS, (query, f"{start:.3f}", f"{end:.3f}", str(step)), strict=True)
        try:
            status, body = self._get(httpx.QueryParams([*self._parameters, *own]), headers, bounded=end > start)
        except httpx.HTTPError as error:
            cause = scrubbed(str(error) or type(error).__name__, secrets)
            if isinstance(error, httpx.ReadTimeout | httpx.ReadError | httpx.RemoteProtocolError):
                raise QueryError(f"no whole answer from {self.name}: {cause}") from None
            raise UnavailableError(f"cannot reach Prometheus at {self.name}: {cause}") from None
        if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            ways = "--user, --bearer-token-file, or --header for a tenant's X-Scope-OrgID"
            how = "refused the credentials" if headers else f"needs credentials; pass {ways}"
            raise UnavailableError(f"Prometheus at {self.name} {how}", code="unauthorized")
        try:
            reply = json.loads(body)
            if reply["status"] == "success":
                return self._whole(reply, start - step / 2, end + step / 2, secrets)
            cause, native = scrubbed(str(reply["error"]), secrets), True
        except (ValueError, LookupError, TypeError, AttributeError):
            text = "" if body.lstrip().startswith((b"<", b"{")) else body[:10_000].decode(errors="replace").strip()
            cause, native = f"{self.name} answered {status}, not as Prometheus would", False
            cause += f": {scrubbed(text, secrets)}" if text else ""
        if status == httpx.codes.TOO_MANY_REQUESTS:
            raise UnavailableError(f"Prometheus at {self.name} is busy: {cause}", code="busy")
        if status == httpx.codes.BAD_REQUEST and not _TOO_MUCH.search(cause):
            raise InputError(cause)
        if native or status in _RANGE_STATUSES or _TOO_MUCH.search(cause):
            raise QueryError(cause)
        raise UnavailableError(cause)

    def _get(self, parameters: httpx.QueryParams, headers: list[tuple[str, str]], bounded: bool) -> tuple[int, bytes]:
        body = bytearray()
        with self._http.stream("GET", "/api/v1/query_range", params=parameters, headers=headers) as answer:
            for chunk in answer.iter_bytes():
                body += chunk
                if bounded and len(body) > _MOST_BYTES:
                    raise QueryError(f"the reply is longer than {_MOST_BYTES:,} bytes")
        return answer.status_code, bytes(body)

    def _whole(self, reply: dict[str, Any], after: float, before: float, secrets: list[str]) -> Reply:
        doubts, advice = annotations(reply)
        if missing := unexcused(doubts, self._harmless):
            raise QueryError(f"the reply may be incomplete: {scrubbed('; '.join(missing), secrets)}")
        results = []
        for series in reply["data"]["result"] or ():
            # A caching server may widen the range, to steps whose scrapes are not all in yet.
            points = [(at, float(v)) for t, v in series.get("values") or () if after < (at := float(t)) < before]
            results.append(QueryResult(dict(series["metric"]), points))
        return Reply(results, [scrubbed(text, secrets) for text in doubts + advice])


def _trusting(ca_file: Path) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file}: cannot be read as PEM certificates: {error.strerror}") from None
