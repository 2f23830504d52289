"""Fetching the steps of one query in pages that the server can answer, and keeping track of those that it cannot."""

import random
import time
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

from slicewright.model.errors import InputError
from slicewright_producer.feeds.prometheus import QueryError, QueryResult

_MOST_STEPS = 10_000  # Prometheus refuses more than 11,000 in one query.
_FIRST_STEPS = 16  # Pages grow from here, until one holds about _PAGE_SAMPLES.
_PAGE_SAMPLES = 200_000
_REGROW_AFTER = 8  # Pages in a row, before a size that failed is tried again.
_MOST_HELD = 1000  # Ranges. Beyond that the closest are joined, and the steps between them are sent again.
_MOST_FAILED_RETRIES = 4  # Ranges in one round.


class Page(NamedTuple):
    steps: range
    results: list[QueryResult]


class Pager:
    """A page counts as sent once the next is asked for, so whatever interrupts an iteration loses no step."""

    def __init__(self, ask: Callable[[range], list[QueryResult]], first: int, where: str) -> None:
        """`where` names the query in the error for a wrong one."""
        self.cursor = first  # Every earlier step is sent, held or postponed.
        self.postponed: list[range] = []  # In order. Not yet asked for.
        self.held: list[range] = []  # In order, and apart.
        self.cause = ""  # Of the latest failure.
        self._ask, self._where, self._valid = ask, where, False
        self._turn = first  # Where the next round of retries begins.
        self._random = random.Random(first)
        self._postponed_size = _FIRST_STEPS

    def forget_before(self, oldest: int) -> bool:
        """Whether any step was given up."""
        lost = self.cursor < oldest or bool(self.held and self.held[0].start < oldest)
        self.cursor = max(self.cursor, oldest)
        # The oldest steps of a backfill always age out while the rest is fetched, so they do not count as lost.
        self.held, self.postponed = (
            [range(max(steps.start, oldest), steps.stop) for steps in ranges if steps.stop > oldest]
            for ranges in (self.held, self.postponed)
        )
        return lost

    def postpone_before(self, last: int) -> None:
        """Put off the steps before `last` if they exceed a page, so that a backfill does not delay live samples."""
        if last - self.cursor >= _FIRST_STEPS:
            joined = self.postponed and self.postponed[-1].stop == self.cursor
            self.postponed.append(range(self.postponed.pop().start if joined else self.cursor, last))
            self.cursor = last

    def new_pages(self, last: int) -> Iterator[Page]:
        """Every step up to `last`, oldest first. A range that fails is held for a later retry."""
        while self.cursor <= last:
            for page in self._pages(range(self.cursor, last + 1), _FIRST_STEPS):
                yield page
                self.cursor = page.steps.stop
            if self.cursor <= last:
                self.cursor += self._hold_failing(range(self.cursor, last + 1))

    def postponed_pages(self, deadline: float) -> Iterator[Page]:
        """Newest first, until the monotonic clock passes `deadline`. At least one page is asked for."""
        while self.postponed:
            for page in self._pages(self.postponed[-1][::-1], self._postponed_size):
                yield page
                self._postponed_size = _grown(page, _MOST_STEPS)
                if not self._shorten_postponed(len(page.steps)) or time.monotonic() > deadline:
                    break
            else:
                self._postponed_size = _FIRST_STEPS
                self._shorten_postponed(self._hold_failing(self.postponed[-1][::-1]))
            if time.monotonic() > deadline:
                return

    def _shorten_postponed(self, count: int) -> bool:
        """Whether anything is left of the newest range."""
        if rest := self.postponed.pop()[:-count]:
            self.postponed.append(rest)
        return bool(rest)

    def held_pages(self, deadline: float) -> Iterator[Page]:
        """Ask again for the held ranges, in turn, until a few have failed or the monotonic clock passes `deadline`."""
        failed = 0
        for steps in sorted(self.held, key=lambda steps: (steps.start < self._turn, steps.start)):
            self._turn = steps.stop
            if not (yield from self._recovered(steps)):
                failed += 1
                if len(steps) > 1:  # Its first step may fail for ever, while later ones have come back.
                    yield from self._recovered(steps[self._random.randrange(1, len(steps)) :])
            if failed >= _MOST_FAILED_RETRIES or time.monotonic() > deadline:
                return

    def _recovered(self, steps: range) -> Generator[Page, None, bool]:
        found = False
        for page in self._pages(steps, 1):
            yield page
            sent, found = page.steps, True
            rests = ((old[: max(sent.start - old.start, 0)], old[max(sent.stop - old.start, 0) :]) for old in self.held)
            self.held = [rest for pair in rests for rest in pair if rest]
        return found

    def _pages(self, steps: range, size: int) -> Iterator[Page]:
        """Pages until a single step fails. A longer page that fails is halved. `steps` may run backwards."""
        most, streak = _MOST_STEPS, 0
        while asked := _rising(steps[:size]):
            if (results := self._answer(asked)) is None:
                size = most = len(asked) // 2
                streak = 0
                continue
            yield (page := Page(asked, results))
            steps, streak = steps[size:], streak + 1
            if streak >= _REGROW_AFTER:
                most = min(2 * most, _MOST_STEPS)
            size = _grown(page, most)

    def _hold_failing(self, steps: range) -> int:
        """Find the failing steps at the start of `steps` by exponential search, hold them, and return their count."""
        failed, answered, stride = 0, len(steps), 1
        while answered - failed > 1:
            at = min(failed + stride, len(steps) - 1) if answered == len(steps) else (failed + answered) // 2
            if self._answer(_rising(steps[at : at + 1])) is None:
                failed, stride = at, 2 * stride
            else:
                answered = at
        self._hold(_rising(steps[:answered]))
        return answered

    def _answer(self, steps: range) -> list[QueryResult] | None:
        try:
            results = self._ask(steps)
        except InputError as error:
            # Limits on a range's length get the same status as a wrong query, which fails for a single step too.
            if len(steps) == 1 and not self._valid:
                raise InputError(f"{self._where}: {error}") from None
            self.cause = str(error)
        except QueryError as error:
            self.cause = str(error)
        else:
            self._valid = True
            return results
        return None

    def _hold(self, steps: range) -> None:
        held: list[range] = []
        for one in sorted([*self.held, steps], key=lambda one: one.start):
            if held and held[-1].stop >= one.start:
                held[-1] = range(held[-1].start, max(held[-1].stop, one.stop))
            else:
                held.append(one)
        self.held = held
        if len(held) > _MOST_HELD:
            at = min(range(len(held) - 1), key=lambda at: held[at + 1].start - held[at].stop)
            held[at : at + 2] = [range(held[at].start, held[at + 1].stop)]


def _rising(steps: range) -> range:
    return steps if steps.step > 0 else steps[::-1]


def _grown(page: Page, most: int) -> int:
    """The size of the page after this one."""
    return max(min(4 * len(page.steps), _PAGE_SAMPLES // max(len(page.results), 1), most), 1)
