"""A typed client for the HTTP API.

with Client("http://127.0.0.1:8000") as client:
    plan = client.submit({"id": "stadium", "template": "hd-video"}, wait=10)
"""

import json
import ssl
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx

from slicewright.model.base import Output
from slicewright.model.errors import InputError, SlicewrightError, UnavailableError
from slicewright.model.events import Event
from slicewright.model.plan import BatchResult, Order, Plan, Status, Strategy
from slicewright.model.replies import AuditReport, ChangeReport, JobState, Problem, ResourceList, SlicePage
from slicewright.model.request import Request, Template
from slicewright.model.stored import read_back
from slicewright.model.telemetry import Sample, TelemetryCleared, TelemetryReceipt
from slicewright.model.topology import Topology

Document = Mapping[str, Any]
_LONGEST_WAIT = 60.0  # Of one HTTP request; longer waits are made of several.


class ServiceError(SlicewrightError):
    """The service said no. `problem` is its whole answer; for a refused resize it holds the `reason`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.detail, code=problem.code, status=problem.status)
        self.problem = problem


class Client:
    """Every method raises SlicewrightError. Requests and topologies may be models or plain mappings."""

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

    def submit(self, request: Request | Document, *, wait: float = 0, counter_offers: bool = False) -> Plan:
        """The plan, which is `pending` unless decided within `wait` seconds. Repeating a request books once."""
        answer = self._call("POST", "/v1/slices", request, wait=min(wait, _LONGEST_WAIT), counter_offers=counter_offers)
        plan = Plan.model_validate_json(answer.content)
        return (
            self.get(plan.id, wait=wait - _LONGEST_WAIT) if plan.status == "pending" and wait > _LONGEST_WAIT else plan
        )

    def submit_batch(
        self,
        requests: Sequence[Request | Document],
        *,
        strategy: Strategy = "joint",
        order: Order = "arrival",
        wait: float = 0,
        counter_offers: bool = False,
    ) -> BatchResult:
        """Decide the requests together."""
        body = {"requests": list(map(_plain, requests)), "strategy": strategy, "order": order}
        until = time.monotonic() + wait
        while True:
            answer = self._call("POST", "/v1/batches", body, wait=_left(until), counter_offers=counter_offers)
            if answer.status_code == httpx.codes.OK or not _left(until):
                return BatchResult.model_validate_json(answer.content)

    def quote(self, request: Request | Document, *, counter_offers: bool = False, wait: float = 60) -> Plan:
        """The plan that the request would get now. Nothing is booked."""
        return Plan.model_validate(self._job("POST", "/v1/quotes", request, wait, counter_offers=counter_offers))

    def get(self, slice_id: str, *, wait: float = 0) -> Plan:
        """The slice's plan, after waiting up to `wait` seconds for it to be decided."""
        until = time.monotonic() + wait
        while True:
            plan = Plan.model_validate_json(self._call("GET", _path("slices", slice_id), wait=_left(until)).content)
            if plan.status != "pending" or not _left(until):
                return plan

    def versioned(self, slice_id: str) -> tuple[Plan, str]:
        """The slice's plan, and the version to pass as `replaces` to change it only if nothing else has."""
        answer = self._call("GET", _path("slices", slice_id))
        return Plan.model_validate_json(answer.content), answer.headers["ETag"].strip('"')

    def request(self, slice_id: str) -> Request:
        """What the slice asks for now, with its template filled in."""
        return read_back(Request, self._call("GET", _path("requests", slice_id)).json())

    def slices(self, status: Status | None = None) -> Iterator[Plan]:
        """Every slice, in order of arrival."""
        cursor = None
        while True:
            answer = self._call("GET", "/v1/slices", status=status, limit=500, cursor=cursor)
            page = SlicePage.model_validate_json(answer.content)
            yield from page.slices
            if not (cursor := page.next):
                return

    def resize(
        self,
        slice_id: str,
        request: Request | Document,
        *,
        counter_offers: bool = False,
        wait: float = 60,
        replaces: str | None = None,
    ) -> Plan:
        """Give a whole request, or only the fields to change. A refusal raises ServiceError `resize_refused`."""
        path, headers = _path("slices", slice_id), _if_match(replaces)
        result = self._job("PUT", path, request, wait, headers=headers, counter_offers=counter_offers)
        return Plan.model_validate(result)

    def release(self, slice_id: str, *, replaces: str | None = None) -> Plan:
        answer = self._call("DELETE", _path("slices", slice_id), headers=_if_match(replaces))
        return Plan.model_validate_json(answer.content)

    def topology(self) -> Topology:
        return self.versioned_topology()[0]

    def versioned_topology(self) -> tuple[Topology, str]:
        """The topology, and the version to pass as `replaces` when sending an edit of it back."""
        answer = self._call("GET", "/v1/topology")
        return Topology.model_validate_json(answer.content), answer.headers["ETag"].strip('"')

    def set_topology(
        self, topology: Topology | Document, *, dry_run: bool = False, replaces: str | None = None, wait: float = 600
    ) -> ChangeReport:
        """Replace the network, and provision the slices affected again."""
        result = self._job("PUT", "/v1/topology", topology, wait, headers=_if_match(replaces), dry_run=dry_run)
        return ChangeReport.model_validate(result)

    def relieve(self, *, dry_run: bool = False, wait: float = 600) -> ChangeReport:
        """Move as few slices as possible off the resources whose background is impacted."""
        return ChangeReport.model_validate(self._job("POST", "/v1/relief", None, wait, dry_run=dry_run))

    def resources(self, node: str | None = None) -> ResourceList:
        """Every resource, or those of one node and its links."""
        return ResourceList.model_validate_json(self._call("GET", "/v1/resources", node=node).content)

    def send_telemetry(self, samples: Iterable[Sample | Document], *, wait: float = 0) -> TelemetryReceipt:
        """With `wait`, return only when the reserves reflect the samples, or after that many seconds."""
        return self._receipt("/v1/telemetry", samples, wait=min(wait, _LONGEST_WAIT))

    def preview_telemetry(self, samples: Iterable[Sample | Document]) -> TelemetryReceipt:
        """The receipt that the samples would get now. Nothing is stored."""
        return self._receipt("/v1/telemetry/preview", samples)

    def clear_telemetry(
        self,
        node: str | None = None,
        resource: str | None = None,
        *,
        source: str | None = None,
        target: str | None = None,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        wait: float = 30,
    ) -> TelemetryCleared:
        """Forget the samples of a node's resource or a link direction, from `start` to `end`, both included."""
        query: dict[str, Any] = {"node": node, "resource": resource, "source": source, "target": target}
        query |= {
            name: at.isoformat() if isinstance(at, datetime) else at for name, at in (("from", start), ("to", end))
        }
        answer = self._call("DELETE", "/v1/telemetry", wait=min(wait, _LONGEST_WAIT), **query)
        return TelemetryCleared.model_validate_json(answer.content)

    def _receipt(self, path: str, samples: Iterable[Sample | Document], **query: Any) -> TelemetryReceipt:
        try:
            answer = self._call("POST", path, {"samples": list(map(_plain, samples))}, **query)
        except SlicewrightError as error:
            if str(error).startswith(f"{self._name} answered 413"):  # A proxy's refusal, which has no code of ours.
                error.code = "too_large"
            raise
        return TelemetryReceipt.model_validate_json(answer.content)

    def templates(self) -> dict[str, dict[str, Any]]:
        return dict(self._call("GET", "/v1/templates").json()["templates"])

    def put_template(self, name: str, template: Template | Document) -> None:
        self._call("PUT", _path("templates", name), template)

    def remove_template(self, name: str) -> None:
        self._call("DELETE", _path("templates", name))

    def audit(self) -> AuditReport:
        return AuditReport.model_validate_json(self._call("GET", "/v1/audit", patience=600).content)

    def export(self) -> bytes:
        """Everything stored, in the form that `slicewright restore` reads."""
        return b"".join(self.export_chunks())

    def export_chunks(self) -> Iterator[bytes]:
        """The same, as it arrives."""
        with self._open("GET", "/v1/export", timeout=httpx.Timeout(self._timeout + 600, connect=5)) as answer:
            yield from answer.iter_bytes()

    def metrics(self) -> str:
        return self._call("GET", "/metrics").text

    def ready(self) -> bool:
        """Whether a request would be decided now."""
        try:
            return self._call("GET", "/readyz").is_success
        except SlicewrightError:
            return False

    def events(self, after: str | None = None, *, follow: bool = True) -> Iterator[Event]:
        """Events after the id `after`: "0" for all that are kept, None for new ones only.

        Once connected it resumes by itself after an outage. Without `follow` it ends when it has caught up.
        """
        connected = False
        while True:
            headers = {"Last-Event-ID": after} if after else {}
            try:
                with self._open("GET", "/v1/events", params={"follow": follow}, headers=headers, timeout=45) as answer:
                    connected = True
                    for line in _lines(answer):
                        if line.startswith("id: "):
                            after = line[4:]
                        elif line.startswith("data: "):
                            yield Event.model_validate_json(line[6:])
                if not follow:
                    return
            except SlicewrightError as error:
                if not (connected and follow and error.status >= httpx.codes.INTERNAL_SERVER_ERROR):
                    raise
            time.sleep(0.5)

    def _job(self, method: str, path: str, body: Any, wait: float, **options: Any) -> Any:
        """The result of work that a worker does, following it when it outlasts one HTTP request."""
        until = time.monotonic() + wait
        answer = self._call(method, path, body, wait=_left(until), **options)
        while answer.status_code == httpx.codes.ACCEPTED:
            job = JobState.model_validate_json(answer.content).job
            if not _left(until):
                raise UnavailableError(
                    f"stored, but no worker finished it in time; see /v1/jobs/{job}", code="unfinished"
                )
            answer = self._call("GET", _path("jobs", job), wait=_left(until))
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
        content = None if body is None else json.dumps(_plain(body), default=str)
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


def _plain(value: Output | Document) -> Document:
    return value.document() if isinstance(value, Output) else dict(value)


def _path(collection: str, name: str) -> str:
    return f"/v1/{collection}/{quote(name, safe='', errors='replace')}"


def _if_match(version: str | None) -> Document | None:
    return {"If-Match": f'"{version}"'} if version else None


def _left(until: float) -> float:
    return round(min(max(until - time.monotonic(), 0), _LONGEST_WAIT), 3)


def _lines(answer: httpx.Response) -> Iterator[str]:
    """Whole events only: a connection that breaks between an id and its data must not move the cursor."""
    pending = b""
    for chunk in answer.iter_bytes():
        *events, pending = (pending + chunk).split(b"\n\n")
        for event in events:
            yield from event.decode().split("\n")
