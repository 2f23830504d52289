"""Sending any number of samples to the service, in batches, with one receipt for them all."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

from slicewright.client import Client, ServiceError
from slicewright.formats.series.mapping import PERCENT, Target
from slicewright.model.booking import key_fields, link_key, node_key
from slicewright.model.errors import SlicewrightError
from slicewright.model.telemetry import Row, TelemetryReceipt
from slicewright.model.usage import UsageSample

BATCH = 10_000
_BACKLOG_TRIES = 60  # A second apart.
_fields_of = lru_cache(1 << 17)(key_fields)  # A feed names the same resources again and again.


class SampleSender:
    def __init__(self, client: Client, size: int = BATCH, *, dry_run: bool = False) -> None:
        self._client, self._dry_run = client, dry_run
        self.size = size  # Of a batch. It is halved whenever the service, or a proxy before it, finds one too large.
        self._counts: Counter[str] = Counter()
        self._warnings: dict[str, str] = {}  # The latest of each kind.
        self._applied: bool | None = None

    def send(
        self, rows: Iterable[Row | UsageSample], wait: float = 0, progress: Callable[[int], None] | None = None
    ) -> None:
        """`wait` is for the reserves to reflect the last batch. `progress` is told the size of each batch sent."""
        samples = map(sample_of, rows)
        waiting: list[dict[str, Any]] = []
        while waiting := waiting + list(islice(samples, max(self.size + 1 - len(waiting), 0))):
            batch = waiting[: self.size]
            try:
                receipt = self._post(batch, wait if len(batch) == len(waiting) else 0)
            except SlicewrightError as error:
                if error.code != "too_large" or len(batch) == 1:
                    raise
                self.size = len(batch) // 2
                continue
            self.count(receipt, len(batch), progress)
            del waiting[: len(batch)]

    def count(self, receipt: TelemetryReceipt, sent: int, progress: Callable[[int], None] | None) -> None:
        """Add the receipt for `sent` samples to the total."""
        self._counts.update(receipt.model_dump(exclude={"warnings", "applied"}))
        self._warnings |= {warning.partition(":")[0]: warning for warning in receipt.warnings}
        self._applied = receipt.applied
        if progress:
            progress(sent)

    def receipt(self) -> TelemetryReceipt:
        """For everything sent so far."""
        details = {"warnings": tuple(self._warnings.values()), "applied": self._applied}
        return TelemetryReceipt.model_validate({**self._counts, **details})

    def factor(self, target: Target) -> float:
        """What turns the target's values into loads. The topology is fetched once, and only for a percentage."""
        return target.factor(self.capacities.get(target.key, 0) if target.unit == PERCENT else 0)

    @cached_property
    def capacities(self) -> dict[str, float]:
        topology = self._client.topology()
        found = {node_key(node.id, name): size for node in topology.nodes for name, size in node.capacity.items()}
        found |= {link_key(node.id, node.id): node.loopback.bandwidth for node in topology.nodes if node.loopback}
        return found | {link_key(*ends): link.bandwidth for link in topology.links for ends in link.directions()}

    def _post(self, batch: list[dict[str, Any]], wait: float) -> TelemetryReceipt:
        try:
            if self._dry_run:
                return self._client.preview_telemetry(batch)
            return patiently(lambda: self._client.send_telemetry(batch, wait=wait))
        except ServiceError as error:
            if error.code != "unknown_resources":  # One such batch says nothing about the others.
                raise
            return TelemetryReceipt(unknown=len(batch), warnings=(str(error).partition("; ")[2],))


def patiently(request: Callable[[], TelemetryReceipt]) -> TelemetryReceipt:
    """Wait out a full backlog."""
    for _ in range(_BACKLOG_TRIES - 1):
        try:
            return request()
        except ServiceError as error:
            if error.code != "telemetry_backlog":
                raise
        time.sleep(1)
    return request()


def sample_of(row: Row | UsageSample) -> dict[str, Any]:
    if isinstance(row, UsageSample):
        return row.document()
    key, seconds, value = row
    sample: dict[str, Any] = {**_fields_of(key), "value": value}
    if not math.isnan(seconds):
        sample["time"] = seconds
    return sample
