"""Many streams on one reader of Redis."""

import asyncio
import json
import re
from contextlib import asynccontextmanager

import pytest

from slicewright.model.errors import UnavailableError
from slicewright.store.events import EventLog
from slicewright_producer.api import broadcast
from slicewright_producer.api.broadcast import Broadcast, Reader
from slicewright_producer.api.waiting import Waiting


class Log(EventLog):
    """Counts the events read, and lets a test write them."""

    read = 0

    def after(self, *arguments):
        page = super().after(*arguments)
        self.read += len(page.entries)
        return page

    def add(self, *tenants, size=0):
        key = self._database.key
        with self._database.client() as client, client.pipeline() as step:
            for number, tenant in enumerate(tenants, self.last() + 1):
                data = json.dumps({"id": f"{number}-0", "tenant": tenant, "message": "x" * size}, separators=(",", ":"))
                step.xadd(key("events"), {"type": "t", "data": data}, f"{number}-0").incr(key("events:last"))
            step.publish(key("commits"), "").execute()


class Watcher:
    def __init__(self, hub, log, tenant=None, after=None):
        self.writes, self.reading, self.allowed = [], asyncio.Event(), True
        self.reading.set()
        reader = Reader(tenant, log.last() if after is None else after, lambda: self.allowed)
        self.task = asyncio.create_task(self._read(hub.stream(reader, log.last(), True)))

    async def _read(self, stream):
        async for text in stream:
            self.writes.append(text)
            await self.reading.wait()

    def events(self):
        found = re.findall(rb"id: (\d+)-0\nevent: (\S+)", b"".join(self.writes))
        return [int(number) if kind == b"t" else "missed" for number, kind in found]


async def until(check):
    async with asyncio.timeout(20):
        while not check():
            await asyncio.sleep(0.01)


@pytest.fixture
def run(database):
    @asynccontextmanager
    async def running(log):
        waiting = Waiting(log)
        waiting.start()
        yield Broadcast(log, waiting)
        waiting.close()

    async def main(story):
        async with running(log := Log(database)) as hub:
            await story(log, lambda *arguments, **options: Watcher(hub, log, *arguments, **options))

    return lambda story: asyncio.run(main(story))


def test_each_event_is_read_once_and_wakes_only_those_it_concerns(run):
    async def story(log, watch):
        admins, acme, idle = [watch() for _ in range(50)], watch("acme"), [watch("idle") for _ in range(50)]
        await asyncio.sleep(0.05)
        log.add("acme", "zenith", None, "acme")
        await until(lambda: all(admin.events() == [1, 2, 3, 4] for admin in admins) and acme.events() == [1, 4])
        assert log.read == 4
        assert {len(admin.writes) for admin in admins} == {2}  # The greeting, then all four at once.
        assert {len(watcher.writes) for watcher in idle} == {1}

    run(story)


def test_a_stalled_reader_delays_nobody_and_loses_nothing(run, monkeypatch):
    monkeypatch.setattr(broadcast, "RECENT_BYTES", 20_000)
    monkeypatch.setattr(broadcast, "WRITE_BYTES", 5_000)

    async def story(log, watch):
        stalled, quick, idle = watch(), watch("acme"), watch("idle")
        await asyncio.sleep(0.05)
        stalled.reading.clear()
        for batch in range(1, 11):
            log.add(*["acme", "zenith"] * 5, size=1000)
            await until(lambda batch=batch: quick.events() == list(range(1, 10 * batch, 2)))
        log.add("idle")
        await until(lambda: idle.events() == [101])
        assert (log.read, len(stalled.writes)) == (101, 2)
        stalled.reading.set()
        resumed = watch("zenith", after=50)
        await until(lambda: stalled.events() == list(range(1, 102)) and resumed.events() == list(range(52, 101, 2)))
        assert max(map(len, stalled.writes)) < 6_200

    run(story)


def test_readers_are_told_of_trimmed_events_and_of_a_history_that_went_back(run, database):
    async def story(log, watch):
        log.add(*["acme"] * 6)
        with database.client() as client:
            client.xtrim(database.key("events"), 2, approximate=False)
            late, early, current = watch(after=1), watch(after=99), watch("zenith")
            await until(lambda: (late.events(), early.events()) == (["missed", 5, 6], ["missed"]))
            client.delete(database.key("events"), database.key("events:last"))
        await until(lambda: current.events() == late.events()[3:] == ["missed"])
        log.add("zenith")
        await until(lambda: current.events() == ["missed", 1] and late.events() == ["missed", 5, 6, "missed", 1])

    run(story)


def test_idle_streams_are_kept_alive_and_end_with_their_token_or_with_redis(run, monkeypatch):
    monkeypatch.setattr(broadcast, "KEEP_ALIVE_SECONDS", 0.3)

    def away(*_):
        raise UnavailableError("away")

    async def story(log, watch):
        admin, idle, revoked = watch(), watch("idle"), watch()
        await asyncio.sleep(0.05)
        revoked.allowed = False
        log.add("acme", "acme")
        await until(lambda: b": keep-alive\n\n" in admin.writes and b"id: 2-0\n\n" in idle.writes)
        assert revoked.task.done() and revoked.events() == []
        assert b"id: 2-0\n\n" not in revoked.writes
        log.after = away
        await until(lambda: admin.task.done() and idle.task.done())
        del log.after
        again = watch(after=1)
        log.add("acme")
        await until(lambda: again.events() == [2, 3])

    run(story)
