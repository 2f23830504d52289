"""Whether any one site is short more often than the promise allows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from slicewright.usage.review import Review
from slicewright.usage.site_record import SiteRecord
from slicewright.usage.trials import misses, site_key
from slicewright.usage.verdict import MEMORY, RiskVerdict, TrialWindow, judge

_JUDGED = 10  # The most suspect sites. The others keep too few trials for a verdict.
_BY_CHANCE = 0.01  # That any site with independent misses at the allowed rate is taken for `often_short`.


class SiteVerdict(NamedTuple):
    node: str
    samples: float  # Since the last resize.
    misses: float
    peak: float
    window: TrialWindow
    verdict: RiskVerdict | None
    often_short: bool  # By its counts alone. That is reason to grow it along with a site at risk, not for an alarm.

    @property
    def at_risk(self) -> bool:
        return bool(self.verdict and self.verdict.at_risk)


def judge_sites(
    record: SiteRecord, nodes: Sequence[str], promise: float, at_risk: bool, review: Review | None = None
) -> list[SiteVerdict]:
    """The most suspect of `nodes`, and any others that are often short. The worst comes first."""
    if not len(table := record.table):
        return []
    names, found = {site_key(node): node for node in nodes}, list[SiteVerdict]()
    trials, counts = (review or Review())(record.trials, table["key"][record.trials["site"]])
    counts &= (lately := trials["time"] >= int(trials["time"].max()) - MEMORY)
    recent = lately & (trials["time"] >= record.since)
    # Trials that came late are kept without being counted.
    samples = np.maximum(table["samples"], np.bincount(trials["site"], recent, len(table)))
    missed = np.maximum(table["misses"], np.bincount(trials["site"], recent * misses(trials), len(table)))
    reviewed = replace(record, trials=trials[counts])
    sampled = np.flatnonzero(np.isin(table["key"], list(names)) & (np.bincount(trials["site"], lately, len(table)) > 0))
    chances = special.gammainc(table["misses"].clip(min=1e-9), table["samples"] * (1 - promise))  # Poisson's tail.
    for row in sampled.tolist():
        often_short = bool(table["samples"][row] and chances[row] * len(sampled) < _BY_CHANCE)
        if len(found) >= _JUDGED and not often_short:
            continue
        own, verdict = reviewed.of(row), None
        window, counted = TrialWindow(own, np.ones(len(own))), (float(samples[row]), float(missed[row]))
        if len(own) and len(found) < _JUDGED:
            typical = 2 * max(missed[row], misses(own).sum()) > max(samples[row], len(own))
            verdict = judge(window, promise, at_risk, among=len(sampled), typical=typical)
        often_short &= bool(misses(own).any())  # An outage that is over is no reason to grow.
        if len(own) or samples[row]:
            found.append(
                SiteVerdict(names[table["key"][row]], *counted, table["peak"][row], window, verdict, often_short)
            )
    return sorted(found, key=lambda site: (not site.at_risk, -site.misses / max(site.samples, 1), site.node))
