"""Bringing samples into reserves, in two steps.

`absorb` is cheap and takes all resources at once: it updates the mean and deviation and notices a surge. `review`
reads one resource's history: it settles late samples, slides the window and calibrates. Both change the TRACK
records that they are given, and nothing else.

A window ends at its resource's newest sample, so a silent feed changes nothing.
"""

import math

import numpy as np

from slicewright.planning.arrays import Floats, Ints, Mask
from slicewright.planning.background import calibration
from slicewright.planning.background.calibration import Score, Window
from slicewright.planning.background.history import KEPT, SLOTS, Groups, History, repeats, run_lengths, run_starts
from slicewright.planning.background.outlook import gaussian_reserve
from slicewright.planning.background.policy import HOUR, Policy
from slicewright.planning.background.records import FIGURES, LATEST, Records

LONG_TAIL = KEPT // 2  # Unreviewed samples that call for a review by their number alone.
OVERHANG = 0.01  # The share by which a window may outgrow its length. It spares fast feeds constant reviews.


def absorb(
    tracks: Records, owners: Ints, samples: Records, batch: int, policy: Policy, now: float
) -> tuple[Ints, Records]:
    """Take in `samples`, where `owners` has the track of each and `batch` is the first batch that they came in.

    Returns the same two arrays, sorted by track and without repeats among them: what to append to the histories.
    """
    order = np.lexsort((samples["time"], owners))
    order = order[~repeats(samples, owners)[order]]
    owners, samples = owners[order], samples.take(order)
    samples["distinct"] |= (samples["time"] > tracks["newest"][owners]) | (tracks["total"][owners] == 0)
    np.add.at(tracks["unreviewed"], owners, np.uint32(1))

    fresh = samples["distinct"]
    behind = owners[~fresh]  # Only the history can tell whether these are repeats.
    if fresh.any():
        starts = run_starts(owners[fresh])
        rows = owners[fresh][starts]
        touched = tracks.take(rows)
        arrivals = Groups.singles(samples.compress(fresh))
        sizes = run_lengths(starts, len(arrivals.time))
        _hold_after_silence(touched, arrivals.time[starts], sizes, policy)
        _add(touched, arrivals, starts, policy)
        tracks[rows] = touched
        behind = np.concatenate([behind, rows[_outdated(touched, sizes, policy, now)]])
    tracks["behind"][behind[tracks["behind"][behind] == 0]] = batch
    return owners, samples


def _hold_after_silence(tracks: Records, resumed: Floats, sizes: Ints, policy: Policy) -> None:
    """Keep the reserves from before a gap, until as many samples have come as the gap displaces.

    A feed that is merely slow displaces one sample with each gap, and so pays at once.
    """
    gap = resumed - tracks["newest"]
    rows = np.flatnonzero((gap > min(policy.silence, policy.window)) & (tracks["total"] >= policy.min_samples))
    if len(rows):
        silent = tracks.take(rows)
        before = figures(silent, policy, resumed[rows])
        tracks["held_near"][rows], tracks["held"][rows] = before["near_reserve"], before["reserve"]
        displaced = silent["count"] * gap[rows] / (resumed[rows] - silent["oldest"])
        tracks["owed"][rows] = np.maximum(silent["owed"], np.minimum(displaced, SLOTS))
    tracks["owed"] = np.maximum(tracks["owed"] - sizes, 0)


def _add(tracks: Records, arrivals: Groups, starts: Ints, policy: Policy) -> None:
    added, first = arrivals.pooled(starts), arrivals.time[starts]
    new = tracks["total"] == 0
    tracks["oldest"][new] = tracks["score"]["began"][new] = first[new]
    tracks["score"]["promised"][new] = math.nan
    tracks["safety_factor"][new] = policy.safety_factor

    share, step = added.size / (tracks["count"] + added.size), added.mean - tracks["mean"]
    tracks["scatter"] += added.scatter + step**2 * tracks["count"] * share  # Chan's update.
    tracks["mean"] += step * share
    sizes = added.size.astype(np.int64)
    tracks["count"] += sizes
    tracks["total"] += sizes
    tracks["newest"] = np.maximum(tracks["newest"], added.time)

    place = sizes[:, None] + np.arange(LATEST)  # In the earlier latest values followed by the arrivals.
    earlier = np.take_along_axis(tracks["latest"], np.minimum(place, LATEST - 1), axis=1)
    arrived = arrivals.mean.take(starts[:, None] + place - LATEST, mode="clip")
    tracks["latest"] = np.where(place < LATEST, earlier, arrived)


