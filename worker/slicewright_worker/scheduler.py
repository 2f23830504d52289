"""The worker's main loop: claim a job, carry it out, and go on to the next.

Which job is next is decided in Redis, by `lua/claim.lua`, so that all workers keep one order.
"""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress

from slicewright.logs import log
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.model.jobs import REPLANNING, BatchJob, QuoteJob, ReplanningJob, ResizeJob, SubmissionJob
from slicewright.model.plan import Reason
from slicewright.planning.options import Options
from slicewright.service.view import View
from slicewright.store.database import Database
from slicewright.store.jobs import Claim, JobQueue
from slicewright_worker.backlog import StoredBacklog
from slicewright_worker.cycle import ClaimLostError, Context, RepairDueError, Work, carry_out
from slicewright_worker.jobs.batch import BatchStep
from slicewright_worker.jobs.replanning import Healing, Relief, Repair, Retry
from slicewright_worker.jobs.requests import Admit, Failure, Quote, Resizer
from slicewright_worker.lease import Lease

_TURN_SECONDS = 0.5  # Then the process goes back to Celery, so that sweeps, telemetry and shutdown get their turn.
_SLOW_SECONDS = 0.25
_WAKEUP_SECONDS = 0.05  # Between two wake-ups of another process.


class Scheduler:
    def __init__(self, database: Database, view: View, wake: Callable[[], None]) -> None:
        self._database, self._view, self._wake = database, view, wake
        self._settings = settings = database.settings
        self._queue = JobQueue(database)
        patience = 120 + 20 * settings.time_limit + 2 * settings.joint_time_limit
        self._lease = Lease(self._queue, settings.claim_seconds / 4, patience)
        self._backlog = StoredBacklog(database, self._lease.progress)

    def drain(self) -> bool:
        """Work for one turn. True when there may be more to do."""
        until, woke = time.monotonic() + _TURN_SECONDS, -_WAKEUP_SECONDS
        while claim := self._queue.claim():
            if claim.more and time.monotonic() - woke > _WAKEUP_SECONDS:
                woke = time.monotonic()
                self._wake()  # For an idle process.
            seconds = self.run(claim)
            if claim.job.tenant and claim.job.lane == "interactive" and seconds > _SLOW_SECONDS:
                self._queue.note_slow(claim.job.tenant)
            if time.monotonic() > until:
                return True
        return False

    def run(self, claim: Claim) -> float:
        """Returns the processor seconds of the job's own work."""
        started, options, progress = time.thread_time(), self._options(claim), self._lease.progress
        context = Context(self._database, self._view, self._queue, self._backlog, claim, options, progress)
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
        return time.thread_time() - started - context.backlog_seconds

    def _handle(self, context: Context) -> None:
        if context.claim.attempt > self._settings.max_attempts:
            message = (
                f"the work crashed or stopped its worker {self._settings.max_attempts} times; see the worker's log"
            )
            _give_up(context, SlicewrightError(message, code="internal_error"))
            return
        try:
            carry_out(_work(context))
        except SlicewrightError as error:
            if error.status == UnavailableError.status:
                raise
            _give_up(context, error)

    def _options(self, claim: Claim) -> Options:
        settings = self._settings
        # Workers that run side by side break ties differently, so that they seldom want the same hosts.
        seed = os.getpid() if claim.rivals else 0
        return Options(settings.sizing, settings.engine, settings.time_limit, settings.joint_time_limit, seed=seed)


def _work(context: Context) -> Work:
    match job := context.claim.job:
        case BatchJob():
            return BatchStep(context, job)
        case SubmissionJob():
            return Admit(context, job)
        case QuoteJob():
            return Quote(context, job)
        case ResizeJob():
            return Resizer(context, job)
        case ReplanningJob():
            return Repair(context, job) if job.kind == "repair" else Relief(context, job)
    if job.kind == "retry":
        return Retry(context)
    return Repair(context) if context.claim.repair_due else Healing(context)


def _give_up(context: Context, error: SlicewrightError) -> None:
    job = context.claim.job
    log("job.failed", logging.ERROR if error.status >= 500 else logging.INFO, job=job.id, cause=str(error))
    if isinstance(job, BatchJob):
        carry_out(BatchStep(context, job, crash=Reason(code="internal_error", message=str(error))))
        return
    if job.lane == REPLANNING and context.claim.repair_due:
        context.queue.note_failed_repair()
    elif job.kind in ("heal", "retry"):
        context.queue.pause(job.kind, 60)
    carry_out(Failure(context, error))
