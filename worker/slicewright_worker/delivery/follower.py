"""Delivers events to one subscription in order, retrying each until the receiver accepts it."""

import asyncio
import logging
import random
import ssl
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TypeVar

from slicewright.logs import log
from slicewright.model.errors import UnavailableError
from slicewright.model.events import Event
from slicewright.settings import Settings
from slicewright.store.events import Entry, EventLog, EventPage
from slicewright.store.webhooks import Attempts, DeliveryLease, Subscription
from slicewright_worker.delivery.messages import MISSED, Messages
from slicewright_worker.delivery.sender import Failure, WebhookSender

T = TypeVar("T")
_PAGE, _PAGE_MEGABYTES = 50, 2
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_ASKED = 0.5, 60.0, 300.0


@dataclass
class Shared:
    """What the followers of one process have in common."""

    events: EventLog
    lease: DeliveryLease
    tls: ssl.SSLContext
    settings: Settings
    threads: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(4))
    last: int = 0
    news: asyncio.Event = field(default_factory=asyncio.Event)

    def announce(self, last: int) -> None:
        if last != self.last:
            self.last = last
            self.news.set()
            self.news = asyncio.Event()


class _SupersededError(Exception):
    """The lease is gone, or the subscription was set again or removed."""


class Follower:
    def __init__(self, subscription: Subscription, messages: Messages, shared: Shared) -> None:
        self._subscription, self._messages, self._shared = subscription, messages, shared
        self._sender = WebhookSender(shared.tls, shared.settings.webhook_timeout)
        self._failures = 0  # Counted here, not in Redis, so that setting a webhook again resets the backoff.

    async def run(self) -> None:
        try:
            while True:
                news = self._shared.news
                page = await self._ask(self._shared.events.after, self._subscription.cursor, _PAGE, _PAGE_MEGABYTES)
                if not (page.entries or page.missed):
                    await news.wait()
                elif failure := await self._deliver(page):
                    await asyncio.sleep(backoff(self._failures, failure.retry_after))
        except (_SupersededError, UnavailableError):
            pass
        except Exception:
            log("delivery.crashed", logging.ERROR, exc_info=True, webhook=self._subscription.name)
        finally:
            await self._sender.close()

    async def _deliver(self, page: EventPage) -> Failure | None:
        """Sends events until one fails. The cursor is stored after each attempt, so a crash repeats at most one."""
        cursor = self._subscription.cursor
        for entry in [_missed(cursor, page)] if page.missed else page.entries:
            if message := self._messages.of(entry):
                if not await self._ask(self._shared.lease.covers, self._subscription):
                    raise _SupersededError
                failure = await self._sender.post(message)
                await self._save(cursor if failure else entry.number, self._count(failure))
                if failure:
                    return failure
            cursor = entry.number
        if cursor != self._subscription.cursor:
            await self._save(cursor, self._subscription.attempts)
        return None

    def _count(self, failure: Failure | None) -> Attempts:
        name, before, now = self._subscription.name, self._subscription.attempts, datetime.now(UTC)
        self._failures = self._failures + 1 if failure else 0
        if not failure:
            if before.failures:
                log("webhook.recovered", webhook=name, failures=before.failures)
            return Attempts(delivered=before.delivered + 1, failed=before.failed, last_delivery=now)
        if failure.cause != before.last_error:
            log("webhook.failing", logging.WARNING, webhook=name, cause=failure.cause)
        counts = {"failed": before.failed + 1, "failures": before.failures + 1}
        return before.model_copy(
            update=counts | {"last_error": failure.cause, "failing_since": before.failing_since or now}
        )

    async def _save(self, cursor: int, attempts: Attempts) -> None:
        self._subscription = self._subscription._replace(cursor=cursor, attempts=attempts)
        if not await self._ask(self._shared.lease.save, self._subscription):
            raise _SupersededError

    async def _ask(self, call: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._shared.threads, call, *arguments)


def backoff(failures: int, asked: float) -> float:
    """Seconds until the next attempt. `asked` is the receiver's Retry-After."""
    own = min(_FIRST_PAUSE * 2.0 ** min(failures - 1, 20), _LONGEST_PAUSE) * random.uniform(0.8, 1)
    return max(own, min(asked, _LONGEST_ASKED))


def _missed(cursor: int, page: EventPage) -> Entry:
    """Builds the `events.missed` notice for trimmed events. It takes the number of the last one trimmed."""
    number = page.entries[0].number - 1 if page.entries else page.resume
    message = f"events after {cursor}-0 are no longer kept; read /v1/slices again for the current state"
    return Entry(number, MISSED, Event(id=f"{number}-0", type=MISSED, time=datetime.now(UTC), message=message).text())
