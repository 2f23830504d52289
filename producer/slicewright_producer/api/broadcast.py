"""Reads each event from Redis once, and hands it to the open streams that it concerns.

A stream has no queue, only a place among the recent events that all share. One that falls behind them, or resumes
from before them, reads from Redis by itself until it has caught up.
"""

import asyncio
import resource
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from fastapi.concurrency import run_in_threadpool

from slicewright.model.errors import UnavailableError
from slicewright.model.events import Event
from slicewright.service.backend import Entry, EventLog
from slicewright_producer.api.waiting import ANY_COMMIT, Waiting

KEEP_ALIVE_SECONDS = 15.0
RECENT_BYTES = 16 << 20
WRITE_BYTES = 256 << 10  # One write ends with the event that passes this, which bounds what a stalled reader holds.
_PAGE, _PAGE_MEGABYTES = 100, 2
_READ_PAUSE = 0.02  # Commits that follow closely are read together.
# A write costs about the same whatever it carries. So streams are woken a few at a time: the more there are, the more
# events each write carries, and the share of the processor that they take stays the same.
_WAKE_AT_ONCE, _WAKE_PAUSE = 4, 0.004


class _Frame(NamedTuple):
    number: int
    tenant: str | None
    text: bytes
    for_tenant: bytes  # The same object, unless the text names an operator.

    @classmethod
    def of(cls, entry: Entry) -> "_Frame":
        tenant, text = entry.head().get("tenant"), _text(*entry)
        shown = entry.for_tenant() if tenant else entry.data
        return cls(entry.number, tenant, text, text if shown is entry.data else _text(entry.number, entry.type, shown))


class _Page(NamedTuple):
    frames: list[_Frame]
    resume: int
    missed: bool


@dataclass(eq=False)
class Reader:
    tenant: str | None  # None sees every event.
    number: int  # Nothing up to here is left to send.
    allowed: Callable[[], bool]
    page: int = 8  # Events to ask Redis for. It follows how many fit in one write.
    woken: asyncio.Event = field(default_factory=asyncio.Event)
    written: float = field(default_factory=time.monotonic)

    def silent(self) -> bool:
        return time.monotonic() - self.written >= KEEP_ALIVE_SECONDS


