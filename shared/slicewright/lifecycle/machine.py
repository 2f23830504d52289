"""The state machine. docs/architecture.md draws it."""

from typing import Any, NamedTuple

from slicewright.lifecycle.changes import requested, require_generation, setters
from slicewright.lifecycle.commands import (
    Command,
    Confirm,
    Decide,
    Judge,
    Maintain,
    RefuseResize,
    Release,
    Resize,
    Submit,
)
from slicewright.lifecycle.past_supply import remembering
from slicewright.model.booking import interval
from slicewright.model.clock import FOREVER, SECOND, moment, ticks
from slicewright.model.errors import ConflictError
from slicewright.model.events import Event
from slicewright.model.holdings import peak
from slicewright.model.periods import as_of, parts_over
from slicewright.model.plan import FINISHED, LIVE, Plan
from slicewright.model.records import SliceRecord, job_arrival


class Transition(NamedTuple):
    record: SliceRecord  # The very same object if nothing changed.
    events: list[Event]


def apply(record: SliceRecord | None, command: Command, now: int) -> Transition:
    """The record after `command`, and what to announce. A refusal raises, and then nothing has happened.

    The slice first catches up with the clock, so its events keep their order even after an outage.
    """
    if isinstance(command, Submit):
        if record:
            raise ConflictError(f"the id {record.id!r} belongs to a different request", code="id_conflict")
        return _submitted(command, now)
    assert record is not None
    life = _Life(record, now)
    life.catch_up()
    life.obey(command)
    life.catch_up()
    if life.record is record:
        return Transition(record, life.events)
    changed = remembering(record, life.record, now)
    return Transition(changed.model_copy(update={"generation": record.generation + 1}), life.events)


def _submitted(command: Submit, now: int) -> Transition:
    request, job = command.request, command.job
    promise = request.success_probability
    plan = Plan(id=request.id, status="pending", income=request.income, promised_probability=promise, tenant=job.tenant)
    if job.tariff:  # Its income is known once it is sized.
        plan = plan.model_copy(update={"income": job.tariff.per_slice, "tariff": job.tariff})
    arrival = job_arrival(job.id) + command.position
    record = SliceRecord(
        request=request,
        plan=plan,
        fingerprint=request.fingerprint(),
        body=command.body,
        arrival=arrival,
        job=job.id,
        origin=job.origin,
    )
    life = _Life(record, now)
    life.announce("submitted", request=request.document())
    return Transition(record, life.events)


def _sized_by(record: SliceRecord) -> object:
    copies = [allocation.copies for allocation in record.plan.allocations()][-1:]
    users = [part.users for part in record.request.parts()]
    instances = [each.instance for each in record.request.functions], [each.instance for each in record.request.links]
    return copies, users, instances, record.request.success_probability


