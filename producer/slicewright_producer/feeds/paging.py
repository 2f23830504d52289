"""Fetching the steps of one query in pages that the server can answer, and keeping track of those that it cannot."""

import random
import time
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

from slicewright.model.errors import InputError
from slicewright_producer.feeds.prometheus import QueryError, Result

_MOST_STEPS = 10_000  # Prometheus refuses more than 11,000 in one query.
_FIRST_STEPS = 16  # Pages grow from here, until one holds about _PAGE_SAMPLES.
_PAGE_SAMPLES = 200_000
_REGROW_AFTER = 8  # Pages in a row, before a size that failed is tried again.
_MOST_HELD = 1000  # Ranges. Beyond that the closest are joined, and the steps between them are sent again.
_MOST_FAILED_RETRIES = 4  # Ranges in one round.


class Page(NamedTuple):
    steps: range
    results: list[Result]


class Pager:
    """A page counts as sent once the next is asked for, so whatever interrupts an iteration loses no step."""

    def __init__(self, ask: Callable[[range], list[Result]], first: int, where: str) -> None:
        """`where` names the query in the error for a wrong one."""
        self.cursor = first  # Every earlier step is either sent or held.
        self.held: list[range] = []  # In order, and apart.
        self.cause = ""  # Of the latest failure.
        self._ask, self._where, self._valid = ask, where, False
        self._turn = first  # Where the next round of retries begins.
        self._random = random.Random(first)

    def forget_before(self, oldest: int) -> bool:
        """Whether any step was given up."""
        lost = self.cursor < oldest or bool(self.held and self.held[0].start < oldest)
        self.cursor = max(self.cursor, oldest)
        self.held = [range(max(steps.start, oldest), steps.stop) for steps in self.held if steps.stop > oldest]
        return lost

    def new_pages(self, last: int) -> Iterator[Page]:
        """Every step up to `last`, oldest first. A stretch that fails is held."""
        while self.cursor <= last:
            for page in self._pages(range(self.cursor, last + 1), _FIRST_STEPS):
                yield page
                self.cursor = page.steps.stop
            if self.cursor <= last:
                failing = range(self.cursor, self._next_answered(self.cursor, last))
                self._hold(failing)
                self.cursor = failing.stop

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
        """Up to the first step that fails even alone. A longer page that fails is halved."""
        most, streak = _MOST_STEPS, 0
        while asked := steps[:size]:
            if (results := self._answer(asked)) is None:
                size = most = len(asked) // 2
                streak = 0
                continue
            yield Page(asked, results)
            steps, streak = steps[size:], streak + 1
            if streak >= _REGROW_AFTER:
                most = min(2 * most, _MOST_STEPS)
            size = max(min(4 * size, _PAGE_SAMPLES // max(len(results), 1), most), 1)

    def _next_answered(self, failed: int, last: int) -> int:
        """Where the failures that include the step `failed` end, found with ever longer strides and then by halving."""
        answered, stride = last + 1, 1
        while answered - failed > 1:
            step = min(failed + stride, last) if answered > last else (failed + answered) // 2
            if self._answer(range(step, step + 1)) is None:
                failed, stride = step, 2 * stride
            else:
                answered = step
        return answered

    def _answer(self, steps: range) -> list[Result] | None:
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
        held = self.held
        if held and held[-1].stop == steps.start:
            steps = range(held.pop().start, steps.stop)
        held.append(steps)
        if len(held) > _MOST_HELD:
            at = min(range(len(held) - 1), key=lambda at: held[at + 1].start - held[at].stop)
            held[at : at + 2] = [range(held[at].start, held[at + 1].stop)]
