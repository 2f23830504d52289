"""A bounded, seeded run of faults under load, and the check of what it left."""

import random
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

from slicewright.model.request import Request
from slicewright.planning.capacity.network import Network
from slicewright.slices.slice import Slice
from slicewright_producer.stack.process import ChildProcess
from tests.servers import eventually
from tests.service_support import Service
from tests.support import COMMAND, clean_environment
from tests.system.faults.injections import KINDS, Mishaps
from tests.system.faults.tenants import Tenants, patiently


@dataclass
class Outcome:
    recoveries: dict = field(default_factory=dict)  # By kind: seconds from each fault's end to a new decision.
    requests: int = 0
    claims_passed: int = 0
    faults: list = field(default_factory=list)


def fault_run(folder, *, faults, requests, rate, seed=0, env=None):
    chance, outcome = random.Random(seed), Outcome()
    kinds = [kind for _ in range(0, faults, len(KINDS)) for kind in chance.sample(KINDS, len(KINDS))][:faults]
    with Service(folder, "--workers", 1, env=env) as service, _second_worker(service) as second:
        mishaps, client = Mishaps(service, second, chance), service.client
        with Tenants(service.url, seed, rate) as tenants:
            for number, kind in enumerate([None, *kinds]):
                time.sleep(chance.uniform(0.2, 1))
                if kind:
                    getattr(mishaps, kind)()
                ended = time.monotonic()
                probe = {"id": f"probe-{number}", "template": "sd-video", "income": 0}
                while patiently(client.submit, probe, wait=1).status == "pending":
                    assert time.monotonic() < ended + 120, f"no decision after {kind}"
                outcome.recoveries.setdefault(kind, []).append(time.monotonic() - ended)
                eventually(lambda: second.tend() or second.alive())
            eventually(lambda: len(tenants.acknowledged) >= requests or tenants.errors, 60 + 10 * requests / rate)
        eventually(lambda: not any(patiently(list, client.slices("pending"))), 120)
        tenants.finish(client)
        outcome.requests, outcome.claims_passed = len(tenants.acknowledged), mishaps.claims_passed
        outcome.faults = [*tenants.errors, *_broken_promises(service, tenants), *_overbookings(client, tenants.events)]
    return outcome


@contextmanager
def _second_worker(service):
    with (service.folder / "second.log").open("a") as log:
        env = clean_environment(**service.env, SLICEWRIGHT_REDIS_URL=service.redis_url())
        second = ChildProcess("second", [*COMMAND, "worker", "--workers", "1"], env=env, stderr=log)
        try:
            yield second
        finally:
            second.stop(0)


def _broken_promises(service, tenants):
    plans, events = {plan.id: plan for plan in service.client.slices()}, tenants.events
    told = Counter((event.slice, event.type.removeprefix("slice.")) for event in events)
    for name in tenants.acknowledged:
        if name not in plans or plans[name].status not in ("accepted", "rejected", "released"):
            yield f"{name} was acknowledged and never decided"
        if (told[name, "submitted"], told[name, "accepted"] + told[name, "rejected"]) != (1, 1):
            yield f"{name} was not submitted and decided exactly once"
    yield from (f"{name} outlived its release" for name in tenants.released if plans[name].status == "accepted")
    if [event.id for event in events] != [f"{number + 1}-0" for number in range(len(events))]:
        yield "the reader missed an event, or got one twice"
    if {event.slice: event.plan for event in events if event.plan} != plans:
        yield "the events do not rebuild the state"
    for decision in ("accepted", "rejected", "failed"):
        if service.metric("decisions_total", outcome=decision) != sum(e.type == f"slice.{decision}" for e in events):
            yield f"the count of {decision} decisions differs from the events"
    yield from service.client.audit().faults


def _overbookings(client, events):
    """Replay the events: no prefix of them may book into a reserve."""
    keys, rows = Network(client.topology()).keys, client.resources().resources
    room = {key: round((row.capacity - row.reserve) * 1e9) + 1 for key, row in zip(keys, rows, strict=True)}
    requests, booked = {}, Counter()
    held = {}
    for event in events:
        if event.request:
            requests[event.slice] = Request(**event.request)
        if event.plan:
            booked.subtract(held.get(event.slice, {}))
            held[event.slice] = {s.key: n for s, n in Slice.of(requests[event.slice], event.plan).booking.items()}
            booked.update(held[event.slice])
            yield from (f"event {event.id} overbooks {key!r}" for key in held[event.slice] if booked[key] > room[key])
