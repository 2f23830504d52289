"""Copying the results of a mapping's queries from Prometheus to the service.

Steps are counted from the epoch, so a restarted or a second poller asks for the same instants, and the service takes
its samples for repeats. That is why the poller stores nothing.
"""

import math
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial

from slicewright.formats.series.mapping import SeriesMapping, load_from
from slicewright.model.booking import key_label
from slicewright.model.clock import DAY_SECONDS, utc_text
from slicewright.model.errors import InputError
from slicewright.model.telemetry import Row
from slicewright_producer.feeds.paging import Page, Pager
from slicewright_producer.feeds.prometheus import Prometheus, QueryResult
from slicewright_producer.feeds.sender import SampleSender

_LONGEST_CATCH_UP = 28 * DAY_SECONDS  # After an outage, unless the backfill is longer.
_HISTORY_SHARE = 0.5  # Of a step. The rest is for new samples, and for the workers to catch up.
_LONGEST_WAIT = 30.0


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
        live_first: bool = False,
    ) -> None:
        """With `live_first`, a poll sends its newest step at once, and as much of a long past as time allows."""
        if not mapping.queries:
            raise InputError(f"{source}: series: no rule has a query")
        self._prometheus, self._mapping, self._source = prometheus, mapping, source
        self._step, self._backfill, self._warn = step, backfill, warn
        self._live_first = live_first
        self._pagers: dict[str, Pager] = {}

    def poll(
        self, sender: SampleSender, until: float, wait: float, progress: Callable[[float], None]
    ) -> dict[str, str]:
        """Send every step up to the time `until`, and tell `progress` the share done.

        `wait` applies to each page, since any may be the last that holds samples. Returns, for each query with steps
        that are held back, which they are and why. After any failure, the next call carries on.
        """
        last = math.floor(until / self._step)
        oldest = self._first_step(last, max(self._backfill, _LONGEST_CATCH_UP))
        self._pagers = self._pagers or {
            query: Pager(partial(self._ask, query), self._first_step(last, self._backfill), self._where(query))
            for query in self._mapping.queries
        }
        earlier = {query for query, pager in self._pagers.items() if pager.held}
        for done, (query, pager) in enumerate(self._pagers.items()):
            if pager.forget_before(oldest):
                self._warn(f"{self._where(query)}: gave up steps that are now too old to be of use")
            if self._live_first:
                pager.postpone_before(last)
            first, found = pager.cursor, False
            for page in pager.new_pages(last):
                self._send(query, page, sender, wait)
                found = found or bool(page.results)
                progress((done + (page.steps.stop - first) / (last + 1 - first)) / len(self._pagers))
            if first <= last and not found and not pager.held:
                self._warn(f"{self._where(query)}: returns no series")
        for query, pager in self._pagers.items():  # Only now, so that no query's new samples wait for these.
            if query in earlier:
                for page in pager.held_pages(time.monotonic() + self._step / len(earlier)):
                    self._send(query, page, sender, wait)
        self._send_postponed(sender)
        return {self._where(query): self._missing(pager) for query, pager in self._pagers.items() if pager.held}

    def held_steps(self) -> int:
        return sum(len(steps) for pager in self._pagers.values() for steps in pager.held)

    def postponed_steps(self) -> int:
        return sum(len(steps) for pager in self._pagers.values() for steps in pager.postponed)

    def _send_postponed(self, sender: SampleSender) -> None:
        """The queries take turns, the one with the newest steps outstanding first, so that they go back together."""
        owing = sorted(
            (query for query, pager in self._pagers.items() if pager.postponed), key=self._owed, reverse=True
        )
        end = time.monotonic() + self._step * _HISTORY_SHARE
        # The first page waits for the reserves, so history never piles up in the service ahead of new samples.
        wait = min(self._step * _HISTORY_SHARE, _LONGEST_WAIT)
        for done, query in enumerate(owing):
            if (left := end - time.monotonic()) <= 0:
                return
            for page in self._pagers[query].postponed_pages(end - left + left / (len(owing) - done)):
                self._send(query, page, sender, wait)
                wait *= not page.results

    def _owed(self, query: str) -> int:
        return self._pagers[query].postponed[-1].stop

    def _where(self, query: str) -> str:
        return f"{self._source}: series[{self._mapping.queries[query]}].query"

    def _missing(self, pager: Pager) -> str:
        count = sum(map(len, pager.held))
        first, last = (
            utc_text(datetime.fromtimestamp(step * self._step, UTC)) for step in (pager.held[0][0], pager.held[-1][-1])
        )
        return f"{count:,} step{'s' * (count != 1)} from {first} to {last} held back: {pager.cause}"

    def _first_step(self, last: int, reach: float) -> int:
        """The service's window is moving on meanwhile, so a long reach starts a little inside it."""
        return last - max(math.floor((reach - min(reach * 0.002, 300)) / self._step) - 1, 0)

    def _ask(self, query: str, steps: range) -> list[QueryResult]:
        reply = self._prometheus.query_range(query, steps[0] * self._step, steps[-1] * self._step, self._step)
        for remark in reply.remarks:
            self._warn(f"{self._where(query)}: {remark}")
        return reply.results

    def _send(self, query: str, page: Page, sender: SampleSender, wait: float) -> None:
        sender.send(self._rows(query, page.results, sender, self._where(query)), wait)

    def _rows(self, query: str, results: list[QueryResult], sender: SampleSender, where: str) -> list[Row]:
        loads: dict[tuple[float, str], float] = {}
        unplaced, shared = None, None
        for labels, points in results:
            if not (target := self._mapping.place_result(query, labels)):
                unplaced = unplaced or labels or "a series without labels"
                continue
            factor = sender.factor(target)
            for at, value in points:
                if (load := load_from(value * factor)) is not None:
                    if (at, target.key) in loads:
                        shared, load = target.key, max(load, loads[at, target.key])
                    loads[at, target.key] = load
        if unplaced:
            self._warn(f"{where}: some results fit no rule, such as {unplaced!s:.300}")
        if shared:
            self._warn(
                f"{where}: several results are {key_label(shared)}, and the highest counts; add them with sum by"
            )
        return [(key, at, load) for (at, key), load in sorted(loads.items())]
