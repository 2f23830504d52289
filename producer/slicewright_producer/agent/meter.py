"""Turns one device's counters into samples."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from slicewright.model.shaping import LinkShaping
from slicewright_producer.agent.classes import DEFAULT, numbered
from slicewright_producer.agent.tc import Counters

Sample = dict[str, Any]


class _Reading(NamedTuple):
    subject: object
    counters: Counters
    time: float


class Meter:
    def __init__(self, node: str, seconds: float) -> None:
        self._node, self._seconds = node, seconds
        self._first: dict[int, _Reading] = {}  # Of each class's running interval.

    def reset(self) -> None:
        self._first = {}

    def read(self, link: LinkShaping, counters: Mapping[int, Counters], now: float) -> list[Sample]:
        """A sample for each interval that is complete. An interval in which a class was reassigned is dropped."""
        subjects: dict[int, tuple[Sample, tuple[str, ...]]] = {
            minor: ({"slice": each.id, **each.measures.document()}, each.prefixes)
            for minor, each in numbered(link).items()
            if each.measures
        }
        subjects[DEFAULT] = {"source": self._node, "target": link.target}, ()
        samples, earlier, self._first = [], self._first, {}
        for minor in subjects.keys() & counters.keys():
            self._first[minor] = last = _Reading(subjects[minor], counters[minor], now)
            if not (first := earlier.get(minor)) or first.subject != last.subject:
                continue
            sent, packets, dropped = (new - old for new, old in zip(last.counters, first.counters, strict=True))
            if min(sent, packets, dropped) < 0:
                continue
            if now - first.time < self._seconds:
                self._first[minor] = first
                continue
            # Drops count as demand, or a slice that is shaped to its rate would never seem to exceed it.
            offered = sent * (1 + dropped / packets) if packets and minor != DEFAULT else sent
            samples.append(subjects[minor][0] | {"value": round(offered * 8 / (now - first.time) / 1e9, 9)})
        return samples
