"""Takes samples of slices' own use, keeps each slice's verdict up to date, and reports on it."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from slicewright.logs import log
from slicewright.model.clock import moment
from slicewright.model.errors import UnavailableError
from slicewright.model.plan import LIVE
from slicewright.model.telemetry import TelemetryReceipt
from slicewright.model.usage import Usage, UsageSample
from slicewright.service.slices import owned
from slicewright.service.staging import stage
from slicewright.slices.lifecycle import Judge
from slicewright.store.database import Database
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.telemetry import UsageStore
from slicewright.store.transaction import Transaction, commit
from slicewright.usage.screening import SampleOutcome, screen
from slicewright.usage.series import series
from slicewright.usage.suggestion import suggest
from slicewright.usage.trials import TRIAL, UsageRecord, misses
from slicewright.usage.verdict import RiskVerdict, TrialWindow, judge

_FRESH_BYTES = 256 * TRIAL.itemsize


class _Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.warnings: dict[str, str] = {}  # The first of each kind.

    def report(self, outcome: SampleOutcome, warning: str, count: int = 1) -> None:
        self.counts[outcome] += count
        if warning:
            self.warnings.setdefault(outcome, warning)


class _Judged(NamedTuple):
    record: UsageRecord
    window: TrialWindow
    verdict: RiskVerdict


class UsageService:
    """A `tenant` of None is the operator. The loops retry when another process has changed the same slice."""

    def __init__(self, database: Database) -> None:
        self._database, self._slices, self._store = database, SliceStore(database), UsageStore(database)

    def take(self, samples: Sequence[UsageSample], tenant: str | None = None, keep: bool = True) -> TelemetryReceipt:
        """Stores the samples durably, and announces changed verdicts. Without `keep` it is a dry run."""
        groups, total, now = defaultdict[str, list[UsageSample]](list), _Tally(), self._database.now()
        for sample in samples:
            groups[sample.slice].append(sample)
        found = {stored.record.id: stored for stored in self._slices.many(list(groups))}
        for name, group in groups.items():
            stored = found.get(name)
            while stored and tenant in (None, stored.record.plan.tenant):
                if tally := self._take(stored, group, now, keep):
                    total.counts += tally.counts
                    total.warnings = tally.warnings | total.warnings
                    break
                stored = next(iter(self._slices.many([name])), None)
            else:
                total.report("unknown", f"left out as unknown: there is no slice {name!r}", len(group))
        return TelemetryReceipt.model_validate({**total.counts, "warnings": tuple(total.warnings.values())})

    def _take(self, stored: Stored, samples: list[UsageSample], now: int, keep: bool) -> _Tally | None:
        """None if the slice has changed since it was read."""
        record, tally = stored.record, _Tally()
        trials = screen(record.request, record.supply_timeline(), samples, now, tally.report)
        if not (keep and len(trials)):
            return tally
        if (waiting := self._store.append(stored, trials.tobytes(), tally.counts["accepted"])) is None:
            return None
        while waiting > _FRESH_BYTES and len((read := self._store.read(record.id)).fresh) > _FRESH_BYTES:
            if self._store.fold(record.id, read, _record(*read).encode()):
                break
        # Only demand above supply can put a slice at risk, so most samples need no new verdict.
        if record.at_risk or misses(trials).max() > 1 - record.request.success_probability:
            current: Stored | None = stored
            while current and not self._announce(current, self._judge(current).verdict):
                current = next(iter(self._slices.many([record.id])), None)
        return tally

    def report(self, slice_id: str, tenant: str | None = None) -> Usage:
        stored = owned(self._slices.get(slice_id), slice_id, tenant)
        record, window, verdict = self._judge(stored)
        with suppress(UnavailableError):  # In case the process that took the last samples died before it could.
            self._announce(stored, verdict)
        request, plan, booked, suggestion = (
            stored.record.request,
            stored.record.plan,
            stored.record.supply_timeline(),
            None,
        )
        if plan.status in LIVE and len(window.trials):
            sizing = self._database.settings.sizing
            suggestion = suggest(stored.record.slice, booked, window, verdict, sizing, self._database.now())
        return Usage(
            id=plan.id,
            samples=round(record.samples),
            exceed_rate=round(min(record.misses / max(record.samples, 1), 1), 12),
            promised_probability=request.success_probability,
            at_risk=verdict.at_risk,
            suggestion=suggestion,
            resized=moment(stored.record.resized) if stored.record.resized else None,
            recent_samples=round(window.weights.sum()),
            recent_exceed_rate=round(window.exceed_rate, 12),
            series=tuple(series(TrialWindow.of(record, 0), booked)),
        )

    def _judge(self, stored: Stored) -> _Judged:
        slice_, record = stored.record, _record(*self._store.read(stored.record.id))
        window = TrialWindow.of(record, slice_.resized or 0)
        verdict = judge(window, slice_.request.success_probability, bool(slice_.at_risk))
        return _Judged(record, window, verdict._replace(at_risk=verdict.at_risk and slice_.plan.status in LIVE))

    def _announce(self, stored: Stored, verdict: RiskVerdict) -> bool:
        """False if the slice has changed since it was read."""
        if verdict.at_risk == bool(stored.record.at_risk):
            return True
        message = "its demand no longer exceeds what is booked too often"
        if verdict.at_risk:
            rate, count = verdict.worst.exceed_rate, verdict.worst.weights.sum()
            allowed = 100 * (1 - stored.record.request.success_probability)
            message = (
                f"demand exceeded supply in {rate:.1%} of its last {count:,.0f} samples; {allowed:.4g}% is allowed"
            )
        transaction = Transaction()
        stage(transaction, stored, Judge(verdict.at_risk, message), self._database.now())
        if commit(self._database, transaction) != "done":
            return False
        for event in transaction.events:
            level = logging.WARNING if event.type == "slice.at_risk" else logging.INFO
            log(event.type, level, slice=event.slice, cause=event.message)
        return True


def _record(folded: bytes, fresh: bytes) -> UsageRecord:
    return UsageRecord.decode(folded).adding(np.frombuffer(fresh, TRIAL))
