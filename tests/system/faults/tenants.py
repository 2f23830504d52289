"""Steady load for a fault run, which remembers what the service acknowledged."""

import random
import threading
import time
from collections import deque
from itertools import count

from slicewright.client import Client
from slicewright.model.errors import SlicewrightError
from slicewright.model.templates import BUILT_IN

_LIVE = 24  # About what the small fat tree holds, so that workers compete for the last room.


def patiently(call, *arguments, seconds=120, **options):
    """Repeat a call through an outage, as a careful tenant would."""
    until = time.monotonic() + seconds
    while True:
        try:
            return call(*arguments, **options)
        except SlicewrightError as error:
            if error.status not in (429, 503) or time.monotonic() > until:
                raise
        time.sleep(0.1)


class Tenants:
    """One thread submits, one releases, and one follows the events. Use it as a context manager."""

    def __init__(self, url, seed, rate):
        self.acknowledged, self.released, self.events, self.errors = {}, set(), [], []
        self._url, self._chance, self._rate = url, random.Random(seed), rate
        self._live, self._stopping = deque(), threading.Event()
        self._writers = [self._thread(self._submit), self._thread(self._release)]
        self._reader = self._thread(self._follow)

    def __enter__(self):
        for thread in (*self._writers, self._reader):
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._writers:
            thread.join()

    def finish(self, client):
        """Wait until the reader has every event up to now."""
        patiently(client.submit, {"id": "the-end", "template": "sd-video", "income": 0}, wait=120)
        self._reader.join(120)

    def _thread(self, work):
        def run():
            try:
                with Client(self._url) as client:
                    work(client)
            except Exception as error:
                self.errors.append(f"{work.__name__}: {error!r}")

        return threading.Thread(target=run, daemon=True)

    def _submit(self, client):
        for number in count():
            if self._stopping.wait(1 / self._rate):
                return
            request = {"id": f"s{number}", "template": self._chance.choice(list(BUILT_IN))}
            for _ in range(self._chance.choice((1, 1, 1, 2))):
                patiently(client.submit, request)
                self.acknowledged[request["id"]] = request

    def _release(self, client):
        while not self._stopping.wait(0.01):
            while len(self._live) > _LIVE:
                self.released.add(patiently(client.release, self._live.popleft()).id)

    def _follow(self, client):
        for event in client.events("0"):
            self.events.append(event)
            if event.type == "slice.accepted":
                self._live.append(event.slice)
            elif event.type == "slice.rejected":
                if event.slice == "the-end":
                    return
                self._live.append(event.slice)  # So that a full network drains too.
