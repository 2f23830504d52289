"""Holds the delivery lease and, while it does, runs one task for each subscription."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

import httpx

from slicewright.logs import log
from slicewright.model.errors import UnavailableError
from slicewright.store.database import Database
from slicewright.store.events import EventLog
from slicewright.store.webhooks import DeliveryLease, WebhookStore
from slicewright_worker.delivery.follower import Follower, Shared
from slicewright_worker.delivery.messages import is_over, messages_for

T = TypeVar("T")
_POLL_SECONDS = 0.05  # Between polls for new events.
_REVIEW_SECONDS = 1.0  # Between renewing the lease and rereading the subscriptions.
_SAFE_SHARE = 0.8  # Sending stops after this share of an unrenewed lease, before another process can take over.


class Dispatcher:
    def __init__(self, database: Database) -> None:
        self._settings, self._store = database.settings, WebhookStore(database)
        self._lease = DeliveryLease(database, self._settings.claim_seconds)
        self._pause = min(_REVIEW_SECONDS, self._lease.seconds / 6)
        self._thread = ThreadPoolExecutor(1)  # Not shared, so that busy followers cannot delay the lease's renewal.
        self._shared = Shared(EventLog(database), self._lease, httpx.create_ssl_context(), self._settings)
        self._tasks: dict[str, asyncio.Task[None]] = {}  # By the revision of their subscription.

    async def run(self, wanted: Callable[[], bool]) -> None:
        """Delivers events until `wanted()` is false or no subscription is left."""
        try:
            while wanted():
                try:
                    if not await self._ask(self._store.count):
                        return
                    await self._lead(wanted)
                except TimeoutError:
                    log("delivery.lease_lost", logging.WARNING)
                except UnavailableError:
                    pass  # The worker's heartbeat reports this.
                await asyncio.sleep(self._pause)
        finally:
            with suppress(UnavailableError):
                await self._ask(self._lease.give_up)

    async def _lead(self, wanted: Callable[[], bool]) -> None:
        """Takes the lease, and delivers events for as long as it can be renewed."""
        clock = asyncio.get_running_loop().time
        try:
            async with asyncio.timeout(None) as limit:
                while wanted():
                    asked = clock()
                    if not await self._ask(self._lease.take):
                        return
                    limit.reschedule(asked + _SAFE_SHARE * self._lease.seconds)
                    if not await self._review():
                        return
                    while clock() < asked + self._pause:
                        self._shared.announce(await self._ask(self._shared.events.last))
                        await asyncio.sleep(_POLL_SECONDS)
        finally:
            await self._stop(set(self._tasks))

    async def _review(self) -> bool:
        """Starts and stops tasks to match the stored subscriptions. Returns whether there are any."""
        revisions = set()
        for each in await self._ask(self._store.all):
            if is_over(each):
                await self._ask(partial(self._store.remove, each.name))
            else:
                revisions.add(each.definition.revision)
        await self._stop(
            {revision for revision, task in self._tasks.items() if task.done() or revision not in revisions}
        )
        if revisions - self._tasks.keys():
            running = {task.get_name() for task in self._tasks.values()}
            for each in await self._ask(self._store.all):  # Reread: a stopped task may have moved its cursor.
                if each.name not in running and not is_over(each) and (messages := messages_for(each, self._settings)):
                    follower = Follower(each, messages, self._shared)
                    self._tasks[each.definition.revision] = asyncio.create_task(follower.run(), name=each.name)
        return bool(revisions)

    async def _stop(self, revisions: set[str]) -> None:
        tasks = [self._tasks.pop(revision) for revision in revisions]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _ask(self, call: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, call)
