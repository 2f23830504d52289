"""Random lives against real Redis. The invariants use plain sums of their own, not the product's ledger class."""

import uuid
from collections import Counter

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

from slicewright.model import edits
from slicewright.model.booking import SCALE, total
from slicewright.model.clock import ticks
from slicewright.model.errors import ConflictError
from slicewright.model.plan import LIVE
from slicewright.model.request import Request
from slicewright.model.topology import Topology
from slicewright.store.consistency import read_contents
from slicewright.store.ledger import read_counters
from tests.harness import Harness, fixed
from tests.planning.builders import booking_of
from tests.planning.survival_support import fewest_left

NODES = "abcd"
RING = Topology(
    background={"mean_fraction": 0.1, "std_fraction": 0.02},
    nodes=[
        {"id": name, "capacity": {"cpu": 8}, "fixed_cost": 5 + rank, "loopback": {"bandwidth": 2}}
        for rank, name in enumerate(NODES)
    ],
    links=[{"source": a, "target": b, "bandwidth": 3, "delay_ms": 1} for a, b in ("ab", "bc", "cd", "da")],
)
CHAIN = {
    "income": 500,
    "success_probability": 0.95,
    "functions": [
        {"name": name, "instance": {"cpu": size}, "per_user": {"cpu": {"mean": size / 10, "std": size / 100}}}
        for name, size in (("in", 0.7), ("out", 1.1))
    ],
    "links": [{"source": "in", "target": "out", "instance": 0.3, "per_user": {"mean": 0.03, "std": 0.003}}],
}
QUOTA = {"slices": 3, "resources": {"cpu": 12}}
users = st.integers(1, 45).map(lambda count: {"distribution": "fixed", "count": count})
node = st.sampled_from(NODES)


