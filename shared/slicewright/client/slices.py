"""Internal. The calls about slices."""

import time
from collections.abc import Iterator, Mapping, Sequence

import httpx

from slicewright.client.connection import LONGEST_WAIT, Connection, Document, if_match, plain, route, time_left
from slicewright.model.plan import BatchResult, Order, Plan, Status, Strategy
from slicewright.model.replies import SlicePage
from slicewright.model.request import Request
from slicewright.model.stored import read_back


class SliceCalls(Connection):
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

    def slices(self, status: Status | None = None, *, labels: Mapping[str, str] | None = None) -> Iterator[Plan]:
        """Every slice that has these labels, in order of arrival."""
        cursor, label = None, [f"{key}={value}" for key, value in (labels or {}).items()]
        while True:
            answer = self._call("GET", "/v1/slices", status=status, limit=500, cursor=cursor, label=label)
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

    def confirm(self, slice_id: str) -> Plan:
        """Make a hold final."""
        return Plan.model_validate_json(self._call("PUT", route("confirmations", slice_id)).content)

    def release(self, slice_id: str, *, replaces: str | None = None) -> Plan:
        answer = self._call("DELETE", route("slices", slice_id), headers=if_match(replaces))
        return Plan.model_validate_json(answer.content)


def _undecided(plan: Plan) -> bool:
    return plan.status == "pending" and not plan.reason
