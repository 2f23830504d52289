"""Whether any one site is short more often than the promise allows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from slicewright.usage.site_record import SiteRecord, site_key
from slicewright.usage.trials import misses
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


def judge_sites(record: SiteRecord, nodes: Sequence[str], promise: float, at_risk: bool) -> list[SiteVerdict]:
    """The most suspect of `nodes`, and any others that are often short. The worst comes first."""
    if not len(table := record.table):
        return []
    names, found = {site_key(node): node for node in nodes}, list[SiteVerdict]()
    since = max(record.since, int(record.trials["time"].max()) - MEMORY)
    sampled = np.flatnonzero(np.isin(table["key"], list(names)) & (table["samples"] > 0))
    chances = special.gammainc(table["misses"].clip(min=1e-9), table["samples"] * (1 - promise))  # Poisson's tail.
    for row in sampled.tolist():
        often_short = bool(chances[row] * len(sampled) < _BY_CHANCE)
        if len(found) >= _JUDGED and not often_short:
            continue
        site, trials, verdict = table[row], record.of(row), None
        window = TrialWindow(trials, np.ones(len(trials))).after(since)
        # Trials that came late are kept without being counted.
        samples = max(float(site["samples"]), len(window.trials))
        missed = max(float(site["misses"]), float(misses(window.trials).sum()))
        if len(window.trials) and len(found) < _JUDGED:
            verdict = judge(window, promise, at_risk, among=len(sampled), typical=2 * missed > samples)
        if len(window.trials):
            found.append(SiteVerdict(names[site["key"]], samples, missed, site["peak"], window, verdict, often_short))
    return sorted(found, key=lambda site: (not site.at_risk, -site.misses / site.samples, site.node))
