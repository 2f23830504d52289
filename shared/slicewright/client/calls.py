"""Internal. The client's methods, one for each route of the HTTP API."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import Any

import httpx

from slicewright.client.connection import LONGEST_WAIT, Connection, Document, if_match, plain, route, time_left
from slicewright.model.billing import BillingReport
from slicewright.model.errors import SlicewrightError
from slicewright.model.events import Event
from slicewright.model.inspection import Calendar, HolderPage, LoadHistory, SliceHistory
from slicewright.model.plan import BatchResult, Concern, Order, Plan, Status, Strategy
from slicewright.model.replies import AuditReport, ChangeReport, ResizeQuote, ResourceList, SlicePage
from slicewright.model.reports import BottleneckReport, SlaReport
from slicewright.model.request import Request, Template
from slicewright.model.shaping import NodeShaping
from slicewright.model.stored import read_back
from slicewright.model.telemetry import Sample, TelemetryCleared, TelemetryReceipt
from slicewright.model.tenants import Tenant, TenantList, TenantState
from slicewright.model.topology import Topology
from slicewright.model.usage import Usage, UsageSample
from slicewright.model.webhooks import Webhook, WebhookList, WebhookState

Ends = tuple[str, str] | None
When = date | str | None


class Client(Connection):
    """Every method raises SlicewrightError. Requests and topologies may be models or plain mappings."""

    # Slices.

    def submit(self, request: Request | Document, *, wait: float = 0, counter_offers: bool = False) -> Plan:
        """The plan, which is `pending` unless decided within `wait` seconds. Repeating a request books once."""
        answer = self._call("POST", "/v1/slices", request, wait=min(wait, LONGEST_WAIT), counter_offers=counter_offers)
        plan, until = Plan.model_validate_json(answer.content), time.monotonic() + wait - LONGEST_WAIT
        return self.answer(plan.id, wait=until - time.monotonic()) if _undecided(plan) and time_left(until) else plan

    def answer(self, slice_id: str, *, wait: float) -> Plan:
        """Like `get`, but also returns as soon as the request is put on the waiting list."""
        until = time.monotonic() + wait
        while _undecided(plan := self.get(slice_id, wait=min(time_left(until), 1))) and time_left(until):
            pass
        return plan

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
        body = {"requests": list(map(plain, requests)), "strategy": strategy, "order": order}
        until = time.monotonic() + wait
        while True:
            answer = self._call("POST", "/v1/batches", body, wait=time_left(until), counter_offers=counter_offers)
            if answer.status_code == httpx.codes.OK or not time_left(until):
                return BatchResult.model_validate_json(answer.content)

    def quote(self, request: Request | Document, *, counter_offers: bool = False, wait: float = 60) -> Plan:
        """The plan that the request would get now. Nothing is booked."""
        return Plan.model_validate(self._job("POST", "/v1/quotes", request, wait, counter_offers=counter_offers))

    def get(self, slice_id: str, *, wait: float = 0) -> Plan:
        """The slice's plan, after waiting up to `wait` seconds for it to be decided."""
        until = time.monotonic() + wait
        while True:
            plan = Plan.model_validate_json(self._call("GET", route("slices", slice_id), wait=time_left(until)).content)
            if plan.status != "pending" or not time_left(until):
                return plan

    def versioned(self, slice_id: str) -> tuple[Plan, str]:
        """The slice's plan, and the version to pass as `replaces` to change it only if nothing else has."""
        answer = self._call("GET", route("slices", slice_id))
        return Plan.model_validate_json(answer.content), answer.headers["ETag"].strip('"')

    def request(self, slice_id: str) -> Request:
        """What the slice asks for now, with its template filled in."""
        return read_back(Request, self._call("GET", route("requests", slice_id)).json())

    def slices(
        self, status: Status | None = None, *, labels: Mapping[str, str] | None = None, only: Concern | None = None
    ) -> Iterator[Plan]:
        """Every slice that has these labels, in order of arrival. `only` keeps those at risk, or the holds."""
        cursor, label = None, [f"{key}={value}" for key, value in (labels or {}).items()]
        while True:
            answer = self._call("GET", "/v1/slices", status=status, limit=500, cursor=cursor, label=label, only=only)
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
        path, headers = route("slices", slice_id), if_match(replaces)
        result = self._job("PUT", path, request, wait, headers=headers, counter_offers=counter_offers)
        return Plan.model_validate(result)

    def quote_resize(
        self, slice_id: str, request: Request | Document, *, counter_offers: bool = False, wait: float = 60
    ) -> ResizeQuote:
        """What `resize` would change now, and the new price. It raises as `resize` does, and changes nothing."""
        result = self._job("PUT", route("slices", slice_id), request, wait, counter_offers=counter_offers, dry_run=True)
        return ResizeQuote.model_validate(result)

    def confirm(self, slice_id: str) -> Plan:
        """Make a hold final."""
        return Plan.model_validate_json(self._call("PUT", route("confirmations", slice_id)).content)

    def release(self, slice_id: str, *, replaces: str | None = None) -> Plan:
        answer = self._call("DELETE", route("slices", slice_id), headers=if_match(replaces))
        return Plan.model_validate_json(answer.content)

    def usage(self, slice_id: str) -> Usage:
        """How often the slice's demand exceeded what was booked. Send its samples with `send_telemetry`."""
        return Usage.model_validate_json(self._call("GET", route("usage", slice_id)).content)

    # The network and the templates.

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
        result = self._job("PUT", "/v1/topology", topology, wait, headers=if_match(replaces), dry_run=dry_run)
        return ChangeReport.model_validate(result)

    def relieve(self, *, dry_run: bool = False, wait: float = 600) -> ChangeReport:
        """Move as few slices as possible off the resources whose background is impacted."""
        return ChangeReport.model_validate(self._job("POST", "/v1/relief", None, wait, dry_run=dry_run))

    def resources(self, node: str | None = None) -> ResourceList:
        """Every resource, or those of one node and its links."""
        return ResourceList.model_validate_json(self._call("GET", "/v1/resources", node=node).content)

    def templates(self) -> dict[str, dict[str, Any]]:
        return dict(self._call("GET", "/v1/templates").json()["templates"])

    def put_template(self, name: str, template: Template | Document) -> None:
        self._call("PUT", route("templates", name), template)

    def remove_template(self, name: str) -> None:
        self._call("DELETE", route("templates", name))

    def shaping(self, node: str) -> NodeShaping:
        """The rates and prefixes of the active slices on the node's outgoing links."""
        return NodeShaping.model_validate_json(self._call("GET", route("shaping", node)).content)

    def report_off_plan(self, node: str, slices: Mapping[str, str]) -> None:
        """For agents: all the slices whose packets leave the node by another way than planned, each with the cause."""
        self._call("PUT", route("off-plan", node), {"slices": dict(slices)})

    # What is booked where and when.

    def holders(
        self, node: str | None = None, *, link: Ends = None, limit: int = 100, after: str | None = None
    ) -> HolderPage:
        """The slices that run on or pass through a node, or use a link in either direction."""
        answer = self._call("GET", "/v1/holders", limit=limit, after=after, **_place(node, link))
        return HolderPage.model_validate_json(answer.content)

    def calendar(
        self,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        *,
        node: str | None = None,
        link: Ends = None,
        limit: int = 200,
    ) -> Calendar:
        """Bookings, holds, waiting requests, maintenance and room over [start, end), by default the coming week."""
        period = _period(start, end)
        answer = self._call("GET", "/v1/calendar", limit=limit, **period, **_place(node, link))
        return Calendar.model_validate_json(answer.content)

    def load(
        self,
        node: str | None = None,
        resource: str | None = None,
        *,
        link: Ends = None,
        hours: float = 24,
        ahead: float = 24,
    ) -> LoadHistory:
        """The load of a node's resource or of one direction of a link, with its reserve and bookings."""
        answer = self._call("GET", "/v1/load", resource=resource, hours=hours, ahead=ahead, **_place(node, link))
        return LoadHistory.model_validate_json(answer.content)

    def history(self, slice_id: str) -> SliceHistory:
        return SliceHistory.model_validate_json(self._call("GET", route("history", slice_id)).content)

    def history_of(self, node: str | None = None, *, link: Ends = None, tenant: str | None = None) -> SliceHistory:
        """The latest events of a node with its links, of a link, or of a tenant."""
        answer = self._call("GET", "/v1/history", tenant=tenant, **_place(node, link))
        return SliceHistory.model_validate_json(answer.content)

    # Telemetry.

    def send_telemetry(
        self, samples: Iterable[Sample | UsageSample | Document], *, wait: float = 0
    ) -> TelemetryReceipt:
        """With `wait`, return only when the reserves reflect the samples, or after that many seconds."""
        return self._receipt("/v1/telemetry", samples, wait=min(wait, LONGEST_WAIT))

    def preview_telemetry(self, samples: Iterable[Sample | UsageSample | Document]) -> TelemetryReceipt:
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
        query: dict[str, Any] = dict(node=node, resource=resource, source=source, target=target, **_period(start, end))
        answer = self._call("DELETE", "/v1/telemetry", wait=min(wait, LONGEST_WAIT), **query)
        return TelemetryCleared.model_validate_json(answer.content)

    def replace_telemetry(
        self,
        samples: Iterable[Sample | Document],
        node: str | None = None,
        resource: str | None = None,
        *,
        source: str | None = None,
        target: str | None = None,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        wait: float = 0,
    ) -> TelemetryReceipt:
        """`clear_telemetry` and `send_telemetry` for one resource, in one step."""
        query: dict[str, Any] = dict(node=node, resource=resource, source=source, target=target, **_period(start, end))
        return self._receipt("/v1/telemetry", samples, "PUT", wait=min(wait, LONGEST_WAIT), **query)

    def _receipt(
        self, path: str, samples: Iterable[Sample | UsageSample | Document], method: str = "POST", **query: Any
    ) -> TelemetryReceipt:
        try:
            answer = self._call(method, path, {"samples": list(map(plain, samples))}, **query)
        except SlicewrightError as error:
            if str(error).startswith(f"{self._name} answered 413"):  # A proxy's refusal, which has no code of ours.
                error.code = "too_large"
            raise
        return TelemetryReceipt.model_validate_json(answer.content)

    # Tenants and billing.

    def tenants(self) -> tuple[TenantState, ...]:
        """The tenants that have limits or live slices."""
        return TenantList.model_validate_json(self._call("GET", "/v1/tenants").content).tenants

    def tenant(self, name: str) -> TenantState:
        return TenantState.model_validate_json(self._call("GET", route("tenants", name)).content)

    def put_tenant(self, name: str, tenant: Tenant | Document) -> TenantState:
        """Replace all of the tenant's limits."""
        return TenantState.model_validate_json(self._call("PUT", route("tenants", name), tenant).content)

    def remove_tenant(self, name: str) -> None:
        self._call("DELETE", route("tenants", name))

    def billing(
        self, start: When = None, end: When = None, *, tenant: str | None = None, slices: bool = False
    ) -> BillingReport:
        """What each tenant booked and owes over [start, end), by default this month. `slices` lists each slice."""
        return BillingReport.model_validate_json(self._billing(start, end, tenant, slices, "json"))

    def billing_csv(
        self, start: When = None, end: When = None, *, tenant: str | None = None, slices: bool = False
    ) -> str:
        """Like `billing`, as CSV that is safe to open in a spreadsheet."""
        return self._billing(start, end, tenant, slices, "csv")

    def _billing(self, start: When, end: When, tenant: str | None, slices: bool, form: str) -> str:
        period = _period(start, end)
        return self._call("GET", "/v1/billing", patience=120, tenant=tenant, slices=slices, format=form, **period).text

    # Reports.

    def sla(self, start: When = None, end: When = None, *, tenant: str | None = None) -> SlaReport:
        """Whether each slice's promise was kept over [start, end), by default this month."""
        return SlaReport.model_validate_json(self._report("sla", start, end, "json", tenant))

    def sla_csv(self, start: When = None, end: When = None, *, tenant: str | None = None) -> str:
        """The slices of `sla`, as CSV that is safe to open in a spreadsheet."""
        return self._report("sla", start, end, "csv", tenant)

    def bottlenecks(self, start: When = None, end: When = None) -> BottleneckReport:
        """Where room was lacking over [start, end), by default this month, and what is booked but not used."""
        return BottleneckReport.model_validate_json(self._report("bottlenecks", start, end, "json"))

    def bottlenecks_csv(self, start: When = None, end: When = None) -> str:
        """The places of `bottlenecks`, as CSV that is safe to open in a spreadsheet."""
        return self._report("bottlenecks", start, end, "csv")

    def _report(self, name: str, start: When, end: When, form: str, tenant: str | None = None) -> str:
        period = _period(start, end)
        return self._call("GET", f"/v1/reports/{name}", patience=120, tenant=tenant, format=form, **period).text

    # Webhooks.

    def webhooks(self) -> tuple[WebhookState, ...]:
        return WebhookList.model_validate_json(self._call("GET", "/v1/webhooks").content).webhooks

    def webhook(self, name: str) -> WebhookState:
        return WebhookState.model_validate_json(self._call("GET", route("webhooks", name)).content)

    def put_webhook(self, name: str, webhook: Webhook | Document) -> WebhookState:
        """Create or replace a webhook. It keeps its place in the events, unless `after` is given."""
        return WebhookState.model_validate_json(self._call("PUT", route("webhooks", name), webhook).content)

    def remove_webhook(self, name: str) -> None:
        self._call("DELETE", route("webhooks", name))

    # Monitoring and backups.

    def audit(self) -> AuditReport:
        return AuditReport.model_validate_json(self._call("GET", "/v1/audit", patience=600).content)

    def export(self) -> bytes:
        """Everything stored, in the form that `slicewright restore` reads."""
        return b"".join(self.export_chunks())

    def export_chunks(self) -> Iterator[bytes]:
        """Like `export`, but yields the data as it arrives."""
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


def _undecided(plan: Plan) -> bool:
    return plan.status == "pending" and not plan.reason


def _place(node: str | None, link: Ends) -> dict[str, Any]:
    return {"node": node, **dict(zip(("source", "target"), link or (), strict=False))}


def _period(start: When, end: When) -> dict[str, Any]:
    """Returns the query parameters that name a time range."""
    times = {"from": start, "to": end}
    return {name: value.isoformat() if isinstance(value, date) else value for name, value in times.items()}


def _lines(answer: httpx.Response) -> Iterator[str]:
    """Yields the lines of complete events only, so that a broken connection cannot skip an event."""
    pending = b""
    for chunk in answer.iter_bytes():
        *events, pending = (pending + chunk).split(b"\n\n")
        for event in events:
            yield from event.decode().split("\n")
