"""The API's side of telemetry: storing batches, and calling a worker to fold them."""

import asyncio
import logging
import math
import time
from collections.abc import Callable

from fastapi.concurrency import run_in_threadpool

from slicewright.logs import log
from slicewright.model.telemetry import TelemetryReceipt
from slicewright.planning.network import Network
from slicewright.service.background_batch import Batch
from slicewright.service.background_intake import store_batch
from slicewright.store.database import Database
from slicewright.store.telemetry import TelemetryStore

# Every fold makes the decisions under way check their plans again, so a steady stream is folded four times a second.
_FOLD_SECONDS = 0.25
_FOLD_BURST = 4
_QUIET_SECONDS = 60  # Between two warnings in the log.


class Intake:
    def __init__(self, database: Database, ring: Callable[[], None]) -> None:
        self._database, self._ring = database, ring
        self._ringing = False
        self._spent_until = self._warned_at = -math.inf

    async def take(self, network: Network, batch: Batch, unmapped: int = 0) -> tuple[TelemetryReceipt, int]:
        """The receipt, and the batch's number."""
        receipt, number = await run_in_threadpool(store_batch, self._database, network, batch, unmapped)
        if receipt.accepted:
            self._call_worker()
        if receipt.warnings and time.monotonic() > self._warned_at + _QUIET_SECONDS:
            self._warned_at = time.monotonic()  # Remote write has no other way to tell anyone.
            log("telemetry.untidy", logging.WARNING, warnings=list(receipt.warnings))
        return receipt, number

    async def applied(self, number: int, seconds: float, stopping: Callable[[], bool]) -> bool:
        """Whether the reserves come to reflect that batch within `seconds`."""
        store, began = TelemetryStore(self._database), time.monotonic()
        while await run_in_threadpool(store.applied) < number:
            waited = time.monotonic() - began
            if waited >= seconds or stopping():
                return False
            await asyncio.sleep(min(0.004 + waited / 8, 0.1))
        return True

    def _call_worker(self) -> None:
        if not self._ringing:
            self._ringing, now = True, time.monotonic()
            self._spent_until = max(self._spent_until, now) + _FOLD_SECONDS
            delay = self._spent_until - now - _FOLD_BURST * _FOLD_SECONDS
            asyncio.get_running_loop().call_later(max(delay, 0), self._ring_now)

    def _ring_now(self) -> None:
        self._ringing = False
        self._ring()
