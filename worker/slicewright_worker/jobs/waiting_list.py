"""Finds the next waiting request that the room now allows. One that failed is left alone until room has been freed."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from slicewright.logs import log
from slicewright.model import limits
from slicewright.model.booking import waits_until
from slicewright.model.clock import SECOND
from slicewright.model.errors import UnavailableError
from slicewright.model.request import NOTES
from slicewright.planning.admission.decision import decide
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.slices.slice import Slice, with_income
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.transaction import Basis
from slicewright_worker.jobs.healer import Healer
from slicewright_worker.jobs.terms import Terms

_AGAIN = 60 * SECOND  # The end of a period or of a maintenance window frees room unannounced.


class _Waiting(NamedTuple):
    stored: Stored
    shape: str  # Equal for requests that would get the same answer.
    until: int

    @classmethod
    def of(cls, stored: Stored) -> "_Waiting":
        request, plan = stored.record.request, stored.record.plan
        asked = request.model_dump_json(exclude=set(NOTES))
        return cls(
            stored,
            f"{plan.tenant} {request.priority} {plan.tariff} {request.prefixes} {asked}",
            waits_until(request),
        )


class WaitingList:
    """One for each process. All that it remembers is a cache."""

    def __init__(self, slices: SliceStore, healer: Healer) -> None:
        self._slices, self._healer = slices, healer
        self._token = ""
        self._waiting: dict[str, _Waiting] = {}  # In their order of service.
        self._room: tuple[object, ...] = ()
        self._failed: set[str] = set()

    def next(
        self,
        snapshot: Snapshot,
        basis: Basis,
        priority: int,
        options: Options,
        terms_for: Callable[..., Terms],
        progress: Callable[[], None],
    ) -> tuple[Stored, Slice, Terms] | None:
        """Among those of at least `priority`."""
        token, _, freed = basis.owed.partition(" ")
        if token != self._token:
            self._read()
            self._token = token
        if (room := (freed, basis.topology, basis.background, snapshot.now // _AGAIN)) != self._room:
            self._room, self._failed = room, set()
        terms_for = cache(terms_for)
        for stored, shape, until in self._waiting.values():
            request = stored.record.request
            if request.priority < priority:
                break
            if shape in self._failed or until <= snapshot.now:
                continue
            try:
                terms = terms_for(stored.record.plan.tenant, traffic=bool(request.traffic))
                terms = terms.or_tariff(stored.record.plan.tariff)
                # A tariff's income is known only once the request is sized, so the short cuts look at room alone.
                asked = with_income(request, limits.MONEY) if terms.options.tariff else request
                if self._healer.has_room(replace(stored.record.slice, request=asked), snapshot, options):
                    decided = decide(snapshot, request, terms.options, explained=False)
                    if decided.live:
                        return stored, decided, terms
            except UnavailableError:
                raise
            except Exception:  # It is not the fault of the request whose turn this is.
                log("slice.waiting_crashed", logging.ERROR, exc_info=True, slice=request.id)
            self._failed.add(shape)
            progress()
        return None

    def _read(self) -> None:
        """A record does not change while it waits, so only new ones are fetched."""
        marks = {mark.rpartition("\t")[2]: mark for mark in self._slices.waiting()}
        new = self._slices.many([name for name, mark in marks.items() if mark not in self._waiting])
        known = self._waiting | {
            marks[stored.record.id]: _Waiting.of(stored) for stored in new if stored.record.waiting
        }
        found = [(mark, known[mark]) for mark in marks.values() if mark in known]
        self._waiting = dict(sorted(found, key=lambda each: -each[1].stored.record.request.priority))
