"""Takes samples of slices' own use, keeps each slice's verdict up to date, and reports on it."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from slicewright.logs import log
from slicewright.model.clock import moment, ticks
from slicewright.model.errors import UnavailableError
from slicewright.model.telemetry import TelemetryReceipt
from slicewright.model.usage import SiteUsage, Usage, UsageSample
from slicewright.service.slices import owned
from slicewright.service.staging import stage
from slicewright.service.usage_records import fold_if_long, site_record, total_record
from slicewright.slices.lifecycle import Judge, apply
from slicewright.slices.record import SliceRecord
from slicewright.store.database import Database
from slicewright.store.off_plan import nodes_by_slice
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.telemetry import Trials
from slicewright.store.transaction import Transaction, commit
from slicewright.store.usage import FAMILIES, UsageStore
from slicewright.usage.review import Review
from slicewright.usage.screening import SampleOutcome, screen
from slicewright.usage.series import series
from slicewright.usage.site_record import SiteRecord
from slicewright.usage.site_suggestion import suggest_for_sites
from slicewright.usage.site_verdict import SiteVerdict, judge_sites
from slicewright.usage.suggestion import suggest
from slicewright.usage.trials import UsageRecord, misses
from slicewright.usage.verdict import RiskVerdict, TrialWindow, judge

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
    review: Review
    window: TrialWindow  # As reviewed.
    verdict: RiskVerdict  # On the totals.
    at_sites: SiteRecord
    sites: list[SiteVerdict]
    at_risk: bool


class UsageService:
    """A `tenant` of None is the operator. The loops retry when another process has changed the same slice."""

    def __init__(self, database: Database) -> None:
        self._database, self._slices, self._stores = (
            database,
            SliceStore(database),
            [UsageStore(database, family) for family in FAMILIES],
        )
        self._store, self._site_store, _ = self._stores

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
        found = screen(record.request, record.supply_timeline(), samples, now, tally.report)
        if not tally.counts["accepted"]:
            return None
        filled = [(store, each) for store, each in zip(self._stores, found, strict=True) if len(each)]
        # If a later append is refused, the first is made again, and its trials are then repeats.
        trials = {
            store: store.trials(record.id, each.tobytes(), tally.counts["accepted"] if store is filled[-1][0] else 0)
            for store, each in filled
        }
        return Screened(stored, trials, max(misses(each).max(initial=0) for each in (found.totals, found.at_sites)))

    def _keep(self, screened: Screened) -> bool:
        if kept := all(store.append(screened.stored, trials) for store, trials in screened.trials.items()):
            self.settle(screened)
        return kept

    def settle(self, screened: Screened) -> None:
        """Once its trials are stored: folds them if there are many, and announces a changed verdict."""
        record = screened.stored.record
        for store, trials in screened.trials.items():
            fold_if_long(self._database, store, record, trials.waiting)
        # Only demand above supply can put a slice at risk, so most samples need no new verdict.
        if record.at_risk or screened.worst > 1 - record.request.success_probability:
            current: Stored | None = screened.stored
            while current and not self._announce(current, self._judge(current.record)):
                current = next(iter(self._slices.many([record.id])), None)

    def report(self, slice_id: str, tenant: str | None = None) -> Usage:
        stored = owned(self._slices.get(slice_id), slice_id, tenant)
        record, review, reviewed, verdict, at_sites, sites, at_risk = judged = self._judge(stored.record)
        with suppress(UnavailableError):  # In case the process that took the last samples died before it could.
            self._announce(stored, judged)
        slice_, booked, now = stored.record.slice, stored.record.supply_timeline(), self._database.now()
        part, window = slice_.parts[slice_.current(now)], TrialWindow.of(record, review.resized)
        suggestion, unserved = None, part.allocation.unserved
        # Only growth rests on samples from before a resize. More users do not help a slice without a place.
        basis = reviewed if verdict.at_risk else reviewed.after(review.resized)
        if slice_.live and part.placed and slice_.request.sites:
            suggestion = suggest_for_sites(slice_, sites, verdict, now)
        elif slice_.live and part.placed and len(basis.trials):
            sizing = self._database.settings.sizing
            suggestion = suggest(slice_, review.judged_against(booked), basis, verdict, sizing, now)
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
            if site.samples or site.at_risk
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
            off_plan=(slice_.live and slice_.id in nodes_by_slice(self._database)) or None,
        )

    def rejudge(self, transaction: Transaction) -> None:
        """Adds to `transaction` the verdicts that its resizes and healings change."""
        for index, (stored, new) in enumerate(transaction.writes):
            if not (stored and new and new.slice.live):
                continue
            old = stored.record
            if new.resized == old.resized and not (new.at_risk and old.owed):
                continue
            cause = next((event for event in reversed(transaction.events) if event.slice == new.id), None)
            try:
                command = _verdict(new, self._judge(new))
            except ValueError:  # A damaged record of use must not hold up a repair.
                log("usage.unreadable", logging.ERROR, exc_info=True, slice=new.id)
                continue
            if cause and command:
                judged, events = apply(new, command, ticks(cause.time))
                transaction.writes[index] = stored, judged.model_copy(update={"generation": new.generation})
                transaction.events += events

    def _judge(self, slice_: SliceRecord) -> _Judged:
        review, promise = Review.of(slice_, self._database.now()), slice_.request.success_probability
        record = total_record(self._store.read(slice_.id))
        window = TrialWindow.of(record, 0).reviewed(review)
        verdict = judge(window, promise, bool(slice_.at_risk))
        had_sites = slice_.request.sites or slice_.resized
        at_sites = site_record(slice_, self._site_store.read(slice_.id), review) if had_sites else SiteRecord()
        sites = judge_sites(at_sites, slice_.slice.parts[-1].sites, promise, bool(slice_.at_risk), review)
        at_risk = slice_.slice.live and (verdict.at_risk or any(site.at_risk for site in sites))
        return _Judged(record, review, window, verdict, at_sites, sites, at_risk)

    def _announce(self, stored: Stored, judged: _Judged) -> bool:
        """False if the slice has changed since it was read."""
        if not (command := _verdict(stored.record, judged)):
            return True
        stage(transaction := Transaction(), stored, command, self._database.now())
        if commit(self._database, transaction) != "done":
            return False
        for event in transaction.events:
            level = logging.WARNING if event.type == "slice.at_risk" else logging.INFO
            log(event.type, level, slice=event.slice, cause=event.message)
        return True


def _verdict(slice_: SliceRecord, judged: _Judged) -> Judge | None:
    """None if it is the one that was announced."""
    if judged.at_risk == bool(slice_.at_risk):
        return None
    if not judged.at_risk:
        return Judge(False, "its demand no longer exceeds what is booked too often")
    short = [site for site in judged.sites if site.at_risk]
    worst = ((short[0].verdict if short else None) or judged.verdict).worst
    allowed = 100 * (1 - slice_.request.success_probability)
    message = (
        f"demand{f' at site {short[0].node}' if short else ''} exceeded supply in {worst.exceed_rate:.1%} "
        f"of its last {worst.weights.sum():,.0f} samples; {allowed:.4g}% is allowed"
    )
    if short[1:]:
        message += f". Also at risk: {', '.join(site.node for site in short[1:])}"
    return Judge(True, message)


def _rate(missed: float, samples: float) -> float:
    return round(min(max(missed, 0) / max(samples, 1), 1), 12)
