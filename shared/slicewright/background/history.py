"""One resource's load samples, stored in bounded space.

The newest samples are kept singly. Older ones are summed into slots, which keeps the mean and deviation exact, except
that a slot leaves the window as a whole. What leaves the window is summed by the hour.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicewright.arrays import Floats, Ints, Mask
from slicewright.background.records import PAST_HOUR, SAMPLE, SLOT, Records
from slicewright.model.clock import HOUR_SECONDS

KEPT = 512
SLOTS = 288  # In one window: five minutes each, by default.
_TICKS = 64
_BITS = np.uint64(1) << np.arange(_TICKS, dtype=np.uint64)
_LARGEST = 1e38  # The largest load that fits a PAST_HOUR's float32 fields.


class Groups(NamedTuple):
    """Summaries of groups of samples, in order of time. A single sample is a group of one."""

    time: Floats  # Of the group's newest sample.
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
        return cls(*(slots[field] for field in cls._fields)).plus(cls.singles(samples))

    @classmethod
    def past(cls, hours: Records) -> "Groups":
        """Builds groups from PAST_HOUR records. Each is timed at the last 64th of its hour that held a sample."""
        last = np.maximum(_BITS.searchsorted(hours["ticks"], side="right") - 1, 0)
        size, mean, std, peak = (hours[field].astype(np.float64) for field in ("size", "mean", "std", "peak"))
        return cls((hours["hour"] + last / _TICKS) * HOUR_SECONDS, size, mean, size * std**2, peak)

    def plus(self, others: "Groups") -> "Groups":
        if not len(self.time):
            return others
        both = Groups(*(np.concatenate(pair, dtype=np.float64) for pair in zip(self, others, strict=True)))
        if not len(others.time) or self.time[-1] <= others.time[0]:
            return both
        order = both.time.argsort(kind="stable")
        return Groups(*(column[order] for column in both))

    def part(self, which: slice) -> "Groups":
        time, size, mean, scatter, peak = self
        return Groups(time[which], size[which], mean[which], scatter[which], peak[which])

    def after(self, time: float) -> "Groups":
        return self.part(slice(self.time.searchsorted(time, side="right"), None))

    def points(self) -> tuple[Floats, Floats]:
        """Approximates the samples by weighted values: each group's peak, and the mean of its other samples."""
        summed = (self.size > 1).nonzero()[0]
        if not len(summed):
            return self.peak, self.size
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
        """Merges consecutive groups. Each merged group begins at one of the indices in `starts`."""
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
    """Marks duplicates: samples with the same owner, time and value as another. One of each set stays unmarked."""
    owners = np.zeros(len(samples), dtype=np.int64) if owners is None else owners
    columns = (samples["value"], samples["time"], owners)
    order = np.lexsort((~samples["distinct"], *columns))
    found = np.zeros(len(samples), dtype=np.bool_)
    found[order[1:]] = np.logical_and.reduce([np.diff(column[order]) == 0 for column in columns])
    found[samples["distinct"]] = False
    return found