class Lives(RuleBasedStateMachine):
    def __init__(self, config, seen):
        super().__init__()
        self.harness = Harness(config.model_copy(update={"namespace": uuid.uuid4().hex}), RING)
        self.harness.tenants.put("t", {"quota": QUOTA})
        self.names, self.seen, self.swept = [], seen, 0
        self.cursor, self.requests, self.plans = 0, {}, {}  # All that a consumer of the events knows.

    @initialize(crowds=st.lists(users, min_size=2, max_size=4))
    def start_busy(self, crowds):
        self.submit_as_tenant(crowds[0], "t", 1800, 1, len(crowds) % 2)
        for crowd in crowds[1:]:
            self.submit(crowd, 0, 0, 0)

    @rule(
        users=users, priority=st.integers(0, 2), start=st.sampled_from([0, 0, 1, 2]), hours=st.sampled_from([0, 0.5, 3])
    )
    def submit(self, users, priority, start, hours):
        times = {
            "start": self.harness.at(start) if start else None,
            "end": self.harness.at(start + hours) if hours else None,
        }
        self.names.append(f"s{len(self.names)}")
        self.harness.submit(self.names[-1], **CHAIN, users=users, priority=priority, **times)

    @rule(
        users=users,
        tenant=st.sampled_from("tu"),
        hold=st.sampled_from([1800, None]),
        wait=st.sampled_from([1, 4, 0]),
        confirmed=st.booleans(),
    )
    def submit_as_tenant(self, users, tenant, hold, wait, confirmed):
        self.names.append(f"s{len(self.names)}")
        terms = {"hold_seconds": hold, "wait_until": self.harness.at(wait), "labels": {"of": tenant}}
        plan = self.harness.submit(self.names[-1], tenant=tenant, **CHAIN, users=users, **terms)

        if confirmed and plan.held_until:
            self.harness.slices.confirm(plan.id)

    @rule(count=st.integers(1, 20), survives=st.sampled_from(["node", "link"]))
    def submit_surviving(self, count, survives):
        self.names.append(f"s{len(self.names)}")
        self.harness.submit(self.names[-1], tenant="u", **CHAIN, users=fixed(count), survives=survives)

    @rule(day=users, night=users)
    def submit_periods(self, day, night):
        times = [self.harness.at(hours) for hours in (0, 1, 3)]
        periods = [{"start": times[n], "end": times[n + 1], "users": count} for n, count in enumerate((day, night))]
        self.names.append(f"s{len(self.names)}")
        self.harness.submit(self.names[-1], **CHAIN, periods=periods)

    @precondition(lambda self: self.names)
    @rule(data=st.data(), users=users)
    def resize(self, data, users):
        name = data.draw(st.sampled_from(self.names))
        before = self.harness.slices.find(name)
        periods = [period.document() | {"users": users} for period in before.record.request.periods or ()]
        try:
            state = self.harness.resize(name, **({"periods": periods} if periods else {"users": users}))
        except ConflictError:
            assert before.record.plan.status not in ("accepted", "degraded")
        else:
            assert state.status == "done"
            assert "refusal" not in state.result or before.record.owed or self.harness.slices.find(name) == before

    @precondition(lambda self: self.names)
    @rule(data=st.data())
    def release(self, data):
        self.harness.slices.release(data.draw(st.sampled_from(self.names)))
        self.harness.work()

    @rule(keep=node)
    def lose_all_but_one_node(self, keep):
        self.harness.result(
            self.harness.operator.set_topology(edits.remove(RING, [name for name in NODES if name != keep]))
        )

    @rule(hours=st.sampled_from([0.4, 1.1, 2.5]))
    def time_passes(self, hours):
        self.harness.wait(hours)
        self.swept = self.harness.database.time
        self.harness.sweep()

    @rule(name=node, level=st.sampled_from([0.5, 3, 6]))
    def telemetry(self, name, level):
        if name in self.harness.view.current()[0].network.node_index:
            self.harness.feed(level, node=name, resource="cpu")
            self.harness.sweep()

    @rule(name=node, cpu=st.sampled_from([3, 8, 14]), how=st.sampled_from(["resize", "drain", "remove"]))
    def change_topology(self, name, cpu, how):
        topology = edits.resize_node(RING, name, {"cpu": cpu}) if how == "resize" else getattr(edits, how)(RING, [name])
        state = self.harness.result(self.harness.operator.set_topology(topology))
        assert state is None or state.status == "done"

    @rule()
    def relieve(self):
        assert self.harness.result(self.harness.operator.relieve()).status == "done"

    @invariant()
    def the_events_rebuild_the_state_and_no_booking_grew_beyond_the_room(self):
        snapshot, _ = self.harness.view.current()
        for event in self.harness.events(self.cursor):
            self.cursor += 1
            self.seen[event.type] += 1
            assert event.id == f"{self.cursor}-0"
            if event.plan:
                before = self.ledger()
                self.plans[event.slice] = event.plan
                if event.request:
                    self.requests[event.slice] = Request(**event.request)
                check_growth(snapshot, before, self.ledger())
        contents = read_contents(self.harness.database)
        assert self.plans == {record.id: record.plan for record in contents.records}
        assert self.ledger() == contents.ledger
        assert self.harness.faults() == ()
        for name, plan in self.plans.items():
            assert plan.status != "failed"
            if plan.status == "pending":
                assert plan.reason and ticks(self.requests[name].wait_until) > self.swept
            elif plan.status in LIVE and plan.held_until:
                assert ticks(plan.held_until) > self.swept
            request = self.requests[name]
            if request.survives and plan.status == "accepted" and not plan.unprotected:
                self.seen["protected"] += 1
                # A copy has room for ten users on average, so no fewer can keep the promise.
                assert fewest_left(RING, request, plan) >= request.users.count / 10
        own = [name for name, plan in self.plans.items() if plan.tenant == "t" and plan.status in LIVE]
        booked = total(booking_of(self.requests[name], self.plans[name]) for name in own)
        assert len(own) <= QUOTA["slices"]
        assert sum(units for slot, units in booked.items() if slot.key.endswith("cpu")) <= 12 * SCALE

    def ledger(self):
        return total(booking_of(self.requests[name], plan) for name, plan in self.plans.items())

    def teardown(self):
        for name in self.names:
            self.harness.slices.release(name)
        counters = read_counters(self.harness.database)
        assert self.harness.ledger() == {}
        assert counters.get("booked\tincome", 0) == counters.get("booked\tcost", 0) == 0
        assert not self.harness.view.current()[0].booked().any()
        self.harness.database.close()


def check_growth(snapshot, before, after):
    def load(ledger, key, instant):
        return sum(units for slot, units in ledger.items() if slot.key == key and slot.start <= instant < slot.end)

    for slot in after:
        if after[slot] > before.get(slot, 0):
            ceiling = snapshot.ceiling(slot.end)[snapshot.network.index[slot.key]]
            for instant in {max(other.start, snapshot.now) for other in after if other.key == slot.key}:
                if slot.start <= instant < slot.end:
                    assert load(after, slot.key, instant) <= max(ceiling, load(before, slot.key, instant))


def test_random_lives_keep_the_ledger_the_room_and_the_event_stream_true(config):
    seen = Counter()
    run_state_machine_as_test(lambda: Lives(config, seen), settings=settings(max_examples=20, stateful_step_count=30))
    kinds = (
        "accepted",
        "rejected",
        "resized",
        "released",
        "expired",
        "moved",
        "degraded",
        "healed",
        "waiting",
        "confirmed",
    )
    assert {f"slice.{kind}" for kind in kinds} | {"resource.impacted", "protected"} <= seen.keys()
