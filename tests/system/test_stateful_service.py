"""Tenants, topology changes and kills interleave on a running service with three worker processes.

The seed fixes the steps; their timing is the machine's. For a longer search, set STATEFUL_SEED and STATEFUL_EXAMPLES.
"""

import os
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from itertools import count
from typing import NamedTuple

import psutil
import pytest
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

from slicewright.client import Client, ServiceError
from tests.servers import eventually
from tests.service_support import Service
from tests.system.replay import demand, network, replayed, users

TOKENS = {role: role.replace(":", "-").ljust(16, "0") for role in ("admin", "tenant:a", "tenant:b", "tenant:c")}
ENVIRONMENT = {
    "SLICEWRIGHT_TOKENS": ",".join(f"{role}:{token}" for role, token in TOKENS.items()),
    "SLICEWRIGHT_CLAIM_SECONDS": "1",
    "SLICEWRIGHT_MAX_ATTEMPTS": "20",
}
ROOMY = network(16, 16, 16)
NUMBERS = count(1)

tenants, picks, sizes = st.sampled_from(list(TOKENS)[1:]), st.integers(0, 11), st.integers(1, 8)
shapes = st.lists(sizes, min_size=1, max_size=2)


class Put(NamedTuple):
    value: object
    sent: float
    answered: float


