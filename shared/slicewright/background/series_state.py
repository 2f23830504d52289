"""Updates reserves from new samples, in two steps.

`absorb` is cheap and takes all resources at once: it updates the mean and deviation and notices a surge. `review`
reads one resource's history: it settles late samples, slides the window and calibrates. Both change the records that
they are given, and nothing else.

A window ends at its resource's newest sample, so a silent feed changes nothing.
"""

import math

import numpy as np

from slicewright.arrays import Floats, Ints, Mask
from slicewright.background import calibration, outlook
from slicewright.background.calibration import Score, WindowStatistics
from slicewright.background.history import KEPT, SLOTS, Groups, LoadSamples, repeats, run_lengths, run_starts
from slicewright.background.records import FIGURES, LATEST, Records
from slicewright.background.settings import ReserveSettings, gaussian_reserve
from slicewright.model.clock import HOUR_SECONDS

LONG_TAIL = KEPT // 3  # Samples waiting to be compacted that call for a review by their number alone.
_NEVER = -1  # Not a multiple of REFRESH, so it forces the outlook to be recomputed.
OVERHANG = 0.05  # The share by which a window may outgrow its length. For a day, the hourly review comes first.


def absorb(
    states: Records, owners: Ints, samples: Records, batch: int, policy: ReserveSettings, now: float
) -> tuple[Ints, Records]:
    """Adds `samples` to the statistics. `owners` has each one's row in `states`; `batch` is their first batch.

    Returns `owners` and `samples`, sorted by row and without duplicates, for the caller to append to the histories.
    """
    order = np.lexsort((samples["time"], owners))
    order = order[~repeats(samples, owners)[order]]
    owners, samples = owners[order], samples.take(order)
    samples["distinct"] |= (samples["time"] > states["newest"][owners]) | (states["total"][owners] == 0)
    np.add.at(states["unreviewed"], owners, np.uint32(1))

    fresh = samples["distinct"]
    behind = owners[~fresh]  # Only the history can tell whether these are repeats.
    if fresh.any():
        starts = run_starts(owners[fresh])
        rows = owners[fresh][starts]
        touched = states.take(rows)
        arrivals = Groups.singles(samples.compress(fresh))
        sizes = run_lengths(starts, len(arrivals.time))
        _hold_after_silence(touched, arrivals.time[starts], sizes, policy)
        _add(touched, arrivals, starts, policy)
        states[rows] = touched
        behind = np.concatenate([behind, rows[_outdated(touched, sizes, policy, now)]])
    states["behind"][behind[states["behind"][behind] == 0]] = batch
    return owners, samples


def _hold_after_silence(states: Records, resumed: Floats, sizes: Ints, policy: ReserveSettings) -> None:
    """Keeps the reserves from before a gap in telemetry, until the samples that the gap pushed out are replaced.

    In a feed that is merely slow, each gap pushes out one sample, so the next sample ends the hold.
    """
    gap = resumed - states["newest"]
    rows = np.flatnonzero((gap > min(policy.silence, policy.window)) & (states["total"] >= policy.min_samples))
    if len(rows):
        silent = states.take(rows)
        before = figures(silent, policy, resumed[rows])
        states["held_near"][rows], states["held"][rows] = before["near_reserve"], before["reserve"]
        displaced = silent["count"] * gap[rows] / (resumed[rows] - silent["oldest"])
        states["owed"][rows] = np.maximum(silent["owed"], np.minimum(displaced, SLOTS))
    states["owed"] = np.maximum(states["owed"] - sizes, 0)


def _add(states: Records, arrivals: Groups, starts: Ints, policy: ReserveSettings) -> None:
    added, first = arrivals.pooled(starts), arrivals.time[starts]
    new = states["total"] == 0
    states["oldest"][new] = states["score"]["began"][new] = first[new]
    states["score"]["promised"][new] = math.nan
    states["safety_factor"][new] = policy.safety_factor

    share, step = added.size / (states["count"] + added.size), added.mean - states["mean"]
    states["scatter"] += added.scatter + step**2 * states["count"] * share  # Chan's update.
    states["mean"] += step * share
    sizes = added.size.astype(np.int64)
    states["count"] += sizes
    states["total"] += sizes
    states["newest"] = np.maximum(states["newest"], added.time)

    place = sizes[:, None] + np.arange(LATEST)  # In the earlier latest values followed by the arrivals.
    earlier = np.take_along_axis(states["latest"], np.minimum(place, LATEST - 1), axis=1)
    arrived = arrivals.mean.take(starts[:, None] + place - LATEST, mode="clip")
    states["latest"] = np.where(place < LATEST, earlier, arrived)


