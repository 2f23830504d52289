"""The fixed-size records of the background pipeline. They are stored as they are, so a change needs a new format.

All are packed and little-endian. Times are epoch seconds, and loads are in cores, GB or Gbit/s.
"""

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]

LATEST = 3  # This many samples in a row above the reserve are a surge.
WEEK = 7

SAMPLE = np.dtype(
    [
        ("time", "<f8"),
        ("value", "<f8"),
        ("distinct", "?"),  # Known to repeat no other sample.
    ]
)

# The samples of one short stretch of time, once there are too many to keep singly.
SLOT = np.dtype(
    [
        ("time", "<f8"),  # Of the newest.
        ("size", "<u4"),
        ("mean", "<f8"),
        ("scatter", "<f8"),  # The sum of squared deviations from the mean.
        ("peak", "<f8"),
        ("ticks", "<u8"),  # A bit for each 64th of the stretch that holds a sample.
    ]
)

# A resource's record of misses.
SCORE = np.dtype(
    [
        ("began", "<f8"),  # The time of the first sample. Hours are counted from here.
        ("hour", "<i4"),  # The hour being scored,
        ("promised", "<f8"),  # the reserve that was fixed at its start (NaN for none),
        ("seen", "<u4"),  # its samples so far,
        ("misses", "<u4"),  # and those above that reserve.
        ("seen_before", "<u4"),  # The samples of the hour scored before it.
        ("margin", "<f8"),  # As that hour left it.
        ("days", "<f8", (WEEK,)),  # What the busiest hour needed on each of the last days with samples, oldest first.
    ]
)

# All that is needed to take in a resource's next sample without reading its history.
SERIES_STATE = np.dtype(
    [
        # The window.
        ("count", "<i8"),
        ("mean", "<f8"),
        ("scatter", "<f8"),
        ("oldest", "<f8"),
        ("newest", "<f8"),
        ("latest", "<f8", (LATEST,)),  # The newest values, oldest first.
        ("total", "<i8"),  # Distinct samples ever.
        # The history: this many SLOT records, then `kept` reviewed SAMPLE records, then `unreviewed` ones.
        ("slots", "<u4"),
        ("kept", "<u4"),
        ("unreviewed", "<u4"),
        ("behind", "<i8"),  # The first batch that only a review can bring into the reserve; 0 for none.
        # What the last review found.
        ("safety_factor", "<f8"),  # The γ_B that it worked with.
        ("quantile", "<f8"),
        ("expected", "<f8"),
        ("busiest", "<f8"),
        ("cushion", "<f8"),
        ("score", SCORE),
        # After a silence the earlier reserves are a floor, until `owed` more samples have come.
        ("owed", "<i4"),
        ("held_near", "<f8"),
        ("held", "<f8"),
    ]
)

# What decisions read.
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
