"""The state machine against a model that only knows which hours have a place."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from slicewright.model.clock import SECOND, moment
from slicewright.model.errors import ConflictError
from slicewright.model.jobs import RequestChange, SubmissionJob, job_id
from slicewright.model.plan import Allocation, Placement, Reason
from slicewright.slices.lifecycle import ApplyResize, Confirm, Decide, Release, Submit, Tick, apply
from slicewright.slices.resizes import requested
from slicewright.slices.slice import Part, Replanned, Slice
from tests.harness import cores, fixed, request

HOUR, START = 3600 * SECOND, 500_000
PLACE = Allocation(copies=1, cost=1, placements=[Placement(function="f", node="n", instances=1)])
LACK = Reason(code="no_capacity", message="No room.")


class Life(RuleBasedStateMachine):
    """The slice has a period in each of `hours`. The clock always stands at half past."""

    def __init__(self, seen):
        super().__init__()
        self.seen, self.hour, self.record, self.told = seen, START, None, None
        self.state, self.placed, self.fields = "pending", set(), {"priority": 0, "income": 1000}

    @property
    def now(self):
        return self.hour * HOUR + HOUR // 2

    @property
    def ahead(self):
        return [hour for hour in self.hours if hour >= self.hour]

    def do(self, command):
        before = self.record
        self.record, events = apply(before, command, self.now)
        self.seen.update(event.type for event in events)
        self.told = events[-1].plan if events else self.told
        assert not before or self.record.generation == before.generation + (self.record != before)

    def planned(self):
        asked = Slice.asked(self.record.request)
        parts = (Part(part.request, PLACE) for part in asked.ahead(self.now) if part.start // HOUR in self.placed)
        reason = None if self.placed >= set(self.ahead) else LACK
        return replace(asked.with_parts(parts), status="accepted", reason=reason)

    @initialize(
        offsets=st.sets(st.integers(0, 7), min_size=1),
        hold=st.sampled_from([0, 0, 2]),
        waits=st.sampled_from([False, False, True]),
    )
    def submit(self, offsets, hold, waits):
        self.hold, self.deadline, self.waits = hold, None, waits
        terms = {"hold_seconds": hold * 3600 or None, "wait_until": moment((START + 2) * HOUR)}
        self.hours = sorted(START + offset for offset in offsets)
        periods = [{"start": moment(h * HOUR), "end": moment((h + 1) * HOUR), "users": fixed(1)} for h in self.hours]
        self.do(
            Submit(request("a", **cores(1, periods=periods, **terms)), SubmissionJob(id=job_id(self.now), tenant="t"))
        )

        if waits:
            self.do(Decide(replace(self.record.slice, reason=LACK)))
        elif len(offsets) > 1:
            self.accept()

    @precondition(lambda self: self.ahead)
    @rule()
    def accept(self):
        if self.state != "pending":
            with pytest.raises(ConflictError):
                self.do(Decide(self.planned()))
            return
        self.state, self.placed, self.waits = "live", set(self.hours), False
        self.deadline = self.hold and self.hour + self.hold
        self.do(Decide(self.planned()))

    def confirm(self):
        if self.state != "live":
            with pytest.raises(ConflictError):
                self.do(Confirm())
            return
        self.deadline = None
        self.do(Confirm())

    @precondition(lambda self: self.state == "live")
    @rule(offsets=st.sets(st.integers(0, 7)))
    def lose_or_regain_places(self, offsets):
        self.placed = {START + offset for offset in offsets}
        self.do(Replanned(self.planned(), "moved", ""))

    @rule(
        values=st.lists(st.tuples(st.sampled_from(["priority", "income"]), st.integers(1, 9)), max_size=4),
        data=st.data(),
    )
    def change_in_any_order(self, values, data):
        jobs = [(job_id(self.now + self.seen.total() * 10 + n), dict([value])) for n, value in enumerate(values)]
        for job, fields in data.draw(st.permutations(jobs)):
            try:
                change = RequestChange(slice="a", fields=fields)
                income = requested(self.record, change, job).income
                self.do(ApplyResize(job, change, replace(self.record.slice, income=income)))
            except ConflictError as error:
                assert error.code == ("superseded" if self.state == "live" else "not_live")
        self.fields |= dict(values) if self.state == "live" else {}

    @rule(hours=st.integers(1, 3), confirmed=st.booleans())
    def time_passes(self, hours, confirmed):
        if confirmed:
            self.confirm()
        self.hour += hours
        if self.state == "live" and (not self.ahead or self.hour >= (self.deadline or self.hour + 1)):
            self.state = "expired"
        elif self.state == "pending" and self.waits and (not self.ahead or self.hour >= START + 2):
            self.state = "rejected"
        self.do(Tick())

    @precondition(lambda self: self.hour > START + 3)
    @rule()
    def release(self):
        self.state = "released" if self.state in ("pending", "live") else self.state
        self.do(Release())

    @invariant()
    def the_record_agrees_with_the_model_and_with_its_last_event(self):
        record, plan, live = self.record, self.record.plan, self.state == "live"
        assert plan.status == (("accepted" if self.ahead[0] in self.placed else "degraded") if live else self.state)
        assert bool(plan.active) == (live and self.hour in self.hours and self.hour in self.placed)
        assert record.owed == (live and not self.placed >= set(self.ahead))
        assert record.waiting == (self.state == "pending" and self.waits)
        assert (plan.reason is not None) == (record.owed or record.waiting or self.state == "rejected")
        assert (plan.held_until is not None) == bool(self.deadline)
        held = {slot.start // HOUR for slot in record.slice.booking if slot.end > self.now}
        assert held == (self.placed & set(self.ahead) if live else set())
        assert (record.due() > self.now) if live or record.waiting else record.due() is None
        assert {name: getattr(record.request, name) for name in self.fields} == self.fields
        assert (plan, plan.tenant, record) == (self.told, "t", record.load(record.text()))


def test_random_lives_agree_with_the_model():
    seen = Counter()
    run_state_machine_as_test(lambda: Life(seen), settings=settings(max_examples=120, stateful_step_count=15))
    kinds = (
        "activated",
        "deactivated",
        "degraded",
        "healed",
        "resized",
        "expired",
        "released",
        "waiting",
        "rejected",
        "confirmed",
    )
    assert {f"slice.{kind}" for kind in kinds} <= seen.keys()