class Callers(RuleBasedStateMachine):
    """A rule only starts its call. What Hypothesis draws never depends on an answer."""

    def __init__(self, service, clients):
        super().__init__()
        self.service, self.admin, self.clients = service, service.client, clients
        self.pool, self.calls, self.kills = ThreadPoolExecutor(12), [], 0
        self.sent, self.admitted, self.released = {}, [], set()
        self.puts = defaultdict(list)  # By slice and field: those that were answered with 200.

    def start(self, call, *arguments):
        self.calls.append(self.pool.submit(call, *arguments))
        time.sleep(0.03)

    def request(self, shape):
        request = demand(f"s{next(NUMBERS)}", *shape, priority=sum(shape) % 3)
        self.sent[request["id"]] = request
        return request

    def note(self, plans):
        assert all(plan.status not in ("pending", "failed") for plan in plans)
        self.admitted += [plan for plan in plans if plan.status != "rejected"]

    def pick(self, number):
        """An admitted slice, and its tenant's client. It may be released at any moment."""
        plans = [plan for plan in self.admitted if plan.id not in self.released] or self.admitted
        plan = plans[number % len(plans)]
        return plan.id, self.clients[f"tenant:{plan.tenant}"]

    @initialize()
    def fill(self):
        """Start with a large slice that is owed room, beside room enough for small ones."""
        self.admin.set_topology(ROOMY)
        for tenant, shape in zip(list(TOKENS)[1:] * 2, ([8], [6], [3, 7], [5], [6, 2], [18]), strict=True):
            self.note([self.clients[tenant].submit(self.request(shape), wait=60)])
        self.admin.set_topology(network(16, 16, 6))

    @rule(tenant=tenants, shape=shapes, offers=st.booleans())
    def submit(self, tenant, shape, offers):
        request = self.request(shape)
        self.start(lambda: self.note([self.clients[tenant].submit(request, wait=60, counter_offers=offers)]))

    @rule(tenant=tenants, many=st.lists(shapes, min_size=2, max_size=4), joint=st.booleans())
    def submit_batch(self, tenant, many, joint):
        requests, strategy = list(map(self.request, many)), "joint" if joint else "sequential"
        self.start(lambda: self.note(self.clients[tenant].submit_batch(requests, strategy=strategy, wait=60).plans))

    @rule(
        number=picks,
        size=sizes,
        fields=st.lists(st.sampled_from(["users", "priority", "income"]), min_size=1, max_size=3),
    )
    def change(self, number, size, fields):
        name, client = self.pick(number)
        for field in fields:
            values = {"users": users(size), "priority": next(NUMBERS) % 100, "income": 1000 + next(NUMBERS)}
            if field != "users" or "users" in self.sent[name]:
                self.start(self.put, client, name, field, values[field])

    def put(self, client, name, field, value):
        sent = time.monotonic()
        try:
            client.resize(name, {field: value})
        except ServiceError as error:
            assert error.code in ("resize_refused", "superseded", "not_live"), error
        else:
            self.puts[name, field].append(Put(value, sent, time.monotonic()))

    @rule(number=picks, newcomers=st.lists(st.tuples(tenants, st.integers(1, 2)), max_size=3))
    def release(self, number, newcomers):
        name, client = self.pick(number)
        self.released.add(name)
        self.start(client.release, name)
        for tenant, size in newcomers:
            self.submit(tenant, [size], offers=False)

    @rule(capacities=st.lists(st.sampled_from([16, 0, 9, 24, 30]), min_size=2, max_size=4))
    def change_topology(self, capacities):
        self.start(self.admin.set_topology, network(*capacities))

    @precondition(lambda self: self.kills < 2 and len(self.calls) > 15 * (self.kills + 1))
    @rule(number=picks)
    def kill_a_worker_process(self, number):
        self.kills += 1
        with suppress(psutil.NoSuchProcess):
            processes = eventually(self.service.part("worker").children)
            busy = [process for process in processes if process.status() == psutil.STATUS_RUNNING] or processes
            busy[number % len(busy)].kill()

    @rule()
    def let_some_finish(self):
        wait(self.calls[:-3])

    def teardown(self):
        self.pool.shutdown()
        for call in self.calls:
            call.result()
        eventually(self.settled, 20, every=0.2)
        replay = replayed(self.admin)
        self.check_no_change_is_lost(replay)
        self.check_totals(replay)
        for name in replay.live:
            self.admin.release(name)

    def settled(self):
        replay = replayed(self.admin)
        return not (replay.overbooked() or replay.kept_waiting() or self.service.metric("queue_depth"))

    def check_no_change_is_lost(self, replay):
        admitted = {plan.id for plan in self.admitted}
        for name, first in self.sent.items():
            told = Counter({kind: replay.told[name, f"slice.{kind}"] for kind in ("submitted", "accepted", "rejected")})
            assert told == Counter(["submitted", "accepted" if name in admitted else "rejected"]), name
            assert (name in replay.live) == (name in admitted - self.released), name
            stored, fields = self.admin.request(name).document(), first.keys() & {"users", "priority", "income"}
            assert stored == replay.requests[name]
            assert replay.told[name, "slice.resized"] == sum(len(self.puts[name, field]) for field in fields), name
            for field in fields:
                puts = self.puts[name, field]
                last = [put.value for put in puts if all(other.sent < put.answered for other in puts)]
                assert stored[field] in (last or [first[field]]), (name, field)

    def check_totals(self, replay):
        plans = {plan.id: plan for plan in self.admin.slices()}
        accepted = [plan for plan in plans.values() if plan.status == "accepted"]
        assert {name: plan.placements for name, plan in plans.items()} == {
            name: plan.placements for name, plan in replay.plans.items()
        }
        assert self.service.metric("income") == pytest.approx(sum(plan.income for plan in accepted))
        assert self.service.metric("cost") == pytest.approx(sum(plan.cost for plan in accepted))
        for row in self.admin.resources().resources:
            assert row.booked == max((n for (host, _), n in replay.booked.items() if host == row.node), default=0)
        assert self.admin.audit().faults == ()


def test_every_promise_holds_however_the_calls_interleave(tmp_path):
    with ExitStack() as stack:
        service = Service(tmp_path, "--workers", 3, env=ENVIRONMENT, token=TOKENS["admin"])
        stack.enter_context(service)
        clients = {role: stack.enter_context(Client(service.url, token=token)) for role, token in TOKENS.items()}
        examples = int(os.environ.get("STATEFUL_EXAMPLES", 6))
        run_state_machine_as_test(
            seed(int(os.environ.get("STATEFUL_SEED", 0)))(lambda: Callers(service, clients)),
            settings=settings(max_examples=examples, stateful_step_count=50, phases=[Phase.generate]),
        )
        replay = replayed(service.client)
        assert not [entry for entry in service.log() if entry["action"].endswith("crashed")]
    kinds = Counter(kind for _, kind in replay.told.elements())
    print(dict(kinds), f"{replay.contested} bookings while a slice was owed room")
    assert all(kinds[f"slice.{kind}"] for kind in ("rejected", "resized", "moved", "degraded", "healed"))
    assert replay.contested
    assert not kinds["resource.impacted"], "a repair under way is no impact on the background"
