"""The steps in a slice's life. Each adds the new record, its events and its counts to a transaction."""

from typing import Any

from slicewright.model.booking import SECOND, interval, moment
from slicewright.model.events import Event
from slicewright.model.plan import FINISHED, Plan, Reason, SliceChange
from slicewright.model.records import Job, SliceRecord, job_arrival
from slicewright.model.request import Request
from slicewright.service.metrics import histograms
from slicewright.store.layout import money
from slicewright.store.slices import Stored
from slicewright.store.transaction import Transaction


def submit(transaction: Transaction, request: Request, job: Job, position: int) -> SliceRecord:
    """`position` orders the requests that arrive in one job."""
    now = job_arrival(job.id)
    plan = Plan(
        id=request.id,
        status="pending",
        income=request.income,
        promised_probability=request.success_probability,
        tenant=job.tenant,
    )
    record = SliceRecord(
        request=request, plan=plan, fingerprint=request.fingerprint(), arrival=now + position, job=job.id
    )
    transaction.writes.append((None, record))
    transaction.events.append(_event("submitted", record, now, request=request.document()))
    return record


class Step:
    """One slice within one transaction. It first catches up with the clock, so that events keep their order."""

    def __init__(self, transaction: Transaction, stored: Stored, now: int) -> None:
        self._transaction, self._stored, self._now = transaction, stored, now
        self._position = len(transaction.writes)
        self.record = stored.record
        transaction.writes.append((stored, stored.record))
        self._catch_up()

    def decide(self, plan: Plan) -> None:
        """Accept, reject or fail a pending slice."""
        counters = self._transaction.counters
        counters[f"decisions\t{plan.status}\t{plan.reason.code if plan.reason else ''}"] += 1
        counters.update(histograms.LATENCY.observe(max(0, self._now - self.record.arrival) / SECOND))
        counters.update(histograms.SOLVE.observe(plan.solve_seconds))
        counters.update(histograms.GAMMA.observe(plan.gamma))
        if plan.status == "accepted":
            counters.update({"admitted\tincome": money(plan.income), "admitted\tcost": money(plan.cost or 0)})
        self._install(plan.status, plan)

    def resize(self, request: Request, plan: Plan, job: Job) -> None:
        self._update(request=request, job=job.id)
        self._install("resized", plan, request=request.document())

    def refuse_resize(self, reason: Reason) -> None:
        self._announce("resize_refused", reason=reason)

    def change(self, change: SliceChange) -> None:
        """Move, degrade or heal."""
        self._install(change.outcome, change.plan, message=change.cause)

    def release(self) -> None:
        if self.record.plan.status not in FINISHED:
            self._finish("released")

    def _install(self, kind: str, plan: Plan, **details: Any) -> None:
        spans = [interval(part) for part in self.record.request.parts()]
        over = min(sum(end <= self._now for _, end in spans), len(spans) - 1)
        # A running slice that gets a new plan carries on; it is not activated a second time.
        running = plan.status == "accepted" and bool(self.record.plan.active) and spans[over][0] <= self._now
        active = running if plan.status in ("accepted", "degraded") else None
        plan = plan.model_copy(update={"tenant": self.record.plan.tenant, "active": active})
        self._update(plan=plan, begun=over + running, finished=self._now if plan.status in FINISHED else None)
        self._announce(kind, **details)
        self._catch_up()

    def _catch_up(self) -> None:
        """Every activation and expiry up to now, also those that fell while the service was down."""
        while (due := self.record.due()) is not None and due <= self._now:
            record, parts = self.record, self.record.request.parts()
            if record.plan.status == "degraded" or record.begun == len(parts):
                self._finish("expired")
            elif record.plan.active and interval(parts[record.begun])[0] > due:
                self._update(plan=record.plan.model_copy(update={"active": False}))
                self._announce("deactivated")
            else:
                self._update(plan=record.plan.model_copy(update={"active": True}), begun=record.begun + 1)
                self._announce("activated", period=record.begun if record.request.periods else None)

    def _finish(self, status: str) -> None:
        plan = self.record.plan.model_copy(update={"status": status, "active": False, "reason": None})
        self._update(plan=plan, finished=self._now)
        self._announce(status)

    def _update(self, **fields: Any) -> None:
        self.record = self.record.model_copy(update=fields)
        self._transaction.writes[self._position] = (self._stored, self.record)

    def _announce(self, kind: str, **details: Any) -> None:
        self._transaction.events.append(_event(kind, self.record, self._now, **details))


def _event(kind: str, record: SliceRecord, now: int, **details: Any) -> Event:
    plan = record.plan
    return Event(type=f"slice.{kind}", time=moment(now), slice=plan.id, tenant=plan.tenant, plan=plan, **details)
