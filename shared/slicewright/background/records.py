"""The fixed-size records of the background pipeline. They are stored as they are, so a change needs a new format.

All are packed and little-endian. Times are epoch seconds, and loads are in cores, GB or Gbit/s.
"""

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]

LATEST = 3  # This many samples in a row above the reserve are a surge.
WEEK = 7
WEEK_HOURS = 24 * WEEK  # An hour of the week is the hour since the epoch, modulo this.
REFRESH = 4  # Hours between recomputations of the lasting reserve.
SAVING_STEPS = 255

SAMPLE = np.dtype(
    [
        ("time", "<f8"),
        ("value", "<f8"),
        ("distinct", "?"),  # Known not to be a duplicate.
    ]
)

# The samples of one short stretch of time, once there are too many to keep singly.
SLOT = np.dtype(
    [
        ("time", "<f8"),  # Of its newest sample.
        ("size", "<u4"),
        ("mean", "<f8"),
        ("scatter", "<f8"),  # The sum of squared deviations from the mean.
        ("peak", "<f8"),
        ("ticks", "<u8"),  # A bit for each 64th of the stretch that holds a sample.
    ]
)

# The samples of one clock hour, once they have left the window. Small, as a month of them is kept.
PAST_HOUR = np.dtype(
    [
        ("hour", "<i4"),  # Since the epoch.
        ("size", "<u2"),
        ("mean", "<f4"),
        ("std", "<f4"),
        ("peak", "<f4"),  # Rounded up.
        ("ticks", "<u8"),
    ]
)

# How often a resource's load exceeded the reserve for the coming hour.
SCORE = np.dtype(
    [
        ("began", "<f8"),  # The time of the first sample. Hours are counted from here.
        ("hour", "<i4"),  # The hour being scored,
        ("promised", "<f8"),  # the reserve that was fixed at its start (NaN for none),
        ("seen", "<u4"),  # its samples so far,
        ("misses", "<u4"),  # and those above that reserve.
        ("seen_before", "<u4"),  # The samples of the hour scored before it.
        ("margin", "<f8"),  # At the end of that hour.
        ("days", "<f8", (WEEK,)),  # What the busiest hour needed on each of the last days with samples, oldest first.
    ]
)

# The statistics of a resource's window of samples, and the state of its estimator.
TRACK = np.dtype(
    [
        # The window.
        ("count", "<i8"),
        ("mean", "<f8"),
        ("scatter", "<f8"),
        ("oldest", "<f8"),
        ("newest", "<f8"),
        ("latest", "<f8", (LATEST,)),  # The newest values, oldest first.
        ("total", "<i8"),  # Distinct samples ever.
        # Record counts in the stored history: PAST_HOURs come first, then SLOTs, then `kept` and `unreviewed` SAMPLEs.
        ("slots", "<u4"),
        ("kept", "<u4"),
        ("unreviewed", "<u4"),
        ("behind", "<i8"),  # The first batch that the reserve will reflect only after a review; 0 for none.
        # What the last review found.
        ("safety_factor", "<f8"),  # The γ_B that it worked with.
        ("quantile", "<f8"),
        ("expected", "<f8"),
        ("busiest", "<f8"),
        ("cushion", "<f8"),
        ("score", SCORE),
        # After a gap in telemetry, the earlier reserves are a lower limit until `owed` more samples have come.
        ("owed", "<i4"),
        ("held_near", "<f8"),
        ("held", "<f8"),
    ]
)

# What is derived from a resource's weeks of load. All zeros, as in format 1, mean that only the window is known.
OUTLOOK = np.dtype(
    [
        ("past_hours", "<u2"),  # The PAST_HOUR records that its history begins with.
        ("through", "<i4"),  # The hour before which samples were taken into account,
        ("remembered", "u1"),  # and the days that they reach into; 0 until the history is over a day.
        ("level", "<f8"),  # The lasting reserve, unless the next hour's is higher.
        ("growth", "<f8"),  # Of the load, in a day.
        ("usual", "<f4", (REFRESH,)),  # The calendar's reserves from `through` on.
        ("awaited", "<f8", (REFRESH,)),  # For each of those hours, what it and the next have needed in most weeks.
        ("floor", "<f8"),  # The lower limit on the calendar's reserves, while the load is above the usual.
    ]
)

# All that is needed to take in a resource's next sample without reading its history. The parts are stored apart.
SERIES_STATE = np.dtype(TRACK.descr + OUTLOOK.descr)

# The reserve for each hour of the week. It changes seldom, so it is read apart from the figures.
CALENDAR = np.dtype(
    [
        ("level", "<f8"),
        ("savings", "u1", (WEEK_HOURS,)),  # In SAVING_STEPS of `level`. With 0, the lasting reserve applies.
    ]
)

# The figures that planning reads.
FIGURES = np.dtype(
    [
        ("mean", "<f8"),
        ("std", "<f8"),
        ("near_reserve", "<f8"),
        ("reserve", "<f8"),
        ("safety_factor", "<f8"),  # The γ_B that the reserves were worked out for.
        ("last_seen", "<f8"),
        ("samples", "<u4"),
        ("measured", "?"),
    ]
)
