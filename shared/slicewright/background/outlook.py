"""Fills a resource's OUTLOOK and CALENDAR records from its weeks of load, and reads reserves from them."""

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.background import lasting
from slicewright.background.growth import steady_growth
from slicewright.background.history import Groups
from slicewright.background.hours import Hours
from slicewright.background.records import REFRESH, SAVING_STEPS, WEEK_HOURS, Records
from slicewright.background.settings import ReserveSettings
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS


def due_through(newest: Floats) -> Ints:
    """Returns the hour up to which the lasting reserve uses samples. Later ones affect the next hour's reserve."""
    return (newest // (REFRESH * HOUR_SECONDS)).astype(np.int64) * REFRESH


def spans_days(first: float, newest: float, policy: ReserveSettings) -> bool:
    """Whether a history is long enough for the lasting reserve to come from its hours."""
    return policy.memory > policy.window and newest - first > DAY_SECONDS


def refresh(state: np.void, calendar: np.void | None, groups: Groups, through: int, policy: ReserveSettings) -> None:
    known = len(groups.time) > 0 and spans_days(groups.time[0], groups.time[-1], policy)
    groups = groups.part(slice(groups.time.searchsorted(through * HOUR_SECONDS)))
    level, growth, days, savings = 0.0, 0.0, 0, np.zeros(WEEK_HOURS)
    awaited = np.zeros(REFRESH + 1)
    if known and len(groups.time):
        hours = Hours.of(groups, through, policy.limit)
        growth, days = steady_growth(hours), len(hours.need)
        level = lasting.lasting_level(hours, policy.limit, growth)
        awaited = lasting.weekly_needs(hours)[: REFRESH + 1]
        if level > 0:
            savings = np.floor(
                SAVING_STEPS * (1 - np.minimum(lasting.weekly_levels(hours, policy.limit, level) / level, 1))
            )
            savings[savings == savings.min()] = 0  # So a booking that covers a whole week leaves the lasting reserve.
    state["through"], state["remembered"], state["level"], state["growth"] = through, days, level, growth
    state["usual"] = np.minimum(saved_levels(np.asarray(level), savings[:REFRESH]), 1e38)
    state["awaited"] = np.maximum(awaited[:-1], awaited[1:])
    if calendar is not None:
        calendar["level"], calendar["savings"] = level, np.roll(savings, through % WEEK_HOURS)


def saved_levels(level: Floats, savings: Floats | Ints) -> Floats:
    """The reserves that a calendar's savings stand for. Infinite where the lasting reserve applies."""
    return np.where(savings > 0, level * (1 - savings / SAVING_STEPS), np.inf)


def at_newest(states: Records, field: str) -> Floats:
    """Returns each state's entry of an hourly `field` (`usual` or `awaited`) for the hour of its newest sample."""
    hours = np.floor(states["newest"] / HOUR_SECONDS).astype(np.int64)
    return np.asarray(states[field][np.arange(len(states)), hours % REFRESH])


def floors(states: Records, policy: ReserveSettings) -> Floats:
    """Returns the lower limit on each resource's hourly reserves: the peak of a current surge, or else 0."""
    if policy.estimator != "calibrated":
        return np.full(len(states), np.inf)
    latest = np.asfortranarray(states["latest"])
    usual = at_newest(states, "usual")
    return np.where((states["remembered"] > 0) & (latest.min(axis=1) > usual), latest.max(axis=1), 0)
