"""The faults. Each acts on processes that the run itself started, and ends by itself."""

import time
from contextlib import closing, suppress

import psutil

from slicewright.settings import Settings
from slicewright.store.database import Database
from tests.servers import answers, eventually

KINDS = ("kill_child", "kill_worker", "kill_api", "kill_redis", "kill_all", "pause_worker", "cut", "fill_memory")


class Mishaps:
    """`service` is a running `up`, and `second` the Part of another worker on the same Redis."""

    def __init__(self, service, second, chance):
        self._service, self._second, self._chance = service, second, chance
        self.claims_passed = 0

    def kill_child(self):
        self._chance.choice(eventually(self._service.part("worker").children)).kill()

    def kill_worker(self):
        _signal("kill", _family(self._service.part("worker")))

    def kill_api(self):
        self._service.part("api").kill()

    def kill_redis(self):
        self._service.part("redis").kill()

    def kill_all(self):
        _signal("kill", [*self._service.children(), *_family(psutil.Process(self._second.pid))])

    def pause_worker(self):
        """Freeze a worker while it holds a claim, until another has taken the job over."""
        for _ in range(100):
            frozen = _family(self._chance.choice([self._service.part("worker"), psutil.Process(self._second.pid)]))
            _signal("suspend", frozen)
            try:
                claims = self._claims()
                time.sleep(0.3 if claims else 0)
                if stuck := claims & self._claims():
                    eventually(lambda stuck=stuck: not stuck & self._claims(), 90)
                    self.claims_passed += 1
                    return
            finally:
                _signal("resume", frozen)
            time.sleep(self._chance.uniform(0.01, 0.1))

    def cut(self):
        with self._database() as database, database.client() as client:
            for _ in range(3):
                for kind in ("normal", "pubsub"):
                    client.client_kill_filter(_type=kind)
                time.sleep(self._chance.uniform(0, 0.2))

    def fill_memory(self):
        with self._database() as database, database.client() as client:
            client.config_set("maxmemory", 1)
            time.sleep(self._chance.uniform(0.5, 2))
            client.config_set("maxmemory", 0)

    def _claims(self):
        with self._database() as database, database.client() as client:
            return set(client.hvals(database.key("jobs:tokens")))

    def _database(self):
        eventually(lambda: answers(self._service.redis_url()))
        return closing(Database(Settings(redis_url=self._service.redis_url())))


def _family(process):
    return [process, *process.children(recursive=True)]


def _signal(how, processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            getattr(process, how)()
