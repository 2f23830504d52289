"""Tenants that submit and release over HTTP. They share the cores with the service, so they are kept light."""

import http.client
import json
import random
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, count

from slicewright.model.templates import BUILT_IN

TEMPLATES = list(BUILT_IN)


class Load:
    """Once `keep` slices are live, each new one releases the oldest."""

    def __init__(self, url, keep):
        self.keep, self.live, self.rejected = keep, deque(), 0
        self._address, self._numbers, self._local = url.removeprefix("http://"), count(), threading.local()

    def closed_loop(self, requests, tenants):
        """Each tenant waits for its plan before it asks again. Returns every request's seconds."""
        with ThreadPoolExecutor(tenants) as pool:
            return list(pool.map(lambda _: self._cycle(time.perf_counter()), range(requests)))

    def open_loop(self, requests, rate):
        """Poisson arrivals. A request's seconds count from when it was due, so a stall hides nothing."""
        chance, start, answers = random.Random(0), time.perf_counter(), []
        with ThreadPoolExecutor(64) as pool:
            for offset in accumulate(chance.expovariate(rate) for _ in range(requests)):
                time.sleep(max(0, start + offset - time.perf_counter()))
                answers.append(pool.submit(self._cycle, start + offset))
        return [answer.result() for answer in answers]

    def replace_all(self):
        """Release every slice and ask for as many new ones, without waiting. Returns their ids."""
        for name in self.live:
            self._call("DELETE", f"/v1/slices/{name}")
        self.live = deque(self._submit(wait=0)["id"] for _ in self.live)
        return list(self.live)

    def _submit(self, wait):
        number = next(self._numbers)
        return self._call("POST", f"/v1/slices?wait={wait}", {"id": f"s{number}", "template": TEMPLATES[number % 3]})

    def _cycle(self, due):
        plan = self._submit(wait=120)
        seconds = time.perf_counter() - due
        if plan["status"] == "accepted":
            self.live.append(plan["id"])
        else:
            self.rejected += 1
        if len(self.live) > self.keep:
            self._call("DELETE", f"/v1/slices/{self.live.popleft()}")
        return seconds

    def _call(self, method, path, body=None):
        if not hasattr(self._local, "connection"):
            self._local.connection = http.client.HTTPConnection(self._address)
        self._local.connection.request(method, path, body and json.dumps(body), {"Content-Type": "application/json"})
        answer = self._local.connection.getresponse()
        text = answer.read()
        assert answer.status in (200, 202), text
        return json.loads(text)