def _outdated(tracks: Records, sizes: Ints, policy: Policy, now: float) -> Mask:
    """Where the last review no longer describes the window."""
    slid = tracks["oldest"] < np.minimum(tracks["newest"], now) - policy.window * (1 + OVERHANG)
    new_hour = calibration.hour_of(tracks["newest"], tracks["score"]["began"]) > tracks["score"]["hour"]
    grown = sizes >= np.maximum(tracks["count"] // 4, policy.min_samples)
    return np.asarray(slid | new_hour | grown | (tracks["safety_factor"] != policy.safety_factor))


def awaiting_review(tracks: Records) -> Ints:
    """The tracks that need a review, most pressing first. Long tails lead, which is what bounds them."""
    unreviewed, behind = tracks["unreviewed"].astype(np.int64), tracks["behind"]
    rows = np.flatnonzero((behind > 0) | (unreviewed >= LONG_TAIL))
    return rows[np.lexsort((behind[rows], behind[rows] == 0, -(unreviewed[rows] // KEPT)))]


def review(track: np.void, stored: bytes, policy: Policy, now: float) -> tuple[bytes, int]:
    """Work a track out anew from its history. Returns the new history, and how many repeats were found in it."""
    history, appended = History.decode(stored, int(track["slots"]), int(track["kept"]))
    arrivals = history.unseen(appended, policy.window)
    history = history.plus(arrivals)
    groups = history.groups()
    score = _scored(track, Groups.singles(arrivals), groups, policy)

    start = min(groups.time[-1], now) - policy.window
    history = history.trimmed(start, policy.window)
    # From what is stored, so that a review without news finds the same again.
    groups = history.groups() if len(history.slots) else groups.after(start)
    window = Window.of(groups, policy.limit)
    late = len(arrivals) - np.count_nonzero(appended["distinct"])
    found = {
        "count": window.size,
        "mean": window.mean,
        "scatter": window.scatter,
        "oldest": groups.time[0],
        "latest": calibration.latest_values(groups),
        "total": track["total"] + late,
        "owed": max(track["owed"] - late, 0),  # They may be the very samples that a silence left out.
        "slots": len(history.slots),
        "kept": len(history.samples),
        "unreviewed": 0,
        "behind": 0,
        "safety_factor": policy.safety_factor,
        "quantile": window.quantile,
        "expected": window.expected,
        "busiest": max(calibration.busiest_level(groups, score.began, policy), score.recurring_level()),
        "cushion": score.current_margin(policy.limit) * window.scale,
        "score": tuple(vars(score).values()),
    }
    for field, value in found.items():
        track[field] = value
    return history.encode(), len(appended) - len(arrivals)


def _scored(track: np.void, arrivals: Groups, history: Groups, policy: Policy) -> Score:
    score = Score(*track["score"].item())
    if track["safety_factor"] != policy.safety_factor:
        score.promised, score.seen, score.misses = math.nan, 0, 0  # The promise was made under another limit.
    late = len(arrivals.time) > 0 and arrivals.time[0] < score.began + score.hour * HOUR
    if late and score.began > history.time[-1] - policy.window:
        # All that was ever scored is still at hand, so learning again makes the order of arrival irrelevant.
        score, arrivals = Score(float(history.time[0])), history
    score.learn(arrivals, history, policy)
    return score


def figures(tracks: Records, policy: Policy, now: Floats | float) -> Records:
    """The FIGURES record of each track."""
    std = np.sqrt(tracks["scatter"] / np.maximum(tracks["count"], 1))
    near = reserve = gaussian_reserve(tracks["mean"], std, tracks["safety_factor"])
    if policy.estimator == "calibrated":
        latest = np.asfortranarray(tracks["latest"])  # Reducing along a short, contiguous axis is slow.
        expected = np.stack([tracks["expected"], np.full(len(tracks), math.inf)])  # The coming hour, and any.
        near, reserve = calibration.reserve_for(expected, near, tracks["quantile"], tracks["cushion"], latest)
        reserve = np.maximum(reserve, tracks["busiest"] + tracks["cushion"])
        near = np.where(now >= blind_from(tracks), reserve, near)
    holding = tracks["owed"] > 0

    found = np.zeros(len(tracks), FIGURES)
    found["mean"], found["std"], found["safety_factor"] = tracks["mean"], std, tracks["safety_factor"]
    found["near_reserve"] = np.maximum(near, tracks["held_near"] * holding)
    found["reserve"] = np.maximum(reserve, tracks["held"] * holding)
    found["last_seen"], found["samples"] = tracks["newest"], tracks["count"]
    found["measured"] = tracks["total"] >= policy.min_samples
    return found


def blind_from(tracks: Records) -> Floats:
    """When each feed's last word becomes too old to say anything about the coming hour."""
    return np.asarray(tracks["newest"] + 2 * HOUR)
