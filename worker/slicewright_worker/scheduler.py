"""The worker's main loop: claim a job, decide it on a snapshot, commit, and go on to the next.

Which job is next is decided in Redis, by `lua/claim.lua`, so that all workers keep one order.
"""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from slicewright.logs import log
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.model.plan import Reason
from slicewright.planning.options import Options
from slicewright.service.staging import stage
from slicewright.service.view import View
from slicewright.slices.lifecycle import Decide
from slicewright.store.database import Database
from slicewright.store.jobs import Claim, JobQueue
from slicewright.store.slices import SliceStore
from slicewright_worker.jobs import admission, batch, maintenance
from slicewright_worker.jobs.context import ClaimLostError, JobContext, RepairDueError
from slicewright_worker.jobs.healer import Healer
from slicewright_worker.jobs.waiting_list import WaitingList
from slicewright_worker.lease import Lease

HANDLERS: dict[str, Callable[[JobContext], None]] = {
    "admit": admission.admit,
    "batch": batch.step,
    "quote": admission.quote,
    "resize": admission.resize,
    "repair": maintenance.repair,
    "relieve": maintenance.relieve,
    "heal": maintenance.heal,
}
_TURN_SECONDS = 0.5  # Then the process goes back to Celery, so that sweeps, telemetry and shutdown get their turn.
_SLOW_SECONDS = 0.25
_WAKEUP_SECONDS = 0.05  # Between two wake-ups of another process.


class Scheduler:
    def __init__(self, database: Database, view: View, wake: Callable[[], None]) -> None:
        self._database, self._view, self._wake = database, view, wake
        self._settings = settings = database.settings
        self._queue = JobQueue(database)
        self._healer = Healer(SliceStore(database))
        self._waiting = WaitingList(SliceStore(database), self._healer)
        patience = 120 + 20 * settings.time_limit + 2 * settings.joint_time_limit
        self._lease = Lease(self._queue, settings.claim_seconds / 4, patience)

    def drain(self) -> bool:
        """Work for one turn. True when there may be more to do."""
        until, woke = time.monotonic() + _TURN_SECONDS, -_WAKEUP_SECONDS
        while claim := self._queue.claim():
            if claim.more and time.monotonic() - woke > _WAKEUP_SECONDS:
                woke = time.monotonic()
                self._wake()  # For an idle process.
            started = time.thread_time()
            self.run(claim)
            if claim.job.tenant and claim.job.lane == "interactive" and time.thread_time() - started > _SLOW_SECONDS:
                self._queue.note_slow(claim.job.tenant)
            if time.monotonic() > until:
                return True
        return False

    def run(self, claim: Claim) -> None:
        context = JobContext(
            self._database,
            self._view,
            self._queue,
            claim,
            self._options(claim),
            self._lease.progress,
            self._healer,
            self._waiting,
        )
        try:
            with self._lease.holding(claim):
                self._handle(context)
        except ClaimLostError:
            log("job.claim_lost", logging.WARNING, job=claim.job.id)
        except RepairDueError:
            self._queue.give_back(claim, blameless=True)
        except SlicewrightError:
            with suppress(UnavailableError):
                self._queue.give_back(claim, blameless=True)
            raise
        except Exception:
            log("job.crashed", logging.ERROR, exc_info=True, job=claim.job.id, attempt=claim.attempt)
            self._queue.give_back(claim, blameless=False)

    def _handle(self, context: JobContext) -> None:
        if context.claim.attempt > self._settings.max_attempts:
            message = (
                f"the work crashed or stopped its worker {self._settings.max_attempts} times; see the worker's log"
            )
            _give_up(context, SlicewrightError(message, code="internal_error"))
            return
        try:
            HANDLERS[context.claim.job.kind](context)
        except SlicewrightError as error:
            if error.status == UnavailableError.status:
                raise
            _give_up(context, error)

    def _options(self, claim: Claim) -> Options:
        settings = self._settings
        # Workers that run side by side break ties differently, so that they seldom want the same hosts.
        seed = os.getpid() if claim.rivals else 0
        return Options(settings.sizing, settings.engine, settings.time_limit, settings.joint_time_limit, seed=seed)


def _give_up(context: JobContext, error: SlicewrightError) -> None:
    job = context.claim.job
    log("job.failed", logging.ERROR if error.status >= 500 else logging.INFO, job=job.id, cause=str(error))
    reason = Reason(code="internal_error", message=str(error))
    if job.kind == "batch":
        batch.give_up(context, reason)
        return
    if job.lane == "maintenance" and context.claim.repair_due:
        context.queue.note_failed_repair()
    elif job.kind == "heal":
        context.queue.pause_healing(60)
    while True:
        transaction, now = context.transaction(finishes=True), context.database.now()
        transaction.reply = job.state("failed", code=error.code, message=str(error), http_status=error.status)
        for stored in context.pending(job.slices):
            stage(
                transaction,
                stored,
                Decide(replace(stored.record.slice, status="failed", reason=reason)),
                now,
            )
        if context.settle(transaction):
            return
