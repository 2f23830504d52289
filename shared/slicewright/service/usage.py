"""Takes samples of slices' own use, keeps each slice's verdict up to date, and reports on it."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from slicewright.logs import log
from slicewright.model.clock import moment
from slicewright.model.errors import UnavailableError
from slicewright.model.telemetry import TelemetryReceipt
from slicewright.model.usage import SiteUsage, Usage, UsageSample
from slicewright.service.slices import owned
from slicewright.service.staging import stage
from slicewright.slices.lifecycle import Judge
from slicewright.slices.record import SliceRecord
from slicewright.store.database import Database
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.telemetry import Trials, UsageStore
from slicewright.store.transaction import Transaction, commit
from slicewright.usage.screening import SampleOutcome, screen
from slicewright.usage.series import series
from slicewright.usage.site_record import SITE_TRIAL, SiteRecord
from slicewright.usage.site_suggestion import suggest_for_sites
from slicewright.usage.site_verdict import SiteVerdict, judge_sites
from slicewright.usage.suggestion import suggest
from slicewright.usage.trials import TRIAL, UsageRecord, misses
from slicewright.usage.verdict import RiskVerdict, TrialWindow, judge

_FRESH_BYTES = 256 * TRIAL.itemsize
_FRESH_SITE_BYTES = 2048 * SITE_TRIAL.itemsize
_LISTED_SITES = 10


class _Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.warnings: dict[str, str] = {}  # The first of each kind.

    def report(self, outcome: SampleOutcome, warning: str, count: int = 1) -> None:
        self.counts[outcome] += count
        if warning:
            self.warnings.setdefault(outcome, warning)


class Screened(NamedTuple):
    """One slice's usable samples, which hold for the slice as `stored`."""

    stored: Stored
    trials: dict[UsageStore, Trials]
    worst: float  # The largest share of misses in a trial.


class _Judged(NamedTuple):
    record: UsageRecord
    window: TrialWindow
    verdict: RiskVerdict  # On the totals.
    at_sites: SiteRecord
    sites: list[SiteVerdict]
    at_risk: bool


