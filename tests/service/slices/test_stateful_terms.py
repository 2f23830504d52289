"""Random changes by a tenant who would like more than its terms allow, for less than the price."""

import random
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from slicewright.model import edits
from slicewright.model.clock import HOUR, moment
from slicewright.model.errors import ConflictError, InputError
from slicewright.model.topology import Topology
from slicewright.planning.admission.decision import decide
from slicewright.planning.options import Options
from slicewright.service.billing import BillingService
from slicewright.slices.slice import with_income
from tests.harness import Harness, cores, fixed, on, request

NODES = [{"id": n, "capacity": {"cpu": 90}, "fixed_cost": 1} for n in "ab"]
QUOTA, LONGEST = 14, 6
sizes, picks = st.integers(1, 9), st.integers(0, 9)
incomes = st.sampled_from([10, 40, 80, 400])
shapes = st.sampled_from(["plain", "periods", "split"])


def branches(rate):
    return [{"source": "s", "target": "x", "instance": 2}, {"source": "s", "target": "y", "instance": rate}]


class Changes(RuleBasedStateMachine):
    def __init__(self, config, seen, hourly):
        super().__init__()
        self.network = Topology(costs_per_hour=hourly, nodes=NODES)
        self.site = Harness(config.model_copy(update={"namespace": uuid.uuid4().hex}), self.network)
        self.empty, self.direct = self.site.view.current()[0], Counter()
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
        self.site.change(lambda _: edits.drain(self.network, [drained] if drained else []))

    @rule(pick=picks)
    def release(self, pick):
        if self.site.plan(name := self.names[pick % len(self.names)]).status in ("accepted", "degraded"):
            self.site.slices.release(name)
            self.site.work()
            self.seen["released"] += 1

    def quote(self, part, start, end):
        """The least income for a part that is asked for alone, and of that the share from `start` to `end`."""
        alone = decide(replace(self.empty, now=part.start), with_income(part.request, 1e6), Options())
        return alone.cost * (end - start) / (part.end - part.start)

    @rule(hours=st.sampled_from([0.6, 1.7]))
    def time_passes(self, hours):
        now = self.site.database.time
        for slice_ in (stored.record.slice for stored in self.site.slices.many(self.names)):
            for part in slice_.parts if slice_.live else ():
                if part.placed and (start := max(part.start, now)) < (end := min(part.end, now + hours * HOUR)):
                    self.direct[slice_.id] += self.quote(part, start, end)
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
            assert bill.owed >= self.direct.pop(bill.id, 0) - 0.01, "it got the slice for less than by asking for it"
        assert not self.direct
        assert self.site.faults() == ()
        self.site.database.close()


@pytest.mark.parametrize("hourly", [True, False])
def test_no_sequence_of_changes_passes_the_quota_the_duration_or_the_cost(config, hourly):
    seen, steps = Counter(), settings(max_examples=25, stateful_step_count=25)
    run_state_machine_as_test(lambda: Changes(config, seen, hourly), settings=steps)
    assert {"replaced", "moved", "branch", "repriced", "released", "while degraded", "cpu", "income"} <= seen.keys()


def in_demand(make_harness):
    site = make_harness({"a": 30}, admission="priced")
    for index in range(60):
        site.submit(f"r{index}", tenant="ab"[index % 2], **cores(2, income=2000 + 10 * index, end=site.at(2)))
        site.wait(0.08)
    site.wait(0.6)
    return site


@pytest.mark.parametrize("resized", [False, True])
def test_periods_that_are_added_and_never_run_make_the_first_no_cheaper(make_harness, resized):
    site, second = in_demand(make_harness), 1 / 3600

    def quoted(periods):
        cheap = request("q", **cores(1, income=1, periods=periods))
        return site.result(site.slices.quote(cheap)).result["reason"]["break_even_income"]

    began = site.at(0)
    periods = site.periods((0, 2, 2), *((3 + n * second, 3 + (n + 1) * second, 2) for n in range(63)))
    direct = quoted(periods[:1])
    if resized:
        site.submit("s", **cores(1, income=direct, periods=periods[:1]))
        change = {"periods": periods, "income": direct}
        while refusal := site.resize("s", **change).result.get("refusal"):
            assert refusal["break_even_income"] > change["income"]
            change["income"] = refusal["break_even_income"]
    else:
        site.submit("s", **cores(1, income=quoted(periods), periods=periods))
    site.wait(2)
    site.slices.release("s")
    (bill,) = (
        each for each in BillingService(site.database).report(began, site.at(0), slices=True).slices if each.id == "s"
    )
    assert bill.owed >= 0.98 * direct > 10 * bill.cost


@pytest.mark.parametrize("seed", range(6))
def test_no_sequence_of_changes_gets_a_slice_for_less_than_asking_for_it(make_harness, seed):
    site, rng = in_demand(make_harness), random.Random(seed)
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