def _outdated(states: Records, sizes: Ints, policy: ReserveSettings, now: float) -> Mask:
    """Marks the states whose window has changed enough to need a new review."""
    slid = states["oldest"] < np.minimum(states["newest"], now) - policy.window * (1 + OVERHANG)
    new_hour = calibration.hour_of(states["newest"], states["score"]["began"]) > states["score"]["hour"]
    grown = sizes >= np.maximum(states["count"] // 4, policy.min_samples)
    new_hour |= outlook.due_through(states["newest"]) != states["through"]
    return np.asarray(slid | new_hour | grown | (states["safety_factor"] != policy.safety_factor))


def _uncompacted(states: Records | np.void) -> Ints:
    return np.asarray(states["unreviewed"] + np.maximum(states["kept"].astype(np.int64) - KEPT, 0))


def awaiting_review(states: Records) -> Ints:
    """Returns the rows that need a review. Those with many unreviewed samples come first, to bound their size."""
    unreviewed, behind = _uncompacted(states), states["behind"]
    rows = np.flatnonzero((behind > 0) | (unreviewed >= LONG_TAIL))
    return rows[np.lexsort((behind[rows], behind[rows] == 0, -(unreviewed[rows] // KEPT)))]


def review(
    state: np.void,
    stored: bytes,
    policy: ReserveSettings,
    now: float,
    calendar: np.void | None = None,
    *,
    lazily: bool = False,
) -> tuple[bytes, int]:
    """Recomputes a state from its history. Returns the new history, and the number of duplicates dropped.

    `calendar` is overwritten if the lasting reserve is recomputed, and otherwise left as it is. With `lazily`, the
    history is compacted only when it is due, and until then `stored` itself is returned.
    """
    history, appended = LoadSamples.decode(stored, state)
    start, through = min(state["newest"], now) - policy.window, int(outlook.due_through(state["newest"]))
    outdated = through != state["through"] or state["safety_factor"] != policy.safety_factor
    lazily = lazily and not outdated and state["remembered"] > 0 and bool(_uncompacted(state) < LONG_TAIL)
    lazily = lazily and history.is_continued_by(appended, through * HOUR_SECONDS)
    arrivals = appended if lazily else history.unseen(appended, policy.window)
    history = history.plus(arrivals)
    groups = history.groups(start)
    score = _scored(state, Groups.singles(arrivals), groups, policy, now)

    if not lazily:
        history = history.trimmed(start, policy.window, policy.memory)
    # Use the compacted history, so that a second review without new samples gives the same result.
    groups = history.groups(start) if len(history.slots) and not lazily else groups.after(start)
    revised = len(arrivals) > 0 and arrivals["time"][0] < through * HOUR_SECONDS
    if not state["remembered"] and len(history.hours):
        revised |= outlook.spans_days(history.groups().time[0], state["newest"], policy)
    if revised or outdated:
        outlook.refresh(state, calendar, history.groups(), through, policy)
    window = WindowStatistics.of(groups, policy.limit)
    late = len(arrivals) - np.count_nonzero(appended["distinct"])
    busiest = 0 if state["remembered"] else calibration.busiest_level(groups, score.began, policy)
    found = {
        "count": window.size,
        "mean": window.mean,
        "scatter": window.scatter,
        "oldest": groups.time[0],
        "latest": calibration.latest_values(groups),
        "total": state["total"] + late,
        "owed": max(state["owed"] - late, 0),  # Late samples may fill the gap in telemetry.
        "unreviewed": 0,
        "behind": 0,
        "safety_factor": policy.safety_factor,
        "quantile": window.quantile,
        "expected": window.expected,
        "busiest": max(busiest, score.recurring_level(int(state["remembered"]))),
        "cushion": score.current_margin(policy.limit) * window.scale,
        "score": tuple(vars(score).values()),
    }
    for field, value in found.items():
        state[field] = value
    if lazily:
        state["kept"] = len(history.samples)
        return stored, 0
    return history.encode(state), len(appended) - len(arrivals)


def forget(
    state: np.void, stored: bytes, span: tuple[float, float], policy: ReserveSettings, now: float, calendar: np.void
) -> bytes:
    """Removes the samples in `span` and recomputes the state. Returns the new history."""
    history, appended = LoadSamples.decode(stored, state)
    whole = history.plus(history.unseen(appended, policy.window))
    history = whole.without(*span, policy.window)
    groups = history.groups()
    if groups.size.sum() == whole.groups().size.sum():
        return review(state, stored, policy, now, calendar)[0]
    state["total"], state["owed"] = groups.size.sum(), 0
    if not state["total"]:
        return b""
    if span[1] >= state["score"]["began"]:
        score = _scored_afresh(groups.after(_scored_from(policy, now)), groups.time[-1], policy)
        state["score"], state["safety_factor"] = tuple(vars(score).values()), policy.safety_factor
    state["newest"], state["through"] = groups.time[-1], _NEVER
    return review(state, history.encode(state), policy, now, calendar)[0]


def _scored(state: np.void, arrivals: Groups, history: Groups, policy: ReserveSettings, now: float) -> Score:
    score, start = Score(*state["score"].item()), _scored_from(policy, now)
    if state["safety_factor"] != policy.safety_factor:
        score.promised, score.seen, score.misses = math.nan, 0, 0  # That reserve was fixed under another limit.
    if score.hour == 0 and score.began <= start:
        return _scored_afresh(history.after(start), history.time[-1], policy)
    arrivals = arrivals.after(start)
    late = len(arrivals.time) > 0 and arrivals.time[0] < score.began + score.hour * HOUR_SECONDS
    if late and score.began > history.time[-1] - policy.window:
        # Every scored sample is still in the window, so rescoring makes the order of arrival irrelevant.
        return _scored_afresh(history.after(min(start, score.began - 1)), history.time[-1], policy)
    score.learn(arrivals, history.part(slice(history.time.searchsorted(score.began), None)), policy)
    return score


def _scored_from(policy: ReserveSettings, now: float) -> float:
    """Returns the time from which samples are scored. Older, backfilled ones affect only the lasting reserve."""
    return now - policy.window - 1


def _scored_afresh(groups: Groups, newest: float, policy: ReserveSettings) -> Score:
    score = Score(float(groups.time[0] if len(groups.time) else newest))
    score.learn(groups, groups, policy)
    return score


def figures(states: Records, policy: ReserveSettings, now: Floats | float) -> Records:
    """The FIGURES record of each state."""
    std = np.sqrt(states["scatter"] / np.maximum(states["count"], 1))
    near = reserve = gaussian_reserve(states["mean"], std, states["safety_factor"])
    if policy.estimator == "calibrated":
        latest = np.asfortranarray(states["latest"])  # Reducing along a short, contiguous axis is slow.
        expected = np.stack([states["expected"], np.full(len(states), math.inf)])  # The coming hour; any hour.
        near, reserve = calibration.reserve_for(expected, near, states["quantile"], states["cushion"], latest)
        near = np.maximum(near, outlook.at_newest(states, "awaited"))  # Anticipates weekly peaks, such as Monday's.
        young = np.maximum(reserve, states["busiest"] + states["cushion"])
        reserve = np.where(
            states["remembered"], np.maximum(np.maximum(near, states["level"]), states["busiest"]), young
        )
        near = np.where(now >= blind_from(states), reserve, near)
    holding = states["owed"] > 0

    found = np.zeros(len(states), FIGURES)
    found["mean"], found["std"], found["safety_factor"] = states["mean"], std, states["safety_factor"]
    found["near_reserve"] = np.maximum(near, states["held_near"] * holding)
    found["reserve"] = np.maximum(reserve, states["held"] * holding)
    found["last_seen"], found["samples"] = states["newest"], states["count"]
    found["measured"] = states["total"] >= policy.min_samples
    return found


def blind_from(states: Records) -> Floats:
    """Returns the time at which each resource's newest sample becomes too old to predict the coming hour."""
    return np.asarray(states["newest"] + 2 * HOUR_SECONDS)