class UsageService:
    """A `tenant` of None is the operator. The loops retry when another process has changed the same slice."""

    def __init__(self, database: Database) -> None:
        self._database, self._slices, self._store = database, SliceStore(database), UsageStore(database)
        self._site_store = UsageStore(database, of_sites=True)

    def take(self, samples: Sequence[UsageSample], tenant: str | None = None, keep: bool = True) -> TelemetryReceipt:
        """Stores the samples durably, and announces changed verdicts. Without `keep` it is a dry run."""
        return self._screen(samples, tenant, self._keep if keep else lambda _: True)

    def prepare(self, samples: Sequence[UsageSample], tenant: str | None) -> tuple[TelemetryReceipt, list[Screened]]:
        """What `take` would give and write, for a commit. Afterwards, `settle` each."""
        found: list[Screened] = []

        def note(screened: Screened) -> bool:
            found.append(screened)
            return True

        return self._screen(samples, tenant, note), found

    def _screen(
        self, samples: Sequence[UsageSample], tenant: str | None, keep: Callable[[Screened], bool]
    ) -> TelemetryReceipt:
        """`keep` answers False if the slice has changed since it was read."""
        groups, total, now = defaultdict[str, list[UsageSample]](list), _Tally(), self._database.now()
        for sample in samples:
            groups[sample.slice].append(sample)
        found = {stored.record.id: stored for stored in self._slices.many(list(groups))}
        for name, group in groups.items():
            stored = found.get(name)
            while stored and tenant in (None, stored.record.plan.tenant):
                screened = self._screened(stored, group, now, tally := _Tally())
                if not screened or keep(screened):
                    total.counts += tally.counts
                    total.warnings = tally.warnings | total.warnings
                    break
                stored = next(iter(self._slices.many([name])), None)
            else:
                total.report("unknown", f"left out as unknown: there is no slice {name!r}", len(group))
        return TelemetryReceipt.model_validate({**total.counts, "warnings": tuple(total.warnings.values())})

    def _screened(self, stored: Stored, samples: list[UsageSample], now: int, tally: _Tally) -> Screened | None:
        record = stored.record
        kinds = screen(record.request, record.supply_timeline(), samples, now, tally.report)
        if not tally.counts["accepted"]:
            return None
        filled = [
            (store, each) for store, each in zip((self._store, self._site_store), kinds, strict=True) if len(each)
        ]
        # If the second append is refused, the first is made again, and its trials are then repeats.
        trials = {
            store: store.trials(record.id, each.tobytes(), tally.counts["accepted"] if store is filled[-1][0] else 0)
            for store, each in filled
        }
        return Screened(stored, trials, max(misses(each).max(initial=0) for each in kinds))

    def _keep(self, screened: Screened) -> bool:
        if kept := all(store.append(screened.stored, trials) for store, trials in screened.trials.items()):
            self.settle(screened)
        return kept

    def settle(self, screened: Screened) -> None:
        """Once its trials are stored: folds them if there are many, and announces a changed verdict."""
        record = screened.stored.record
        kinds: dict[UsageStore, tuple[int, Callable[[bytes, bytes], UsageRecord | SiteRecord]]] = {
            self._store: (_FRESH_BYTES, _record),
            self._site_store: (_FRESH_SITE_BYTES, partial(_sites, record)),
        }
        for store, trials in screened.trials.items():
            most, folded = kinds[store]
            while trials.waiting > most and len((read := store.read(record.id)).fresh) > most:
                if store.fold(record.id, read, folded(*read).encode()):
                    break
        # Only demand above supply can put a slice at risk, so most samples need no new verdict.
        if record.at_risk or screened.worst > 1 - record.request.success_probability:
            current: Stored | None = screened.stored
            while current and not self._announce(current, self._judge(current)):
                current = next(iter(self._slices.many([record.id])), None)

    def report(self, slice_id: str, tenant: str | None = None) -> Usage:
        stored = owned(self._slices.get(slice_id), slice_id, tenant)
        record, window, verdict, at_sites, sites, at_risk = judged = self._judge(stored)
        with suppress(UnavailableError):  # In case the process that took the last samples died before it could.
            self._announce(stored, judged)
        slice_, booked, now = stored.record.slice, stored.record.supply_timeline(), self._database.now()
        suggestion, unserved = None, slice_.parts[slice_.current(now)].allocation.unserved
        if slice_.live and slice_.request.sites:
            suggestion = suggest_for_sites(slice_, sites, verdict, now)
        elif slice_.live and len(window.trials):
            suggestion = suggest(slice_, booked, window, verdict, self._database.settings.sizing, now)
        samples, recent = record.samples + at_sites.samples, window.weights.sum() + at_sites.table["samples"].sum()
        recent_misses = window.exceed_rate * window.weights.sum() + at_sites.table["misses"].sum()
        worst = tuple(
            SiteUsage(
                node=site.node,
                samples=round(site.samples),
                exceed_rate=_rate(site.misses, site.samples),
                at_risk=site.at_risk and at_risk,
                served=site.node not in unserved,
            )
            for site in sites[:_LISTED_SITES]
        )
        return Usage(
            id=slice_.id,
            samples=round(samples),
            exceed_rate=_rate(record.misses + at_sites.misses, samples),
            promised_probability=slice_.request.success_probability,
            at_risk=at_risk,
            suggestion=suggestion,
            resized=moment(stored.record.resized) if stored.record.resized else None,
            recent_samples=round(recent),
            recent_exceed_rate=_rate(recent_misses, recent),
            series=tuple(series(TrialWindow.of(record, 0), booked)),
            sites=worst if slice_.request.sites else None,
        )

    def _judge(self, stored: Stored) -> _Judged:
        slice_, record = stored.record, _record(*self._store.read(stored.record.id))
        window, promise = TrialWindow.of(record, slice_.resized or 0), slice_.request.success_probability
        verdict = judge(window, promise, bool(slice_.at_risk))
        had_sites = slice_.request.sites or slice_.resized
        at_sites = _sites(slice_, *self._site_store.read(slice_.id)) if had_sites else SiteRecord()
        sites = judge_sites(at_sites, slice_.slice.parts[-1].sites, promise, bool(slice_.at_risk))
        at_risk = slice_.slice.live and (verdict.at_risk or any(site.at_risk for site in sites))
        return _Judged(record, window, verdict, at_sites, sites, at_risk)

    def _announce(self, stored: Stored, judged: _Judged) -> bool:
        """False if the slice has changed since it was read."""
        if judged.at_risk == bool(stored.record.at_risk):
            return True
        message = "its demand no longer exceeds what is booked too often"
        if judged.at_risk:
            short = [site for site in judged.sites if site.at_risk]
            worst = ((short[0].verdict if short else None) or judged.verdict).worst
            allowed = 100 * (1 - stored.record.request.success_probability)
            message = (
                f"demand{f' at site {short[0].node}' if short else ''} exceeded supply in {worst.exceed_rate:.1%} "
                f"of its last {worst.weights.sum():,.0f} samples; {allowed:.4g}% is allowed"
            )
            if short[1:]:
                message += f". Also at risk: {', '.join(site.node for site in short[1:])}"
        transaction = Transaction()
        stage(transaction, stored, Judge(judged.at_risk, message), self._database.now())
        if commit(self._database, transaction) != "done":
            return False
        for event in transaction.events:
            level = logging.WARNING if event.type == "slice.at_risk" else logging.INFO
            log(event.type, level, slice=event.slice, cause=event.message)
        return True


def _record(folded: bytes, fresh: bytes) -> UsageRecord:
    return UsageRecord.decode(folded).adding(np.frombuffer(fresh, TRIAL))


def _sites(slice_: SliceRecord, folded: bytes, fresh: bytes) -> SiteRecord:
    allowed = 1 - slice_.request.success_probability
    return SiteRecord.decode(folded).adding(np.frombuffer(fresh, SITE_TRIAL), slice_.resized or 0, allowed)


def _rate(missed: float, samples: float) -> float:
    return round(min(max(missed, 0) / max(samples, 1), 1), 12)
