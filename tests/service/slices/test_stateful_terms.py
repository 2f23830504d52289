"""Random changes by a tenant who would like more than its terms allow, for less than the price."""

import random
import uuid
from collections import Counter
from contextlib import suppress

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from slicewright.model import edits
from slicewright.model.clock import HOUR, moment
from slicewright.model.errors import ConflictError, InputError
from slicewright.model.topology import Topology
from slicewright.service.billing import BillingService
from tests.harness import Harness, cores, fixed, on, request

NETWORK = Topology(costs_per_hour=True, nodes=[{"id": n, "capacity": {"cpu": 90}, "fixed_cost": 1} for n in "ab"])
QUOTA, LONGEST = 14, 6
sizes, picks = st.integers(1, 9), st.integers(0, 9)
incomes = st.sampled_from([10, 40, 80, 400])
shapes = st.sampled_from(["plain", "periods", "split"])


def branches(rate):
    return [{"source": "s", "target": "x", "instance": 2}, {"source": "s", "target": "y", "instance": rate}]


class Changes(RuleBasedStateMachine):
    def __init__(self, config, seen):
        super().__init__()
        self.site = Harness(config.model_copy(update={"namespace": uuid.uuid4().hex}), NETWORK)
        self.site.tenants.put("t", {"quota": {"resources": {"cpu": QUOTA}}, "max_duration_hours": LONGEST})
        self.began, self.names, self.seen = self.site.at(0), [], seen

    def asked(self, shape, size, later):
        if shape == "periods":
            return cores(1, periods=self.site.periods((0, 1, size), (1, 3, later)))
        fields = cores(size, start=self.site.at(0), end=self.site.at(2))
        if shape == "split":
            functions = [fields["functions"][0] | {"name": name} for name in "sxy"]
            fields |= {"users": fixed(1), "functions": functions, "links": branches(2), "branching": "split"}
        return fields

    @initialize(shape=shapes, size=sizes, later=sizes)
    def begin(self, shape, size, later):
        self.submit(shape, size, later, "a", 400)

    @rule(shape=shapes, size=sizes, later=sizes, node=st.sampled_from("ab"), income=incomes)
    def submit(self, shape, size, later, node, income):
        self.names.append(f"s{len(self.names)}")
        self.site.submit(self.names[-1], tenant="t", **on(node, self.asked(shape, size, later)) | {"income": income})

    def change(self, pick, kind, **fields):
        live = [name for name in self.names if self.site.plan(name).status in ("accepted", "degraded")] or self.names
        before = self.site.plan(name := live[pick % len(live)])
        with suppress(ConflictError, InputError):
            refusal = (self.site.resize(name, **fields).result or {}).get("refusal")
            self.seen.update([refusal["limit"] if refusal else kind, f"while {before.status}"])

    @rule(pick=picks, shape=shapes, size=sizes, later=sizes, node=st.sampled_from("ab"), income=incomes)
    def replace(self, pick, shape, size, later, node, income):
        self.change(pick, "replaced", **on(node, self.asked(shape, size, later)) | {"income": income})

    @rule(pick=picks, back=st.sampled_from([0, 0, 5]))
    def move_the_start(self, pick, back):
        self.change(pick, "moved", start=self.site.at(-back), end=self.site.at(3))

    @rule(pick=picks, rate=st.sampled_from([1.9, 1, 2]))
    def change_a_branch(self, pick, rate):
        self.change(pick, "branch", links=branches(rate))

    @rule(pick=picks, income=incomes)
    def change_the_income(self, pick, income):
        self.change(pick, "repriced", income=income)

    @rule(drained=st.sampled_from(["a", "b", None]))
    def drain(self, drained):
        self.site.change(lambda _: edits.drain(NETWORK, [drained] if drained else []))

    @rule(hours=st.sampled_from([0.6, 1.7]))
    def time_passes(self, hours):
        self.site.wait(hours)
        self.site.sweep()

    @invariant()
    def the_quota_holds_at_every_instant(self):
        ledger, now = self.site.ledger(), self.site.database.time
        for instant in {max(slot.start, now) for slot in ledger}:
            held = [n for slot, n in ledger.items() if slot.key.endswith("cpu") and slot.start <= instant < slot.end]
            assert sum(held) <= QUOTA * 10**9

    def teardown(self):
        self.drain(None)
        self.the_quota_holds_at_every_instant()
        self.time_passes(9)
        report = BillingService(self.site.database).report(self.began, self.site.at(0), slices=True)
        for bill in report.slices:
            assert bill.booked_hours <= LONGEST + 0.01
            assert bill.owed >= bill.cost - 0.01, "it got the slice for less than its cost"
        assert self.site.faults() == ()
        self.site.database.close()


def test_no_sequence_of_changes_passes_the_quota_the_duration_or_the_cost(config):
    seen = Counter()
    run_state_machine_as_test(lambda: Changes(config, seen), settings=settings(max_examples=40, stateful_step_count=25))
    assert {"replaced", "moved", "branch", "repriced", "while degraded", "cpu", "income"} <= seen.keys()


@pytest.mark.parametrize("seed", range(6))
def test_no_sequence_of_changes_gets_a_slice_for_less_than_asking_for_it(make_harness, seed):
    site, rng = make_harness({"a": 30}, admission="priced"), random.Random(seed)
    for index in range(60):
        site.submit(f"r{index}", tenant="ab"[index % 2], **cores(2, income=2000 + 10 * index, end=site.at(2)))
        site.wait(0.08)
    site.wait(0.6)
    start = site.database.time

    def drawn():
        size, first, hours = rng.randint(1, 4), rng.choice([0, 0, 1]), rng.choice([1, 2, 3])
        times = {"start": moment(start + first * HOUR), "end": moment(start + (first + hours) * HOUR)}
        return {"users": fixed(size), **{name: time.isoformat() for name, time in times.items()}}

    assert site.submit("s", **cores(1, **drawn() | {"income": 20_000})).status == "accepted"
    for _ in range(8):
        change = rng.choice([drawn(), {}]) | {"income": 20}
        least = site.resize("s", **change).result["refusal"].get("break_even_income")
        if least and (refusal := site.resize("s", **change | {"income": least}).result.get("refusal")):
            site.resize("s", **change | {"income": refusal["break_even_income"]})
    asked = site.slices.find("s").record.request
    assert asked.income < 20_000
    site.slices.release("s")
    direct = request("direct", **asked.document() | {"income": 1.15 * asked.income})
    assert site.result(site.slices.quote(direct)).result["status"] == "accepted"  # Its own booking moved the prices.
