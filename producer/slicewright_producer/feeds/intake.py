"""The API's side of telemetry: storing batches, and calling a worker to aggregate them."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable

from fastapi.concurrency import run_in_threadpool

from slicewright.logs import log
from slicewright.model.telemetry import TelemetryReceipt
from slicewright.planning.capacity.network import Network
from slicewright.service.telemetry.batch import SampleBatch
from slicewright.service.telemetry.remote_write import Unmapped
from slicewright.service.telemetry.service import TelemetryService

# Each aggregation makes the decisions under way check their plans again, so there are at most four a second.
_AGGREGATION_SECONDS = 0.25
_AGGREGATION_BURST = 4
_QUIET_SECONDS = 60  # Between two warnings of one kind in the log.


class Intake:
    def __init__(self, telemetry: TelemetryService) -> None:
        self._telemetry = telemetry
        self._scheduled = False
        self._spent_until = -math.inf
        self._quiet_until: dict[str, float] = {}

    async def take(
        self, network: Network, batch: SampleBatch, unmapped: Unmapped | None = None
    ) -> tuple[TelemetryReceipt, int]:
        """The receipt, and the batch's number."""
        count, remarks = unmapped or Unmapped()
        receipt, number = await run_in_threadpool(self._telemetry.store, network, batch, count)
        if receipt.accepted:
            self._call_worker()
        self._log((*receipt.warnings, *remarks))
        return receipt, number

    async def clear(self, key: str, start: float | None, end: float | None) -> int:
        """The order's number."""
        number = await run_in_threadpool(self._telemetry.clear, [key], start, end)
        self._call_worker()
        return number

    async def replace(
        self, network: Network, batch: SampleBatch, start: float | None, end: float | None
    ) -> tuple[TelemetryReceipt, int]:
        receipt, number = await run_in_threadpool(self._telemetry.replace, network, batch, start, end)
        self._call_worker()
        return receipt, number

    def _log(self, warnings: Iterable[str]) -> None:
        """Remote write has no other way to tell anyone. A constant trouble must not hide a rare one."""
        now, kinds = time.monotonic(), {warning.partition(":")[0]: warning for warning in warnings}
        if due := {kind: text for kind, text in kinds.items() if now >= self._quiet_until.get(kind, now)}:
            self._quiet_until |= dict.fromkeys(due, now + _QUIET_SECONDS)
            log("telemetry.untidy", logging.WARNING, warnings=list(due.values()))

    async def applied(self, number: int, seconds: float, stopping: Callable[[], bool]) -> bool:
        """Whether the reserves come to reflect that batch within `seconds`."""
        began = time.monotonic()
        while await run_in_threadpool(self._telemetry.applied) < number:
            waited = time.monotonic() - began
            if waited >= seconds or stopping():
                return False
            await asyncio.sleep(min(0.004 + waited / 8, 0.1))
        return True

    def _call_worker(self) -> None:
        if not self._scheduled:
            self._scheduled, now = True, time.monotonic()
            self._spent_until = max(self._spent_until, now) + _AGGREGATION_SECONDS
            delay = self._spent_until - now - _AGGREGATION_BURST * _AGGREGATION_SECONDS
            asyncio.get_running_loop().call_later(max(delay, 0), self._wake_now)

    def _wake_now(self) -> None:
        self._scheduled = False
        self._telemetry.wake()
