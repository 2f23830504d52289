"""Internal. The client's HTTP connection, which turns error replies into exceptions."""

import json
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx

from slicewright.model.base import Output
from slicewright.model.errors import InputError, SlicewrightError, UnavailableError
from slicewright.model.replies import JobState, Problem

Document = Mapping[str, Any]
LONGEST_WAIT = 60.0  # Seconds that one HTTP request may wait. A longer wait takes several requests.


class ServiceError(SlicewrightError):
    """The service answered with an error. `problem` is the reply; for a refused resize it holds the `reason`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.detail, code=problem.code, status=problem.status)
        self.problem = problem


class Connection:
    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | None = None,
        timeout: float = 30,
        ca: str | Path | ssl.SSLContext | None = None,
    ) -> None:
        """`ca` is a PEM file of the authorities to trust instead of the public ones, or a whole TLS context."""
        if token and not (token.isascii() and token.strip().isprintable()):
            raise InputError("the token holds characters that a token cannot have")
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            raise InputError("the service's URL is not valid; expected one like http://127.0.0.1:8000") from None
        headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        # Loading the certificate store is slow, and plain HTTP has no use for it.
        verify: bool | ssl.SSLContext = base.scheme == "https"
        if verify and ca:
            try:
                verify = ca if isinstance(ca, ssl.SSLContext) else ssl.create_default_context(cafile=ca)
            except OSError as error:
                cause = "holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
                raise InputError(f"{ca}: cannot be used as the CA file: {cause}") from None
        self._http = httpx.Client(base_url=base, headers=headers, verify=verify)
        self._timeout = timeout
        self._name = str(base.copy_with(userinfo=b""))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def _job(self, method: str, path: str, body: Any, wait: float, **options: Any) -> Any:
        """Starts a job and returns its result, polling for up to `wait` seconds if the first reply is 202."""
        until = time.monotonic() + wait
        answer = self._call(method, path, body, wait=time_left(until), **options)
        while answer.status_code == httpx.codes.ACCEPTED:
            job = JobState.model_validate_json(answer.content).job
            if not time_left(until):
                raise UnavailableError(
                    f"stored, but no worker finished it in time; see /v1/jobs/{job}", code="unfinished"
                )
            answer = self._call("GET", route("jobs", job), wait=time_left(until))
        return answer.json()

    def _call(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        headers: Document | None = None,
        patience: float = 0,
        **query: Any,
    ) -> httpx.Response:
        timeout = httpx.Timeout(self._timeout + patience + query.get("wait", 0), connect=5)
        params = {name: value for name, value in query.items() if value is not None and value is not False}
        content = None if body is None else json.dumps(plain(body), default=str)
        headers = {"Content-Type": "application/json", **(headers or {})}
        with self._open(method, path, params=params, content=content, headers=headers, timeout=timeout) as answer:
            answer.read()
            return answer

    @contextmanager
    def _open(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, **options) as answer:
                if not answer.is_success:
                    raise self._refusal(answer)
                if answer.headers.get("Content-Type", "").startswith("text/html"):
                    raise SlicewrightError(f"{self._name} answered with a web page; is it Slicewright?")
                yield answer
        except httpx.HTTPError as error:
            cause = str(error) or type(error).__name__
            hint = "is `slicewright up` running?"
            if "CERTIFICATE_VERIFY_FAILED" in cause:
                hint = "for a private CA, set SLICEWRIGHT_CA_FILE, or pass `ca` to Client"
            raise UnavailableError(f"cannot reach {self._name}: {cause}; {hint}") from None

    def _refusal(self, answer: httpx.Response) -> SlicewrightError:
        try:
            return ServiceError(Problem.model_validate_json(answer.read()))
        except ValueError:
            return SlicewrightError(f"{self._name} answered {answer.status_code} {answer.reason_phrase}", status=502)


def plain(value: Output | Document) -> Document:
    return value.document() if isinstance(value, Output) else dict(value)


def route(collection: str, name: str) -> str:
    return f"/v1/{collection}/{quote(name, safe='', errors='replace')}"


def if_match(version: str | None) -> Document | None:
    return {"If-Match": f'"{version}"'} if version else None


def time_left(until: float) -> float:
    return round(min(max(until - time.monotonic(), 0), LONGEST_WAIT), 3)
