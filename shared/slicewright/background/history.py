"""One resource's window of samples, in bounded space.

The newest samples are kept singly. Older ones are summed into slots, which keeps the mean and deviation exact, except
that a slot leaves the window as a whole.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicewright.arrays import Floats, Ints, Mask
from slicewright.background.records import SAMPLE, SLOT, Records

KEPT = 512
SLOTS = 288  # In one window: five minutes each, by default.
_TICKS = 64


class Groups(NamedTuple):
    """Summaries of groups of samples, in order of time. A single sample is a group of one."""

    time: Floats  # Of the newest.
    size: Floats
    mean: Floats
    scatter: Floats  # The sum of squared deviations from the mean.
    peak: Floats

    @classmethod
    def singles(cls, samples: Records) -> "Groups":
        values = samples["value"].copy()
        return cls(samples["time"].copy(), np.ones(len(values)), values, np.zeros(len(values)), values)

    @classmethod
    def of(cls, slots: Records, samples: Records) -> "Groups":
        if not len(slots):
            return cls.singles(samples)
        both = np.concatenate([[slots[field] for field in cls._fields], cls.singles(samples)], axis=1)
        return cls(*both[:, both[0].argsort(kind="stable")])

    def part(self, which: slice) -> "Groups":
        return Groups(*(column[which] for column in self))

    def after(self, time: float) -> "Groups":
        return self.part(slice(self.time.searchsorted(time, side="right"), None))

    def points(self) -> tuple[Floats, Floats]:
        """Values and weights that stand for the samples: each group's peak, and the mean of its others."""
        summed = (self.size > 1).nonzero()[0]
        mean, others = self.mean[summed], self.size[summed] - 1
        values = np.concatenate([self.peak, mean - (self.peak[summed] - mean) / others])
        return values, np.concatenate([np.ones(len(self.peak)), others])

    def moments(self) -> tuple[float, float, float]:
        """The count, mean and scatter of all the samples together."""
        count = self.size.sum()
        # Measuring from one of the values keeps a constant load exactly constant.
        mean = self.mean[-1] + self.size @ (self.mean - self.mean[-1]) / count
        return count, mean, self.scatter.sum() + self.size @ (self.mean - mean) ** 2

    def pooled(self, starts: Ints) -> "Groups":
        """Each run of groups that begins at one of `starts`, as one group."""
        size, origin = np.add.reduceat(self.size, starts), self.mean[starts]
        offset = self.mean - origin.repeat(run_lengths(starts, len(self.size)))
        shift = np.add.reduceat(self.size * offset, starts) / size
        scatter = np.add.reduceat(self.scatter + self.size * offset**2, starts) - size * shift**2
        time, peak = np.maximum.reduceat(self.time, starts), np.maximum.reduceat(self.peak, starts)
        return Groups(time, size, origin + shift, np.maximum(scatter, 0), peak)


def run_starts(labels: Floats | Ints) -> Ints:
    """Where each run of equal labels begins."""
    starts = np.ones(len(labels), dtype=np.bool_)
    starts[1:] = labels[1:] != labels[:-1]
    return starts.nonzero()[0]


def run_lengths(starts: Ints, total: int) -> Ints:
    ends: Ints = np.concatenate([starts[1:], [total]])
    return ends - starts


def repeats(samples: Records, owners: Ints | None = None) -> Mask:
    """Which samples have the owner, time and value of another that stays."""
    owners = np.zeros(len(samples), dtype=np.int64) if owners is None else owners
    columns = (samples["value"], samples["time"], owners)
    order = np.lexsort((~samples["distinct"], *columns))
    found = np.zeros(len(samples), dtype=np.bool_)
    found[order[1:]] = np.logical_and.reduce([np.diff(column[order]) == 0 for column in columns])
    found[samples["distinct"]] = False
    return found