class Broadcast:
    """Used on the event loop only."""

    def __init__(self, log: EventLog, waiting: Waiting) -> None:
        self._log, self._waiting = log, waiting
        self._recent: dict[int, _Frame] = {}  # Without gaps, up to `_head`.
        self._head = self._bytes = 0
        self._readers: set[Reader] = set()
        self._idle: dict[str | None, set[Reader]] = {}  # By tenant. Nothing up to `_head` concerns them.
        self._due: deque[Reader] = deque()
        self._following: asyncio.Task[None] | None = None
        self._waking: asyncio.TimerHandle | None = None
        self._catching_up = asyncio.Semaphore(2)  # Leaves the other threads to requests.

    def require_room(self) -> None:
        """Refuses a new stream if it would use up the file descriptors that other requests need."""
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        if files != resource.RLIM_INFINITY and len(self._readers) >= files * 3 // 4:
            raise UnavailableError(f"{len(self._readers):,} event streams are open; raise the API's open-file limit")

    async def stream(self, reader: Reader, last: int, follow: bool) -> AsyncIterator[bytes]:
        """`last` is the newest event's number, as just read."""
        yield b"retry: 1000\n" + _cursor(reader)  # So that a reader can resume even before its first event.
        if not follow:
            while reader.allowed() and not self._waiting.closing and (text := await self._from_store(reader)):
                yield text
            return
        # When Redis is away the stream ends. The reader reconnects, and is told 503 until it is back.
        with self._joined(reader, last), suppress(UnavailableError):
            while reader in self._readers and reader.allowed():
                if reader.number + 1 in self._recent:
                    text = _take(reader, map(self._recent.__getitem__, range(reader.number + 1, self._head + 1)))
                else:
                    text = b"" if reader.number == self._head else await self._from_store(reader)
                if not text and reader.silent():
                    text = _cursor(reader) if reader.tenant else b": keep-alive\n\n"
                if text and reader.allowed():
                    yield text
                    reader.written = time.monotonic()
                await self._turn(reader)
            yield _cursor(reader)

    @contextmanager
    def _joined(self, reader: Reader, last: int) -> Iterator[None]:
        if self._following is None:
            self._forget(last)
            self._following = asyncio.create_task(self._follow())
        self._readers.add(reader)
        try:
            yield
        finally:
            self._readers.discard(reader)
            self._idle.get(reader.tenant, set()).discard(reader)

    async def _turn(self, reader: Reader) -> None:
        """Sleep until there is something to send, and the streams that waited longer have sent theirs."""
        if reader not in self._readers:
            return
        reader.woken.clear()
        if reader.number >= self._head:
            self._idle.setdefault(reader.tenant, set()).add(reader)
        else:
            self._queue([reader])
        await reader.woken.wait()

    async def _from_store(self, reader: Reader) -> bytes:
        async with self._catching_up:
            page = await run_in_threadpool(self._read, reader.number, reader.page)
        notice = b""
        if page.missed:
            message = f"events after {reader.number}-0 are no longer kept; read /v1/slices again for the current state"
            reader.number = page.frames[0].number - 1 if page.frames else page.resume
            event = Event(id=f"{reader.number}-0", type="events.missed", time=datetime.now(UTC), message=message)
            notice = _text(reader.number, event.type, event.text())
        if not page.frames:
            return notice
        text = _take(reader, page.frames)
        reader.page = min(2 * (reader.number - page.frames[0].number + 1), _PAGE)
        return notice + text

    def _read(self, number: int, limit: int) -> _Page:
        page = self._log.after(number, limit, _PAGE_MEGABYTES)
        return _Page(list(map(_Frame.of, page.entries)), page.resume, page.missed)

    async def _follow(self) -> None:
        """Runs while any stream is open."""
        checked = time.monotonic()
        try:
            while self._readers and not self._waiting.closing:
                look = partial(self._read, self._head, _PAGE)
                page = await self._waiting.until(ANY_COMMIT, look, lambda page: page.frames or page.missed, 1)
                self._publish(page)
                if time.monotonic() - checked >= 1:
                    checked = time.monotonic()
                    self._rouse(lambda reader: reader.silent() or not reader.allowed())
                if len(page.frames) < _PAGE:
                    await asyncio.sleep(_READ_PAUSE)
        except UnavailableError:
            pass
        finally:
            self._rouse(lambda _: True)
            for reader in self._readers:
                reader.woken.set()
            self._readers.clear()
            self._forget(0)
            self._following = None

    def _publish(self, page: _Page) -> None:
        if page.missed:  # Each stream now finds that out from Redis, and says so.
            self._rouse(lambda _: True)
            self._forget(page.frames[0].number - 1 if page.frames else page.resume)
        for frame in page.frames:
            for tenant in {None, frame.tenant}:
                self._release(self._idle.pop(tenant, ()))
            self._recent[frame.number], self._head = frame, frame.number
            self._bytes += len(frame.text)
        while self._bytes > RECENT_BYTES:
            self._bytes -= len(self._recent.pop(self._head - len(self._recent) + 1).text)

    def _forget(self, head: int) -> None:
        self._recent, self._bytes, self._head = {}, 0, head

    def _rouse(self, concerned: Callable[[Reader], bool]) -> None:
        for idle in self._idle.values():
            found = list(filter(concerned, idle))
            idle.difference_update(found)
            self._release(found)

    def _release(self, idle: Iterable[Reader]) -> None:
        for reader in idle:
            reader.number = max(reader.number, self._head)
        self._queue(idle)

    def _queue(self, readers: Iterable[Reader]) -> None:
        self._due.extend(readers)
        if self._due and self._waking is None:
            self._wake()

    def _wake(self) -> None:
        self._waking = asyncio.get_running_loop().call_later(_WAKE_PAUSE, self._wake) if self._due else None
        for _ in range(min(_WAKE_AT_ONCE, len(self._due))):
            self._due.popleft().woken.set()


def _take(reader: Reader, frames: Iterable[_Frame]) -> bytes:
    """The next frames that `reader` may see, enough for one write. Advances its cursor."""
    texts, size = [], 0
    for frame in frames:
        reader.number = frame.number
        if reader.tenant in (None, frame.tenant):
            texts.append(frame.for_tenant if reader.tenant else frame.text)
            if (size := size + len(frame.text)) >= WRITE_BYTES:
                break
    return b"".join([*texts, _cursor(reader)] if reader.tenant else texts)


def _cursor(reader: Reader) -> bytes:
    """A tenant's cursor moves past the events of others too, or it would later seem to have fallen behind."""
    return b"id: %d-0\n\n" % reader.number


def _text(number: int, kind: str, data: str) -> bytes:
    return f"id: {number}-0\nevent: {kind}\ndata: {data}\n\n".encode()
