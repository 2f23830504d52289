"""Turns counters into samples."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from slicewright.model.shaping import LinkShaping
from slicewright_producer.agent.classes import CONTROL, DEFAULT, ETHERNET, counter
from slicewright_producer.agent.nft import Count
from slicewright_producer.agent.tc import Device
from slicewright_producer.agent.watch import Subject

Sample = dict[str, Any]
_SEGMENT_HEADERS = ETHERNET + 40  # With IPv4 and TCP.


class Reading(NamedTuple):
    subject: Sample
    counter: str  # Another one starts another interval.
    total: Count
    time: float
    mtu: int | None = None  # Given if the count is nftables', and not what went on the wire.


def link_readings(
    node: str, link: LinkShaping, device: Device, counters: Mapping[str, Count], now: float
) -> Iterator[Reading]:
    if DEFAULT in device.sent:
        sent = Count(device.sent[DEFAULT] + device.sent.get(CONTROL, 0), 0)
        yield Reading({"source": node, "target": link.target}, str(device.ifindex), sent, now)
    for each in link.slices:
        if each.measures and (name := counter(each)) in counters:
            yield Reading({"slice": each.id, **each.measures.document()}, name, counters[name], now, device.mtu)


def with_flows(
    readings: Iterable[Reading], watched: Sequence[Subject], counters: Mapping[str, Count], now: float
) -> list[Reading]:
    """A virtual link that has counters of its own is read from those, and not from its slice's class."""
    own, found = set(), []
    for each in watched:
        if flow := each.flow:
            own.add((flow.slice, flow.source, flow.target))
            if flow.measured and each.counter in counters:
                count = Count(*map(sum, zip(counters[each.counter], counters[each.strays], strict=True)))
                subject = {"slice": flow.slice, "source": flow.source, "target": flow.target}
                found.append(Reading(subject, each.counter, count, now, each.devices[0].mtu))
    return found + [each for each in readings if tuple(each.subject.values()) not in own]


def believed(samples: Iterable[Sample], probed: Collection[tuple[str, str, str]]) -> list[Sample]:
    """A slice counts as idle only if the kernel has said that its packets would come this way."""
    return [
        each
        for each in samples
        if each["value"] or "slice" not in each or (each["slice"], each["source"], each["target"]) in probed
    ]


class Meter:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._first: dict[object, tuple[Count, float]] = {}  # Of each running interval.

    def read(self, readings: Iterable[Reading]) -> list[Sample]:
        """A sample for each interval that is complete. One in which a reading is missing, or restarts, is dropped."""
        samples, earlier, self._first = [], self._first, {}
        for reading in readings:
            key, now = (*reading.subject.values(), reading.counter), reading.time
            self._first[key] = reading.total, now
            first, since = earlier.get(key, (None, now))
            if not first:
                continue
            size, packets = (new - old for new, old in zip(reading.total, first, strict=True))
            if min(size, packets) < 0:
                continue
            if now - since < self._seconds:
                self._first[key] = first, since
                continue
            if reading.mtu:  # An offloaded packet counts once, and gets headers for each segment later.
                size += ETHERNET * packets + _SEGMENT_HEADERS * max(size // reading.mtu - packets, 0)
            samples.append(reading.subject | {"value": round(size * 8 / (now - since) / 1e9, 9)})
        return samples
