"""The desk and a worker in the test's own process, on real Redis, with a clock that the test moves."""

import json

from slicewright.documents import load_topology
from slicewright.model.booking import SECOND, moment
from slicewright.model.events import Event
from slicewright.model.templates import parse_request
from slicewright.model.topology import Topology
from slicewright.service.audit import audit
from slicewright.service.background_fold import Folder
from slicewright.service.background_intake import store_batch
from slicewright.service.desk import Desk
from slicewright.service.view import View
from slicewright.store.consistency import read_contents
from slicewright.store.database import Database
from slicewright.store.events import EventLog
from slicewright.store.jobs import JobQueue
from slicewright_producer.feeds.native import read_batch
from slicewright_worker import sweep
from slicewright_worker.runner import Runner
from tests.service_support import FAT_TREE


class Clocked(Database):
    time = 2_000_000_000 * SECOND

    def now(self):
        self.time += 1000
        return self.time


class Plant:
    def __init__(self, settings, topology=None):
        """`topology` may be a mapping: unlinked nodes of so many cores, each dearer than the one before."""
        if isinstance(topology, dict):
            sizes = enumerate(topology.items(), 1)
            topology = Topology(
                nodes=[{"id": n, "capacity": {"cpu": cpu}, "fixed_cost": 10 * i} for i, (n, cpu) in sizes]
            )
        self.database = Clocked(settings)
        self.view, self.queue = View(self.database), JobQueue(self.database)
        self.desk = Desk(self.database, View(self.database), ring=lambda: None)
        self.runner = Runner(self.database, self.view, ring=lambda: None)
        self.database.run("presence", "plant", 10**9, 1)  # A worker that stays alive without a pulse.
        self.desk.set_topology(topology or load_topology(FAT_TREE))

    def colleague(self):
        """Another worker, with a view of its own."""
        return Runner(self.database, View(self.database), ring=lambda: None)

    def work(self):
        while True:
            with self.database.client() as client:
                client.delete(self.database.key("live:heal:pause"))  # It runs on the real clock.
            if not (claim := self.queue.claim()):
                return
            self.runner.run(claim)

    def sweep(self):
        while sweep.keep_time(self.database):
            pass
        sweep.watch_impact(self.database, self.view)
        sweep.forget(self.database)
        self.work()

    def at(self, hours):
        """The time `hours` from now."""
        return moment(self.database.time + round(hours * 3600 * SECOND)).isoformat()

    def wait(self, hours):
        self.database.time += round(hours * 3600 * SECOND)

    def post(self, name, tenant=None, **fields):
        self.desk.submit([request(name, **fields)], tenant)

    def submit(self, name, **fields):
        self.post(name, **fields)
        self.work()
        return self.plan(name)

    def plan(self, name):
        return self.desk.find(name).record.plan

    def result(self, job):
        self.work()
        return self.queue.state(job.id) if job else None

    def resize(self, name, **fields):
        changed = parse_request(self.desk.find(name).record.request.document() | fields)
        return self.result(self.desk.resize(changed))

    def topology(self):
        return self.view.current()[0].network.topology

    def feed(self, level, **where):
        """Twenty minutes of samples around `level`, up to now."""
        samples = [{**where, "value": level * (1 + 0.01 * (n % 3)), "time": self.at(-n / 60)} for n in range(20)]
        store_batch(self.database, self.view.current()[0].network, read_batch({"samples": samples}))
        folder, network = Folder(self.database), self.view.current()[0].network
        while folder.fold(network, self.database.now() / SECOND):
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
    users = {"distribution": "fixed", "count": amount}
    return {"income": 1000, "success_probability": 0.9, "users": users, "functions": [function], **fields}


def hosts(plan):
    return {placement.node: placement.instances for placement in plan.placements}
