"""Copying the results of a mapping's queries from Prometheus to the service.

Steps are counted from the epoch, so a restarted or a second poller asks for the same instants, and the service takes
its samples for repeats. That is why the poller stores nothing.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from slicewright.model.booking import key_label
from slicewright.model.errors import InputError
from slicewright.model.telemetry import Row
from slicewright_producer.feeds.mapping import SeriesMapping, load_from
from slicewright_producer.feeds.prometheus import Prometheus, QueryError, Result
from slicewright_producer.feeds.sender import Sender

_MOST_STEPS = 10_000  # Prometheus refuses more than 11,000 in one query.
_FIRST_STEPS = 16  # Pages grow from here, until one holds about _PAGE_SAMPLES.
_PAGE_SAMPLES = 200_000
_LONGEST_CATCH_UP = 24 * 3600  # After an outage, unless the backfill is longer.


class _Page(NamedTuple):
    end: int  # Its last step.
    results: list[Result]
    failure: str | None = None


class Poller:
    def __init__(
        self,
        prometheus: Prometheus,
        mapping: SeriesMapping,
        source: str,
        *,
        step: float,
        backfill: float,
        warn: Callable[[str], None],
    ) -> None:
        if not mapping.queries:
            raise InputError(f"{source}: series: no rule has a query")
        self._prometheus, self._mapping, self._source = prometheus, mapping, source
        self._step, self._backfill, self._warn = step, backfill, warn
        self._cursors: dict[str, int] = {}  # For each query, the first step that has not been sent.

    def poll(self, sender: Sender, until: float, wait: float, progress: Callable[[float], None]) -> list[str]:
        """Send every step up to the time `until`, and tell `progress` the share done.

        `wait` applies to each page, since any may be the last that holds samples.
        Returns what kept single queries from being evaluated. After any failure, the next call carries on.
        """
        last, failures = math.floor(until / self._step), {}
        for done, (query, position) in enumerate(self._mapping.queries.items()):
            where, found = f"{self._source}: series[{position}].query", False
            cursor = self._cursors.setdefault(query, self._first_step(last, self._backfill))
            first = max(cursor, self._first_step(last, max(self._backfill, _LONGEST_CATCH_UP)))
            for end, results, failure in self._pages(query, first, last, where):
                sender.send(self._rows(query, results, sender, where), wait)
                self._cursors[query], found = end + 1, found or bool(results)
                progress((done + (end + 1 - first) / (last + 1 - first)) / len(self._mapping.queries))
                if failure:
                    failures[where] = f"{where}: {failure}"
            if first <= last and not found and where not in failures:
                self._warn(f"{where}: returns no series")
        return list(failures.values())

    def _first_step(self, last: int, reach: float) -> int:
        """The service's window is moving on meanwhile, so a long reach starts a little inside it."""
        return last - max(math.floor(reach * 0.998 / self._step) - 1, 0)

    def _pages(self, query: str, start: int, last: int, where: str) -> Iterator[_Page]:
        size, most, skip = _FIRST_STEPS, _MOST_STEPS, 1
        while start <= last:
            end = min(start + size - 1, last)
            try:
                page = _Page(end, self._prometheus.query_range(query, start * self._step, end * self._step, self._step))
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
            except QueryError as error:
                if end > start:  # Too many samples or too slow, most likely.
                    size = most = (end + 1 - start) // 2
                    continue
                # Even one step fails. Ever longer stretches are given up, or a bad hour would block all later ones.
                page = _Page(min(start + skip - 1, last), [], str(error))
                size, most, skip = 1, _MOST_STEPS, 2 * skip
            else:
                size, skip = max(min(4 * size, _PAGE_SAMPLES // max(len(page.results), 1), most), 1), 1
            yield page
            start = page.end + 1

    def _rows(self, query: str, results: list[Result], sender: Sender, where: str) -> list[Row]:
        loads: dict[tuple[float, str], float] = {}
        unplaced, shared = None, None
        for labels, points in results:
            if not (target := self._mapping.place_result(query, labels)):
                unplaced = unplaced or labels or "a series without labels"
                continue
            factor = sender.factor(target)
            for time, value in points:
                if (load := load_from(value * factor)) is not None:
                    if (time, target.key) in loads:
                        shared, load = target.key, max(load, loads[time, target.key])
                    loads[time, target.key] = load
        if unplaced:
            self._warn(f"{where}: some results fit no rule, such as {unplaced!s:.300}")
        if shared:
            self._warn(
                f"{where}: several results are {key_label(shared)}, and the highest counts; add them with sum by"
            )
        return [(key, time, load) for (time, key), load in sorted(loads.items())]