class _Life:
    def __init__(self, record: SliceRecord, now: int) -> None:
        self.record, self._now = record, now
        self.events: list[Event] = []

    def obey(self, command: Command) -> None:
        record = self.record
        match command:
            case Decide() if self.events and record.plan.status == "rejected":
                pass  # Its wait ended while the plan was made.
            case Decide(plan):
                if record.plan.status != "pending":
                    raise ConflictError(f"slice {record.id!r} is already {record.plan.status}")
                if plan.status == "accepted" and (seconds := record.request.hold_seconds):
                    held_until = moment(self._now + round(seconds * SECOND))
                    self._update(plan=record.plan.model_copy(update={"held_until": held_until}))
                if plan.tariff and plan.status == "accepted":
                    self._adopt_income(plan)
                self._install(plan)
                self.announce("waiting" if plan.status == "pending" else plan.status)
            case Resize(job, change, plan, priced):
                request = requested(record, change, job)
                self._update(request=request, job=max(job, record.job), changed_by=setters(record, change, job))
                if priced:
                    self._adopt_income(plan)
                self._install(plan)
                self.announce("resized", request=self.record.request.document())
                if _sized_by(record) != _sized_by(self.record):
                    self._update(resized=self._now)
                    self._judge(False, "it was resized, so its verdict starts afresh")
            case Judge(at_risk, message) if record.plan.status in LIVE:
                self._judge(at_risk, message)
            case RefuseResize(reason):
                self.announce("resize_refused", reason=reason)
            case Maintain(change) if record.plan.status in LIVE:  # It may have expired while the change was planned.
                lost = change.outcome == "degraded" and change.plan.placements != record.plan.placements
                self._count_lost(change.plan)
                self._install(change.plan)
                self._update(degraded=self._now if lost else record.degraded, explained=self._now)
                self.announce(change.outcome, message=change.cause)
            case Confirm():
                self._confirm()
            case Release(generation) if record.plan.status not in FINISHED:
                require_generation(record, generation)
                self._finish("released")

    def catch_up(self) -> None:
        while (due := self.record.due()) is not None and due <= self._now:
            record, parts = self.record, self.record.request.parts()
            plan = as_of(record.request, record.plan, due) if record.owed else record.plan
            if record.waiting:
                self._install(plan.model_copy(update={"status": "rejected"}))
                self.announce("rejected", message="no room appeared while it waited")
            elif plan.held_until and ticks(plan.held_until) <= due:
                self._finish("expired", message="its hold was not confirmed in time")
            elif interval(parts[-1])[1] <= due:
                self._finish("expired")
            elif plan.status != record.plan.status or plan.status == "degraded":
                self._reach_gap(plan, parts_over(record.request, due))
            elif plan.active and interval(parts[record.begun])[0] > due:
                self._update(plan=plan.model_copy(update={"active": False}))
                self.announce("deactivated")
            else:
                self._update(plan=plan.model_copy(update={"active": True}), begun=record.begun + 1)
                self.announce("activated", period=record.begun if record.request.periods else None)

    def _judge(self, at_risk: bool, message: str) -> None:
        if at_risk != bool(self.record.at_risk):
            self._update(at_risk=at_risk or None)
            self.announce("at_risk" if at_risk else "on_track", message=message)

    def _confirm(self) -> None:
        plan = self.record.plan
        if plan.status not in LIVE:
            raise ConflictError(f"slice {plan.id!r} is {plan.status}, so it has no hold to confirm", code="not_live")
        if plan.held_until:
            self._update(plan=plan.model_copy(update={"held_until": None}))
            self.announce("confirmed")

    def _reach_gap(self, plan: Plan, over: int) -> None:
        """A period has ended, and it or the next one has no place."""
        self._update(plan=plan.model_copy(update={"active": False}), begun=over)
        if plan.status == "degraded":
            self.announce("degraded", message="its next period has no place")
        else:
            self.announce("healed", message="its period without a place is over")

    def _adopt_income(self, plan: Plan) -> None:
        """Repair and healing take the request's income for their budget."""
        self._update(request=self.record.request.model_copy(update={"income": plan.income}))

    def _install(self, plan: Plan) -> None:
        request, old = self.record.request, self.record.plan
        terms = {"tariff": plan.tariff or old.tariff, "counted_from": old.counted_from or plan.counted_from}
        plan = plan.model_copy(update={"tenant": old.tenant, "held_until": old.held_until, **terms})
        if plan.status not in LIVE:
            self._update(plan=plan, finished=self._now if plan.status in FINISHED else None)
            return
        plan, parts = as_of(request, plan, self._now), request.parts()
        over = min(parts_over(request, self._now), len(parts) - 1)
        # A running slice that gets a new plan carries on; it is not activated a second time.
        running = plan.status == "accepted" and bool(old.active) and interval(parts[over])[0] <= self._now
        self._update(plan=plan.model_copy(update={"active": running}), begun=over + running)

    def _count_lost(self, plan: Plan) -> None:
        """Healing asks no quota, so the tenant must not fill its quota with other slices meanwhile."""
        if self.record.plan.tenant and (plan.reason or self.record.lost):
            self._update(lost=dict(peak(self.record.holdings(), self._now, FOREVER)) if plan.reason else None)

    def _finish(self, status: str, **details: Any) -> None:
        plan = self.record.plan.model_copy(update={"status": status, "active": False, "reason": None})
        self._update(plan=plan, finished=self._now, at_risk=None)
        self.announce(status, **details)

    def _update(self, **fields: Any) -> None:
        self.record = self.record.model_copy(update=fields)

    def announce(self, kind: str, **details: Any) -> None:
        plan, time = self.record.plan, moment(self._now)
        self.events.append(
            Event(type=f"slice.{kind}", time=time, slice=plan.id, tenant=plan.tenant, plan=plan, **details)
        )
