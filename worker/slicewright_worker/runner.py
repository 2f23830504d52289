"""The worker's main loop: claim a job, decide it on a snapshot, commit, and go on to the next."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress

from slicewright.logs import log
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.model.plan import Reason
from slicewright.planning.options import Options
from slicewright.service.lifecycle import Step
from slicewright.service.view import View
from slicewright.store.database import Database
from slicewright.store.jobs import Claim, JobQueue
from slicewright_worker import admissions, upkeep
from slicewright_worker.keeper import ClaimKeeper
from slicewright_worker.work import ClaimLostError, Work

HANDLERS: dict[str, Callable[[Work], None]] = {
    "admit": admissions.admit,
    "batch": admissions.admit,
    "quote": admissions.quote,
    "resize": admissions.resize,
    "repair": upkeep.repair,
    "relieve": upkeep.relieve,
    "heal": upkeep.heal,
}
_SHIFT_SECONDS = 0.5  # Then the process goes back to Celery, so that sweeps, telemetry and shutdown get their turn.
_RING_SECONDS = 0.05  # Between two rings for a colleague.


class Runner:
    def __init__(self, database: Database, view: View, ring: Callable[[], None]) -> None:
        self._database, self._view, self._ring = database, view, ring
        self._settings = settings = database.settings
        self._queue = JobQueue(database)
        patience = 120 + 20 * settings.time_limit + 2 * settings.joint_time_limit
        self._keeper = ClaimKeeper(self._queue, settings.claim_seconds / 4, patience)

    def drain(self) -> bool:
        """Work for one shift. True when there may be more to do."""
        until, rang = time.monotonic() + _SHIFT_SECONDS, -_RING_SECONDS
        while claim := self._queue.claim():
            if claim.waiting and time.monotonic() - rang > _RING_SECONDS:
                rang = time.monotonic()
                self._ring()  # For an idle colleague.
            self.run(claim)
            if time.monotonic() > until:
                return True
        return False

    def run(self, claim: Claim) -> None:
        work = Work(self._database, self._view, self._queue, claim, self._options(claim), self._keeper.progress)
        try:
            with self._keeper.holding(claim):
                self._handle(work)
        except ClaimLostError:
            log("job.claim_lost", logging.WARNING, job=claim.job.id)
        except SlicewrightError:
            with suppress(UnavailableError):
                self._queue.give_back(claim, blameless=True)
            raise
        except Exception:
            log("job.crashed", logging.ERROR, exc_info=True, job=claim.job.id, attempt=claim.attempt)
            self._queue.give_back(claim, blameless=False)

    def _handle(self, work: Work) -> None:
        if work.claim.attempt > self._settings.max_attempts:
            message = (
                f"the work crashed or stopped its worker {self._settings.max_attempts} times; see the worker's log"
            )
            _give_up(work, SlicewrightError(message, code="internal_error"))
            return
        try:
            HANDLERS[work.claim.job.kind](work)
        except SlicewrightError as error:
            if error.status == UnavailableError.status:
                raise
            _give_up(work, error)

    def _options(self, claim: Claim) -> Options:
        settings = self._settings
        # Workers that run side by side break ties differently, so that they seldom want the same hosts.
        seed = os.getpid() if claim.rivals else 0
        return Options(settings.sizing, settings.engine, settings.time_limit, settings.joint_time_limit, seed=seed)


def _give_up(work: Work, error: SlicewrightError) -> None:
    job = work.claim.job
    log("job.failed", logging.ERROR if error.status >= 500 else logging.INFO, job=job.id, cause=str(error))
    if job.kind == "heal":
        work.queue.pause_healing(60)
    while True:
        transaction, now = work.transaction(finishes=True), work.database.now()
        transaction.reply = job.state("failed", code=error.code, message=str(error), http_status=error.status)
        failed = {"status": "failed", "reason": Reason(code="internal_error", message=str(error))}
        for stored in work.slices.many(job.slices):
            if stored.record.plan.status == "pending":
                Step(transaction, stored, now).decide(stored.record.plan.model_copy(update=failed))
        if work.settle(transaction):
            return