@dataclass(frozen=True)
class LoadSamples:
    hours: Records
    slots: Records
    samples: Records  # In order of time, as the others are.

    @classmethod
    def decode(cls, data: bytes, state: np.void) -> tuple["LoadSamples", Records]:
        """The history, and the samples that were appended to it since it was encoded."""
        hours = np.frombuffer(data, PAST_HOUR, int(state["past_hours"]))
        slots = np.frombuffer(data, SLOT, int(state["slots"]), hours.nbytes)
        samples, kept = np.frombuffer(data, SAMPLE, offset=hours.nbytes + slots.nbytes), int(state["kept"])
        return cls(hours, slots, samples[:kept]), samples[kept:]

    def encode(self, state: np.void) -> bytes:
        """Serialises the history, and writes the record counts that `decode` needs into `state`."""
        state["past_hours"], state["slots"], state["kept"] = len(self.hours), len(self.slots), len(self.samples)
        return self.hours.tobytes() + self.slots.tobytes() + self.samples.tobytes()

    def unseen(self, arrivals: Records, window: float) -> Records:
        """Returns the `arrivals` that are not duplicates, in order of time.

        A slot or an hour only records which of its 64 ticks held a sample, so any new sample in such a tick
        counts as a duplicate.
        """
        if not arrivals["distinct"].all():
            repeated = repeats(joined((self.samples, arrivals)))[len(self.samples) :]
            times, doubtful = arrivals["time"], ~arrivals["distinct"]
            if len(self.slots):
                slot, held = _holding(self.slots, _place(self.slots["time"], window)[0], *_place(times, window))
                repeated |= held & (times <= slot["time"]) & doubtful
            if len(self.hours):
                repeated |= _holding(self.hours, self.hours["hour"], *_hour_place(times))[1] & doubtful
            arrivals = arrivals.compress(~repeated)
            arrivals["distinct"] = True
        return arrivals.take(arrivals["time"].argsort(kind="stable"))

    def is_continued_by(self, arrivals: Records, since: float) -> bool:
        """Whether `arrivals` are new, in order, after all the samples, and none of them before `since`."""
        times = np.concatenate([self.samples["time"][-1:], arrivals["time"]])
        recent = not len(arrivals) or arrivals["time"][0] >= since
        return bool(recent and arrivals["distinct"].all() and (times[1:] >= times[:-1]).all())

    def plus(self, samples: Records) -> "LoadSamples":
        both = joined((self.samples, samples))
        return LoadSamples(self.hours, self.slots, both.take(both["time"].argsort(kind="stable")))

    def without(self, start: float, end: float, window: float) -> "LoadSamples":
        """Removes the samples from `start` to `end`. A slot or an hour that holds any of them is removed whole."""

        def touched(records: Records, numbers: Ints, length: float) -> Mask:
            begins, held = _ticks(records, numbers, length)
            return np.asarray((held & (begins + length / _TICKS > start) & (begins <= end)).any(axis=1))

        hours, slots, samples = self.hours, self.slots, self.samples
        return LoadSamples(
            hours[~touched(hours, hours["hour"], HOUR_SECONDS)],
            slots[~touched(slots, _place(slots["time"], window)[0], window / SLOTS) | (slots["time"] < start)],
            samples[(samples["time"] < start) | (samples["time"] > end)],
        )

    def groups(self, since: float = -math.inf) -> Groups:
        """Returns the slots, the samples, and any hours after `since`, which occur only once telemetry was cleared."""
        groups = Groups.of(self.slots, self.samples)
        if len(self.hours):
            hour, *_, ticks = self.hours[-1].item()
            if (hour + (ticks.bit_length() - 1) / _TICKS) * HOUR_SECONDS > since:
                return Groups.past(self.hours).after(since).plus(groups)
        return groups

    def trimmed(self, start: float, window: float, memory: float) -> "LoadSamples":
        """Compacts the history: data up to `start` is summed into hours, and all but the newest samples into slots."""
        old_slots, old = (part["time"].searchsorted(start, side="right") for part in (self.slots, self.samples))
        hours = self.hours if memory > window else self.hours[:0]
        if memory > window and (old_slots or old):
            hours = _with_past(hours, self.slots[:old_slots], self.samples[:old], window)
        hours = hours[hours["hour"].searchsorted(int((start + window - memory) // HOUR_SECONDS)) :]
        slots, samples = self.slots[old_slots:], self.samples[old:]
        if len(samples) <= KEPT:
            return LoadSamples(hours, slots, samples)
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
        return LoadSamples(hours, summed, samples[-KEPT:])


def _with_past(hours: Records, slots: Records, samples: Records, window: float) -> Records:
    """`hours` with these slots and samples summed into them."""
    added = Groups.of(slots, samples)
    first = hours["hour"].searchsorted(added.time[0] // HOUR_SECONDS)
    groups = Groups.past(hours[first:]).plus(added)
    groups = groups.pooled(run_starts(groups.time // HOUR_SECONDS))
    summed = np.zeros(len(groups.time), PAST_HOUR)
    summed["hour"], summed["size"] = groups.time // HOUR_SECONDS, np.minimum(groups.size, 2**16 - 1)
    columns = np.minimum([groups.mean, np.sqrt(groups.scatter / groups.size), groups.peak], _LARGEST)
    summed["mean"], summed["std"], summed["peak"] = columns
    summed["peak"] = np.where(summed["peak"] < columns[2], np.nextafter(summed["peak"], np.inf), summed["peak"])

    begins, held = _ticks(slots, _place(slots["time"], window)[0], window / SLOTS)
    number, tick = _hour_place(np.concatenate([begins[held] + window / SLOTS / _TICKS / 2, samples["time"]]))
    number, tick = np.append(number, hours["hour"][first:]), np.append(tick, hours["ticks"][first:])
    place = np.minimum(summed["hour"].searchsorted(number), len(summed) - 1)
    same = summed["hour"][place] == number  # A long window's slot may begin an hour before the one that it counts in.
    np.bitwise_or.at(summed["ticks"], place[same], tick[same])
    return np.frombuffer(hours[:first].tobytes() + summed.tobytes(), PAST_HOUR)


def _holding(records: Records, numbers: Ints, number: Ints, tick: NDArray[np.uint64]) -> tuple[Records, Mask]:
    """For each `number`, returns the record with that number and whether it has a sample in the `tick`."""
    index = np.minimum(numbers.searchsorted(number), len(numbers) - 1)
    found = records.take(index)
    return found, (numbers[index] == number) & (found["ticks"] & tick > 0)


def _ticks(records: Records, numbers: Ints, length: float) -> tuple[Floats, Mask]:
    """When each tick of each record begins, and whether it holds a sample."""
    return (numbers[:, None] + np.arange(_TICKS) / _TICKS) * length, records["ticks"][:, None] & _BITS > 0


def joined(parts: Iterable[Records]) -> Records:
    """SAMPLE records. Several times faster than `np.concatenate`, which copies records field by field."""
    return np.frombuffer(b"".join([part.tobytes() for part in parts]), SAMPLE)


def by_owner(owners: Ints, samples: Records) -> dict[int, bytes]:
    """Splits samples that are sorted by owner into the bytes to append to each owner's history."""
    starts, data = run_starts(owners), samples.tobytes()
    cuts = [*(starts * SAMPLE.itemsize).tolist(), len(data)]
    return {row: data[cuts[index] : cuts[index + 1]] for index, row in enumerate(owners[starts].tolist())}


def _place(times: Floats, window: float) -> tuple[Ints, NDArray[np.uint64]]:
    """The number of each time's slot, and the bit of its tick."""
    number, tick = np.divmod(np.floor(times * (SLOTS * _TICKS) / window).astype(np.int64), _TICKS)
    return number, np.uint64(1) << tick.astype(np.uint64)


def _hour_place(times: Floats) -> tuple[Ints, NDArray[np.uint64]]:
    return _place(times, SLOTS * HOUR_SECONDS)