@dataclass(frozen=True)
class History:
    slots: Records
    samples: Records  # In order of time.

    @classmethod
    def decode(cls, data: bytes, slots: int, kept: int) -> tuple["History", Records]:
        """The history, and the samples that were appended to it since it was encoded."""
        samples = np.frombuffer(data, SAMPLE, offset=slots * SLOT.itemsize)
        return cls(np.frombuffer(data, SLOT, count=slots), samples[:kept]), samples[kept:]

    def encode(self) -> bytes:
        return self.slots.tobytes() + self.samples.tobytes()

    def unseen(self, arrivals: Records, window: float) -> Records:
        """`arrivals` without their repeats, in order of time.

        A slot only remembers which of its ticks held a sample, so there another sample in the same tick is taken
        for a repeat.
        """
        if not arrivals["distinct"].all():
            repeated = repeats(joined((self.samples, arrivals)))[len(self.samples) :]
            if len(self.slots):
                number, tick = _place(arrivals["time"], window)
                numbers = _place(self.slots["time"], window)[0]
                index = np.minimum(numbers.searchsorted(number), len(numbers) - 1)
                slot = self.slots.take(index)
                covered = (numbers[index] == number) & (slot["ticks"] & tick > 0) & (arrivals["time"] <= slot["time"])
                repeated |= covered & ~arrivals["distinct"]
            arrivals = arrivals.compress(~repeated)
            arrivals["distinct"] = True
        return arrivals.take(arrivals["time"].argsort(kind="stable"))

    def plus(self, samples: Records) -> "History":
        both = joined((self.samples, samples))
        return History(self.slots, both.take(both["time"].argsort(kind="stable")))

    def without(self, start: float, end: float, window: float) -> "History":
        """A slot that holds any sample from `start` to `end` goes as a whole."""
        samples, slots = self.samples, self.slots
        ticks = (_place(slots["time"], window)[0][:, None] * _TICKS + np.arange(_TICKS)) * window / (SLOTS * _TICKS)
        held = slots["ticks"][:, None] >> np.arange(_TICKS, dtype=np.uint64) & np.uint64(1) > 0
        within = (held & (ticks + window / (SLOTS * _TICKS) > start) & (ticks <= end)).any(axis=1)
        within &= slots["time"] >= start
        return History(slots[~within], samples[(samples["time"] < start) | (samples["time"] > end)])

    def groups(self) -> Groups:
        return Groups.of(self.slots, self.samples)

    def trimmed(self, start: float, window: float) -> "History":
        """Only what is later than `start`, with all but the newest samples summed into slots."""
        slots, samples = (part[part["time"].searchsorted(start, side="right") :] for part in (self.slots, self.samples))
        if len(samples) <= KEPT:
            return History(slots, samples)
        older = samples[:-KEPT]
        groups = Groups.of(slots, older)
        numbers = _place(groups.time, window)[0]
        starts = run_starts(numbers)
        summed = np.zeros(len(starts), SLOT)
        for field, column in zip(Groups._fields, groups.pooled(starts), strict=True):
            summed[field] = column
        number, tick = _place(np.concatenate([slots["time"], older["time"]]), window)
        tick[: len(slots)] = slots["ticks"]
        np.bitwise_or.at(summed["ticks"], numbers[starts].searchsorted(number), tick)
        return History(summed, samples[-KEPT:])


def joined(parts: Iterable[Records]) -> Records:
    """SAMPLE records. Several times faster than `np.concatenate`, which copies records field by field."""
    return np.frombuffer(b"".join([part.tobytes() for part in parts]), SAMPLE)


def by_owner(owners: Ints, samples: Records) -> dict[int, bytes]:
    """From samples that are sorted by owner, what to append to each one's history."""
    starts, data = run_starts(owners), samples.tobytes()
    cuts = [*(starts * SAMPLE.itemsize).tolist(), len(data)]
    return {row: data[cuts[index] : cuts[index + 1]] for index, row in enumerate(owners[starts].tolist())}


def _place(times: Floats, window: float) -> tuple[Ints, NDArray[np.uint64]]:
    """The number of each time's slot, and the bit of its tick."""
    number, tick = np.divmod(np.floor(times * (SLOTS * _TICKS) / window).astype(np.int64), _TICKS)
    return number, np.uint64(1) << tick.astype(np.uint64)
