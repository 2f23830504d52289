"""The slice service and a worker in the test's own process, on real Redis, with a clock that the test moves."""

import json

from slicewright.documents import load_topology
from slicewright.model.clock import SECOND, moment
from slicewright.model.events import Event
from slicewright.model.templates import parse_request
from slicewright.model.topology import Topology
from slicewright.service.audit import audit
from slicewright.service.network import NetworkService
from slicewright.service.slices import SliceService, Submission
from slicewright.service.telemetry.aggregation import Aggregator
from slicewright.service.telemetry.intake import read_batch, store_batch
from slicewright.service.tenants import TenantService
from slicewright.service.view import View
from slicewright.store.consistency import read_contents
from slicewright.store.database import Database
from slicewright.store.events import EventLog
from slicewright.store.jobs import JobQueue
from slicewright_worker.periodic import sweep
from slicewright_worker.scheduler import Scheduler
from tests.service_support import FAT_TREE


class Clocked(Database):
    time = 2_000_000_000 * SECOND

    def now(self, reading=None):
        self.time += 1000
        return self.time


class Harness:
    def __init__(self, settings, topology=None):
        """`topology` may be a mapping: unlinked nodes of so many cores, each dearer than the one before."""
        if isinstance(topology, dict):
            sizes = enumerate(topology.items(), 1)
            topology = Topology(
                nodes=[{"id": n, "capacity": {"cpu": cpu}, "fixed_cost": 10 * i} for i, (n, cpu) in sizes]
            )
        self.database = Clocked(settings)
        self.view, self.queue = View(self.database), JobQueue(self.database)
        self.slices = SliceService(self.database, wake=lambda: None)
        self.operator = NetworkService(self.database, View(self.database), wake=lambda: None)
        self.scheduler = Scheduler(self.database, self.view, wake=lambda: None)
        self.tenants = TenantService(self.database)
        self.database.run("presence", "harness", 10**9, 1)  # A worker that stays alive without a heartbeat.
        self.operator.set_topology(topology or load_topology(FAT_TREE))

    def other_worker(self):
        """Another worker, with a view of its own."""
        return Scheduler(self.database, View(self.database), wake=lambda: None)

    def work(self):
        while True:
            with self.database.client() as client:
                client.delete(*map(self.database.key, ("live:heal:pause", "live:retry:pause")))  # On the real clock.
            if not (claim := self.queue.claim()):
                return
            self.scheduler.run(claim)

    def sweep(self):
        while sweep.keep_time(self.database):
            pass
        sweep.check_plans(self.database, self.view)
        sweep.watch_impact(self.database, self.view)
        sweep.forget(self.database)
        self.work()

    def at(self, hours):
        """The time `hours` from now."""
        return moment(self.database.time + round(hours * 3600 * SECOND)).isoformat()

    def periods(self, *spans):
        """From (start, end, users), with the times in hours from now."""
        return [{"start": self.at(start), "end": self.at(end), "users": fixed(users)} for start, end, users in spans]

    def change(self, edit, *arguments, **options):
        """Make one of `model.edits` to the topology, and let the workers finish."""
        return self.result(self.operator.set_topology(edit(self.topology(), *arguments, **options)))

    def wait(self, hours):
        self.database.time += round(hours * 3600 * SECOND)

    def post(self, name, tenant=None, **fields):
        self.slices.submit([Submission(request(name, **fields))], tenant)

    def post_batch(self, requests, tenant=None, **how):
        """Returns the job's id."""
        return self.slices.submit(list(map(Submission, requests)), tenant, kind="batch", **how)[0].job

    def submit(self, name, **fields):
        self.post(name, **fields)
        self.work()
        return self.plan(name)

    def plan(self, name):
        return self.slices.find(name).record.plan

    def result(self, job):
        self.work()
        return self.queue.state(job.id) if job else None

    def resize(self, name, **fields):
        return self.result(self.slices.resize(name, fields))

    def topology(self):
        return self.view.current()[0].network.topology

    def feed(self, level, **where):
        """Twenty minutes of samples around `level`, up to now."""
        samples = [{**where, "value": level * (1 + 0.01 * (n % 3)), "time": self.at(-n / 60)} for n in range(20)]
        store_batch(self.database, self.view.current()[0].network, read_batch({"samples": samples}))
        aggregator, network = Aggregator(self.database), self.view.current()[0].network
        while aggregator.aggregate(network, self.database.now() / SECOND):
            pass

    def events(self, after=0):
        return [Event(**json.loads(entry.data)) for entry in EventLog(self.database).after(after, 10**6).entries]

    def story(self, name):
        return [event.type.removeprefix("slice.") for event in self.events() if event.slice == name]

    def ledger(self):
        return read_contents(self.database).ledger

    def faults(self):
        return audit(self.database).faults


def request(name, **fields):
    return parse_request({"id": name, **({} if "functions" in fields else {"template": "hd-video"}), **fields})


def cores(amount, **fields):
    """The fields of a request that books exactly `amount` instances of one core each."""
    function = {"name": "f", "instance": {"cpu": 1}, "per_user": {"cpu": {"mean": 1, "std": 0}}}
    return {"income": 1000, "success_probability": 0.9, "users": fixed(amount), "functions": [function], **fields}


def on(node, fields):
    """The fields of a request, with every function confined to `node`."""
    return fields | {"functions": [function | {"nodes": [node]} for function in fields["functions"]]}


def fixed(count):
    return {"distribution": "fixed", "count": count}


def hosts(plan):
    return {placement.node: placement.instances for placement in plan.placements}
