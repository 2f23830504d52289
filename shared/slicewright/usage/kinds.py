"""What a batch of samples says was booked and used, by kind of resource and day."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from slicewright.model.clock import DAY
from slicewright.usage.days import DAY_ROW, Days, decode, summed
from slicewright.usage.trials import site_key

Demands = Mapping[str, Mapping[tuple[int, int], tuple[float, float]]]  # Booked and used, by key, then site and time.
_Sum = tuple[str, int, int, float, float]  # A key, the first and last time within one day, booked and used.


class Count(NamedTuple):
    """A sample of the number of users, with what was booked for them."""

    site: int
    time: int
    users: float
    amounts: dict[str, float]


def by_kind(measured: Demands, counts: Iterable[Count], means: Mapping[str, float]) -> Days:
    """In each row, `site` stands for the resource, `samples` for what was booked and `misses` for what was used."""
    rows = [
        (site_key(key.rpartition("\t")[2]), *figures, 0, 0, 0, 0)
        for key, *figures in (*_of_demands(measured), *_of_counts(counts, measured, means))
    ]
    return summed(np.array(rows, DAY_ROW))


def without_repeats(fresh: bytes) -> Days:
    """The rows of several batches. One that was sent again has left the same rows."""
    size = DAY_ROW.itemsize
    return decode(b"".join(dict.fromkeys(fresh[at : at + size] for at in range(0, len(fresh), size))))


def _of_demands(measured: Demands) -> Iterator[_Sum]:
    for key, own in measured.items():
        by_day = defaultdict[int, list[tuple[int, float, float]]](list)
        for (_, time), (booked, used) in own.items():
            by_day[time // DAY].append((time, booked, used))
        for day in by_day.values():
            times, all_booked, all_used = zip(*day, strict=True)
            yield key, min(times), max(times), sum(all_booked), sum(all_used)


def _of_counts(counts: Iterable[Count], measured: Demands, means: Mapping[str, float]) -> Iterator[_Sum]:
    """Users stand in for the demands that were not measured at their time. Those with one booking go together."""
    alike = defaultdict[tuple[int, int, int], dict[int, Count]](dict)
    for count in counts:
        alike[count.site, id(count.amounts), count.time // DAY].setdefault(count.time, count)
    for (site, _, _), own in alike.items():
        amounts, users = next(iter(own.values())).amounts, {time: count.users for time, count in own.items()}
        for key, mean in means.items():
            if key not in amounts or (site and key.count("\t") == 2):  # A site's way is shared with others.
                continue
            known = measured.get(key)
            if left := {time: each for time, each in users.items() if (site, time) not in known} if known else users:
                yield key, min(left), max(left), len(left) * amounts[key], sum(left.values()) * mean
