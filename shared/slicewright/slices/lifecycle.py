"""The state machine of a slice: what can happen to it, and the events that follow. docs/architecture.md draws it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from slicewright.model.clock import SECOND, moment, ticks
from slicewright.model.differences import differences, listed
from slicewright.model.errors import ConflictError
from slicewright.model.events import Actor, Event
from slicewright.model.jobs import RequestChange, SubmissionJob, job_arrival
from slicewright.model.plan import FINISHED, Reason, Status
from slicewright.model.request import Request
from slicewright.slices.record import SliceRecord
from slicewright.slices.resizes import requested, require_generation, setters
from slicewright.slices.slice import Replanned, Slice, Spent, with_income


@dataclass(frozen=True)
class Submit:
    request: Request
    job: SubmissionJob
    position: int = 0  # Among the requests that arrive in one job.
    body: str | None = None


@dataclass(frozen=True)
class Decide:
    """Accept, reject or fail a pending slice, or let it wait."""

    decided: Slice


@dataclass(frozen=True)
class ApplyResize:
    job: str
    change: RequestChange
    resized: Slice  # For the request that `requested` makes of the change.


@dataclass(frozen=True)
class RefuseResize:
    reason: Reason


@dataclass(frozen=True)
class Confirm:
    """Make a hold final."""


@dataclass(frozen=True)
class Judge:
    """Announce a new verdict on its use."""

    at_risk: bool
    message: str


@dataclass(frozen=True)
class Release:
    generation: int | None = None
    withdrawn: bool = False  # Its caller was told that the order failed.


@dataclass(frozen=True)
class Tick:
    """Only the passing of time, which every other command also takes into account."""


Command = Submit | Decide | ApplyResize | RefuseResize | Replanned | Confirm | Judge | Release | Tick


class Transition(NamedTuple):
    record: SliceRecord  # The very same object if nothing changed.
    events: list[Event]


def apply(record: SliceRecord | None, command: Command, now: int, actor: Actor | None = None) -> Transition:
    """The record after `command`, and what to announce. A refusal raises, and then nothing has happened.

    The slice first catches up with the clock, so its events keep their order even after an outage. What the
    clock does has no `actor`.
    """
    if isinstance(command, Submit):
        if record:
            raise ConflictError(f"the id {record.id!r} belongs to a different request", code="id_conflict")
        return _submitted(command, now, actor)
    assert record is not None
    life = _Life(record, now)
    life.catch_up()
    before = len(life.events)
    life.obey(command)
    life.events[before:] = [event.by(actor) for event in life.events[before:]]
    life.catch_up()
    if life.record is record:
        return Transition(record, life.events)
    changed = life.record.remembering(record, now)
    return Transition(changed.model_copy(update={"generation": record.generation + 1}), life.events)


def _submitted(command: Submit, now: int, actor: Actor | None) -> Transition:
    request, job = command.request, command.job
    asked = Slice.asked(request, job.tenant)
    if job.tariff:  # Its income is known once it is sized.
        asked = replace(asked, income=job.tariff.per_slice, tariff=job.tariff)
    record = SliceRecord(
        slice=asked,
        fingerprint=request.fingerprint(),
        body=command.body,
        arrival=job_arrival(job.id) + command.position,
        job=job.id,
        origin=job.origin,
    )
    life = _Life(record, now)
    life.announce("submitted", request=request.document())
    return Transition(record, [event.by(actor) for event in life.events])


def _resized(record: SliceRecord) -> dict[str, Any]:
    """What a resize may change."""
    return record.request.document() | {"plan": {"copies": record.plan.copies, "cost": record.plan.cost}}


def _hosts(slice_: Slice) -> object:
    return [part.allocation.placements for part in slice_.parts]


def _sized_by(slice_: Slice) -> object:
    """What a verdict on its use depends on."""
    request, last = slice_.request, slice_.parts[-1]
    users = [(part.request.users, part.request.sites) for part in slice_.parts]
    instances = [each.instance for each in request.functions], [each.instance for each in request.links]
    return (
        last.placed and (bool(request.sites) or last.allocation.copies),
        users,
        instances,
        request.success_probability,
    )


def _outgrown(before: SliceRecord, new: Slice, now: int) -> int | None:
    """Periods that are over had other users, so their samples cannot be judged against a larger booking."""
    if not new.request.periods:
        return before.outgrown
    begun = min(new.parts[new.current(now)].start, now)
    had, has = (max((part.size for part in each.ahead(now)), default=0) for each in (before.slice, new))
    if has > had:
        return begun
    return before.resized if before.outgrown and (before.resized or 0) < begun else before.outgrown


class _Life:
    """One record while a command is applied to it."""

    def __init__(self, record: SliceRecord, now: int) -> None:
        self.record, self._now = record, now
        self.events: list[Event] = []

    def obey(self, command: Command) -> None:
        record, old = self.record, self.record.slice
        match command:
            case Decide() if self.events and old.status == "rejected":
                pass  # Its wait ended while the plan was made.
            case Decide(decided):
                if old.status != "pending":
                    raise ConflictError(f"slice {record.id!r} is already {old.status}")
                if decided.live and (seconds := record.request.hold_seconds):
                    self._change(held_until=moment(self._now + round(seconds * SECOND)))
                self._install(
                    replace(decided, spent=Spent(until=self._now)) if decided.live else decided, record.request
                )
                self.announce("waiting" if decided.status == "pending" else decided.status)
            case ApplyResize(job, change, resized):
                self._install(resized, requested(record, change, job))
                self._update(job=max(job, record.job), changed_by=setters(record, change, job))
                changes = listed(differences(_resized(record), _resized(self.record)))
                self.announce("resized", request=self.record.request.document(), **changes)
                if old.active and not self.record.slice.active:
                    self.announce("deactivated")
                if _sized_by(old) != _sized_by(self.record.slice):
                    self._update(resized=self._now, outgrown=_outgrown(record, self.record.slice, self._now))
            case Judge(at_risk, message) if old.live:
                self._judge(at_risk, message)
            case RefuseResize(reason):
                self.announce("resize_refused", reason=reason)
            case Replanned(new, outcome, cause) if old.live:  # It may have expired while it was planned.
                lost = outcome == "degraded" and _hosts(new) != _hosts(old)
                self._install(new, record.request)
                self._update(degraded=self._now if lost else record.degraded, explained=self._now)
                self.announce(outcome, message=cause)
            case Confirm():
                self._confirm()
            case Release(generation, withdrawn) if old.status not in FINISHED:
                require_generation(record, generation)
                self._update(withdrawn=withdrawn or None)
                self._finish("released")

    def catch_up(self) -> None:
        while (due := self.record.due()) is not None and due <= self._now:
            record = self.record
            current = record.slice.as_of(due) if record.owed else record.slice
            if record.waiting:
                self._install(replace(current, status="rejected"), record.request)
                self.announce("rejected", message="no room appeared while it waited")
            elif current.held_until and ticks(current.held_until) <= due:
                self._finish("expired", message="its hold was not confirmed in time")
            elif current.end <= due:
                self._finish("expired")
            elif current.status != record.slice.status or current.status == "degraded":
                self._reach_gap(current, current.parts_over(due))
            elif current.active and current.parts[record.begun].start > due:
                self._update(slice=replace(current, active=False))
                self.announce("deactivated")
            else:
                self._update(slice=replace(current, active=True), begun=record.begun + 1)
                self.announce("activated", period=record.begun if record.request.periods else None)

    def _judge(self, at_risk: bool, message: str) -> None:
        if at_risk != bool(self.record.at_risk):
            self._update(at_risk=at_risk or None)
            self.announce("at_risk" if at_risk else "on_track", message=message)

    def _confirm(self) -> None:
        held = self.record.slice
        if not held.live:
            raise ConflictError(f"slice {held.id!r} is {held.status}, so it has no hold to confirm", code="not_live")
        if held.held_until:
            self._change(held_until=None)
            self.announce("confirmed")

    def _reach_gap(self, current: Slice, over: int) -> None:
        """A period has ended, and it or the next one has no place."""
        self._update(slice=replace(current, active=False), begun=over)
        if current.status == "degraded":
            self.announce("degraded", message="its next period has no place")
        else:
            self.announce("healed", message="its period without a place is over")

    def _install(self, new: Slice, request: Request) -> None:
        """Takes over what planning decided for `request`, and keeps what only the life cycle knows."""
        old = self.record.slice
        if new.live:  # A tariff may have set the income, which is the budget of a repair.
            request = with_income(request, new.income)
        terms: dict[str, Any] = {
            "tariff": new.tariff or old.tariff,
            "counted_from": old.counted_from or new.counted_from,
        }
        new = replace(new, request=request, tenant=old.tenant, held_until=old.held_until, **terms)
        if not new.live:
            finished = self._now if new.status in FINISHED else None
            self._update(slice=new, finished=finished, noted=new.status == "rejected" or None)
            return
        new, over = new.as_of(self._now), new.current(self._now)
        # A running slice that gets a new plan carries on; it is not activated a second time.
        running = new.status == "accepted" and bool(old.active) and new.parts[over].start <= self._now
        self._update(slice=replace(new, active=running), begun=over + running)

    def _finish(self, status: Status, **details: Any) -> None:
        self._change(status=status, active=False, reason=None)
        self._update(finished=self._now, at_risk=None)
        self.announce(status, **details)

    def _change(self, **fields: Any) -> None:
        self._update(slice=replace(self.record.slice, **fields))

    def _update(self, **fields: Any) -> None:
        self.record = self.record.model_copy(update=fields)

    def announce(self, kind: str, **details: Any) -> None:
        plan, time = self.record.plan, moment(self._now)
        self.events.append(
            Event(type=f"slice.{kind}", time=time, slice=plan.id, tenant=plan.tenant, plan=plan, **details)
        )
