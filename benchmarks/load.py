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

    def __init__(self, url, keep, token=None, prefix="s"):
        self.keep, self.live, self.rejected, self._prefix = keep, deque(), 0, prefix
        self._headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
        self._address, self._numbers, self._local = url.removeprefix("http://"), count(), threading.local()

    def closed_loop(self, requests, tenants, before=lambda: None):
        """Each tenant waits for its plan before it asks again. Returns every request's seconds, without `before`."""

        def cycle(_):
            before()
            return self._cycle(time.perf_counter())

        with ThreadPoolExecutor(tenants) as pool:
            return list(pool.map(cycle, range(requests)))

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

    def paced(self, going_on):
        """One request at a time, with a short pause after each, while `going_on()`. Returns every request's seconds."""
        chance, seconds = random.Random(0), []
        while not seconds or going_on():
            seconds.append(self._cycle(time.perf_counter()))
            time.sleep(chance.uniform(0.01, 0.03))
        return seconds

    def flood(self, connections, seconds):
        """Submit as fast as the API answers, without waiting for plans."""
        until = time.monotonic() + seconds

        def send(_):
            while time.monotonic() < until:
                self._submit(wait=0)

        with ThreadPoolExecutor(connections) as pool:
            list(pool.map(send, range(connections)))

    def batches(self, sizes, strategy):
        """Submit them all at once, and wait for their plans."""

        def send(size):
            body = {"requests": [self._request() for _ in range(size)], "strategy": strategy}
            self._call("POST", "/v1/batches?wait=600", body)

        with ThreadPoolExecutor(len(sizes)) as pool:
            list(pool.map(send, sizes))

    def _request(self):
        number = next(self._numbers)
        return {"id": f"{self._prefix}{number}", "template": TEMPLATES[number % 3]}

    def _submit(self, wait):
        return self._call("POST", f"/v1/slices?wait={wait}", self._request())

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
        self._local.connection.request(method, path, body and json.dumps(body), self._headers)
        answer = self._local.connection.getresponse()
        text = answer.read()
        assert answer.status in (200, 202), text
        return json.loads(text)
