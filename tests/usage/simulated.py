"""Simulated slices with a sample a minute, for tests and the benchmark."""

import numpy as np
from scipy import signal, special

from slicewright.usage.site_record import SiteRecord
from slicewright.usage.site_verdict import judge_sites
from slicewright.usage.trials import SITE_TRIAL, TRIAL, UsageRecord, misses, site_key
from slicewright.usage.verdict import THRESHOLD, TrialWindow, judge

MINUTE, DAY, WEEK = 60 * 10**6, 1440, 7 * 1440


def gaussian(rng, count, rate, correlation):
    """An AR(1) load that exceeds 1 at this rate."""
    noise = rng.standard_normal(count)
    noise[1:] *= np.sqrt(1 - correlation**2)
    return 1 + 0.1 * (signal.lfilter([1], [1, -correlation], noise) + special.ndtri(rate))


def bursts(rng, count, rate, minutes):
    """A load that is far above 1 in bursts of this mean length, and gives no warning of them."""
    lengths = rng.geometric([rate / (1 - rate) / minutes, 1 / minutes], (count // 10, 2))
    over = np.searchsorted(np.cumsum(lengths), np.arange(count), side="right") % 2
    return 0.5 + 0.8 * over + 0.03 * rng.standard_normal(count)


def trials_of(load, step=MINUTE):
    trials = np.zeros(len(load), TRIAL)
    trials["time"], trials["load"] = 2 * 10**15 + step * np.arange(len(load)), load
    trials["users"], trials["measured"] = -1, 1
    return trials


def _suspects(missed, allowed):
    """Saves time: leaves out runs of misses that fall well short of the threshold even if each run is an episode."""
    runs = np.split(missed, np.flatnonzero(np.diff(missed) > 1) + 1) if len(missed) else []
    starts, sizes = np.array([run[0] for run in runs]), np.array([len(run) for run in runs])
    for at, run in enumerate(runs):
        total, squares = np.cumsum(sizes[at::-1]), np.cumsum(sizes[at::-1] * np.minimum(sizes[at::-1], 30))
        count = np.maximum(run[-1] + 1 - starts[at::-1], 5 / allowed)
        rate = np.clip(total / count, allowed, 1)
        ratio = count * (special.rel_entr(rate, allowed) + special.rel_entr(1 - rate, 1 - allowed))
        if (ratio / (squares / total + 1)).max() > 0.8 * THRESHOLD or 2 * total[-1] > run[-1]:
            yield from run


def first_flag(load, promise=0.99):
    """The number of samples at which it is first at risk, or None. As in the service, each miss brings a verdict."""
    trials = trials_of(load)
    for last in _suspects(np.flatnonzero(misses(trials)), 1 - promise):
        if judge(TrialWindow.of(UsageRecord(trials[: last + 1]), 0), promise, False).at_risk:
            return last + 1
    return None


def site_trials(loads, first=0):
    """From a row of loads for each site. The sites are named by their rows, and `first` is the first minute."""
    trials = np.zeros(loads.shape, SITE_TRIAL)
    trials["site"] = [[site_key(str(row))] for row in range(len(loads))]
    trials["time"], trials["load"] = 2 * 10**15 + MINUTE * (first + np.arange(loads.shape[1])), loads
    trials["measured"] = 1
    return trials.ravel()


def site_flags(loads, every=30, promise=0.99):
    """Yields the minute, the record and the sites at risk, after each batch of so many minutes."""
    record, nodes = SiteRecord(), list(map(str, range(len(loads))))
    for first in range(0, loads.shape[1], every):
        record = record.adding(site_trials(loads[:, first : first + every], first), 0, 1 - promise)
        record = SiteRecord.decode(record.encode())
        yield first + every, record, [site.node for site in judge_sites(record, nodes, promise, False) if site.at_risk]
