"""Takes requests, releases and telemetry from the inbox: in order, a group to a commit, by the code of the API."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from slicewright.logs import log
from slicewright.model.base import Id, Input, parse
from slicewright.model.clock import SECOND
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.model.events import INBOX
from slicewright.model.telemetry import TelemetryReceipt
from slicewright.planning.capacity.network import Network
from slicewright.service.actors import ACTOR, caused
from slicewright.service.inbox_entries import Message, read_entry
from slicewright.service.slices import SliceService
from slicewright.service.telemetry.intake import read_mixed, require_only_usage
from slicewright.service.telemetry.service import TelemetryService
from slicewright.service.telemetry.spikes import Runs
from slicewright.service.usage import Screened, UsageService
from slicewright.service.view import View
from slicewright.slices.lifecycle import Release
from slicewright.store.database import Database
from slicewright.store.inbox import InboxEntry, InboxPage, InboxStore, Taken
from slicewright.store.tenants import Sent
from slicewright.store.transaction import Transaction, commit

Outcome = Literal["busy", "empty", "full", "not_our_turn"]

_GROUP, _GROUP_SECONDS = 100, 0.1  # Redis serves nobody else during a commit, and the first entry waits for the last.
_MESSAGE_LENGTH = 2_000


class _Release(Input):
    id: Id


@dataclass
class _Group:
    """The entries of one commit."""

    transaction: Transaction = field(default_factory=Transaction)
    ids: list[str] = field(default_factory=list)
    written: set[str] = field(default_factory=set)  # A later entry about one of these slices must see it stored.
    usage: list[Screened] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    network: Network | None = None
    runs: Runs = field(default_factory=dict)


class _NextGroupError(Exception):
    """The entry depends on one before it."""


class Inbox:
    def __init__(self, database: Database, wake: Callable[[], None], aggregate: Callable[[], None]) -> None:
        self._database, self._view, self._wake = database, View(database), wake
        self.store, self._slices = InboxStore(database), SliceService(database, wake)
        self._telemetry, self._usage = TelemetryService(database, aggregate), UsageService(database)
        self._most, self._waited_for = _GROUP, ""

    def take(self) -> Outcome:
        """Tries one commit. If it is refused, the next group is smaller, down to the entry that is the cause."""
        if (page := self.store.first(self._most)) is None:
            return "not_our_turn"
        if page.displaced:
            log("inbox.displaced", logging.ERROR, cause="its key was not a stream; see `slicewright audit`")
        if not page.entries:
            self._waited_for = ""
            return "empty"
        token = ACTOR.set(INBOX)
        try:
            return self._take(page)
        finally:
            ACTOR.reset(token)

    def _take(self, page: InboxPage) -> Outcome:
        size, attempts = len(page.entries), self._database.settings.max_attempts
        if page.readers:  # What ended the last reader may lie ahead. Large groups would meet it again and again.
            self._most = 1
        if page.readers > attempts:
            return self._give_up(page, f"it stopped its worker {attempts} times")
        try:
            done = self._commit(page, group := self._gather(page))
        except SlicewrightError as error:  # Refusals were caught entry by entry, so the service is full or not ready.
            self._most = 1
            self.store.excuse()
            if size == 1 and error.code != self._waited_for:
                self._waited_for = error.code
                log("inbox.waiting", logging.WARNING, entry=page.entries[0].id, cause=str(error))
            return "busy" if size > 1 else "full"
        except Exception:
            log("inbox.crashed", logging.ERROR, exc_info=True, entry=page.entries[0].id, entries=size)
            self._most = 1
            return "busy" if size > 1 else self._give_up(page, "an internal error")
        # After a group that ended early, reading far ahead would be in vain again.
        taken = len(group.ids)
        self._most = min(2 * (self._most if taken == size else taken), _GROUP) if done else max(1, taken // 2)
        if done:
            self._follow_up(group)
        return "busy"

    def _gather(self, page: InboxPage) -> _Group:
        group, messages = _Group(), list(map(read_entry, page.entries))
        self._slices.remember({message.slice for message in messages if message.slice})
        until = time.monotonic() + _GROUP_SECONDS
        for entry, message in zip(page.entries, messages, strict=True):
            try:
                self._stage(group, entry, message)
            except _NextGroupError:
                break
            except UnavailableError:
                raise
            except SlicewrightError as error:
                self._refuse(group, entry, error, message.tenant)
            group.ids.append(entry.id)
            if time.monotonic() > until:
                break
        return group

    def _stage(self, group: _Group, entry: InboxEntry, message: Message) -> None:
        tenant, kind, document, error = message
        if error:
            raise error
        if message.slice in group.written:
            raise _NextGroupError
        if kind == "slice.request":
            submissions = self._slices.read_one(document, tenant)
            self._slices.stage_submit(group.transaction, submissions, tenant, sent=Sent(entry.id, entry.time))
        elif kind == "slice.release":
            self._slices.stage_command(group.transaction, parse(_Release, document).id, tenant, Release())
        else:
            self._stage_telemetry(group, entry, document, tenant)
        group.written |= {message.slice} if message.slice else set()

    def _stage_telemetry(self, group: _Group, entry: InboxEntry, document: Any, tenant: str | None) -> None:
        if tenant:
            require_only_usage(document)
        body, receipt, transaction = read_mixed(document), TelemetryReceipt(), group.transaction
        if any(sample.slice in group.written for sample in body.usage):
            raise _NextGroupError
        if group.network is None:
            group.network, group.runs = self._view.current()[0].network, self._telemetry.high_runs()
        if body.background:
            receipt, batch = self._telemetry.prepare(group.network, body.background, entry.time / SECOND, group.runs)
            group.runs = {key: run for key, run in {**group.runs, **batch.runs}.items() if run}
            transaction.batches.append(batch)
        if body.usage:
            of_slices, screened = self._usage.prepare(body.usage, tenant)
            receipt = receipt.plus(of_slices)
            group.usage += screened
            transaction.reads += [each.stored for each in screened]
            transaction.trials += [trials for each in screened for trials in each.trials.values()]
        body.require_known(receipt)
        group.warnings += receipt.warnings

    def _refuse(self, group: _Group, entry: InboxEntry, error: SlicewrightError, tenant: str | None = None) -> None:
        message = str(error)[:_MESSAGE_LENGTH].encode(errors="backslashreplace").decode()
        event = caused(self._database, "inbox.refused", entry=entry.id, tenant=tenant, code=error.code, message=message)
        group.transaction.events.append(event)

    def _give_up(self, page: InboxPage, cause: str) -> Outcome:
        group = _Group(ids=[page.entries[0].id])
        self._refuse(group, page.entries[0], SlicewrightError(f"{cause}; see the worker's log", code="internal_error"))
        if self._commit(page, group):
            self._follow_up(group)
        return "busy"

    def _commit(self, page: InboxPage, group: _Group) -> bool:
        group.transaction.taken = Taken(group.ids, page.mark)
        return commit(self._database, group.transaction) == "done"

    def _follow_up(self, group: _Group) -> None:
        """Nothing here is lost with the process: the sweep wakes workers, and later samples settle a slice's record."""
        transaction = group.transaction
        if transaction.writes:
            self._wake()
        if any(batch.size for batch in transaction.batches):
            self._telemetry.wake()
        self._telemetry.warn(group.warnings)
        for event in transaction.events:
            if event.entry:
                log(event.type, logging.WARNING, entry=event.entry, cause=event.message)
        for screened in group.usage:
            self._usage.settle(screened)
