"""Each slice's charges through time. The commit that changes a slice adds to them, and only retention takes away."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from slicewright.model.clock import FOREVER
from slicewright.slices.charges import Changes, Charges, charges_of, folded
from slicewright.slices.record import SliceRecord
from slicewright.store import layout
from slicewright.store.database import Database

USAGE_SUMS = ("usage:days", "usage:sites:days", "usage:kinds:days")  # They go with the billing records.
_KEPT_CHANGES = 256  # The latest records of a slice stay as they are. Those before are summed by day.
_NAMES_AT_ONCE = 2000
_SLICES_AT_ONCE = 200  # Redis serves nobody else during a read.


class ChargedSlice(NamedTuple):
    tenant: str | None
    arrival: int
    id: str
    changes: Changes

    @property
    def name(self) -> str:
        return _name(self.tenant, self.arrival, self.id)


def billing_name(record: SliceRecord) -> str:
    return _name(record.slice.tenant, record.arrival, record.id)


def _name(tenant: str | None, arrival: int, slice_id: str) -> str:
    return f"{tenant or ''}\t{arrival:016d}\t{slice_id}"


def billing_commands(old: SliceRecord | None, new: SliceRecord, time: int) -> list[tuple[str, ...]]:
    """What notes the step from `old` to `new`, if it bears on the bill."""
    if not (new.slice.live or (old and old.slice.live)):
        return []
    name, charges = billing_name(new), charges_of(new)
    to_fold: list[tuple[str, ...]] = [] if new.generation % _KEPT_CHANGES else [("SADD", "billing:long", name)]
    if old and old.slice.live == new.slice.live and charges == charges_of(old):
        return to_fold
    return [
        *to_fold,
        ("ZADD", "billing:changes", "0", f"{name}\t{new.generation:010d}\t{time}\t{charges.text()}"),
        ("ZADD", "billing:slices", str(FOREVER if charges.parts else time), name),
    ]


class BillingStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def histories(self, tenant: str | None, start: int, end: int) -> Iterator[ChargedSlice]:
        """Of the slices that may have been live within [start, end), by tenant and arrival."""
        fields = (name.split("\t") for name in self._unfinished_at(start))
        wanted = sorted(each for each in fields if tenant in (None, each[0]) and int(each[1]) < end)
        for first in range(0, len(wanted), _SLICES_AT_ONCE):
            some = wanted[first : first + _SLICES_AT_ONCE]
            found = self._members(["\t".join(each) for each in some])
            for (owner, arrival, name), members in zip(some, found, strict=True):
                yield ChargedSlice(owner or None, int(arrival), name, _changes(members))

    def fold(self, oldest: int) -> None:
        """Replaces the older records of each slice that has changed very often by one with their sums."""
        for name in map(bytes.decode, self._database.read(("SMEMBERS", "billing:long"))[0]):
            (members,) = self._members([name])
            older, changes, member = members[:-_KEPT_CHANGES], _changes(members), ""
            if len(older) > 1:
                until = max(time for time, _ in changes[: len(older) + 1])
                carried = folded(changes[: len(older)], until, oldest)
                generation = older[-1].split(b"\t")[3].decode()
                member = f"{name}\t{generation}\t{until}\t{carried.text()}"
            replaced = [each.decode() for each in older] if member else []
            self._database.run("fold_billing", json.dumps([name, member, replaced], ensure_ascii=False), when_full=True)

    def forget(self, finished_before: int) -> None:
        (found,) = self._database.read(
            ("ZRANGEBYSCORE", "billing:slices", "-inf", f"({finished_before}", "LIMIT", 0, _SLICES_AT_ONCE)
        )
        if names := [name.decode() for name in found]:
            changes = [member.decode() for members in self._members(names) for member in members]
            text = json.dumps([names, changes, USAGE_SUMS], ensure_ascii=False)
            self._database.run("forget_billing", text, when_full=True)

    def _members(self, names: Sequence[str]) -> list[list[bytes]]:
        return self._database.read(*(("ZRANGEBYLEX", "billing:changes", *layout.text_range(f"{n}\t")) for n in names))

    def _unfinished_at(self, time: int) -> set[str]:
        """The live ones are read first, so that one which finishes meanwhile is not missed."""
        names = set(self._database.read(("ZRANGEBYSCORE", "billing:slices", FOREVER, "+inf"))[0])
        limit = _NAMES_AT_ONCE
        while True:
            query = ("ZRANGEBYSCORE", "billing:slices", time, f"({FOREVER}", "WITHSCORES", "LIMIT", 0, limit)
            (page,) = self._database.read(query)
            names.update(page[::2])
            if len(page) < 2 * limit:
                return {name.decode() for name in names}
            last = int(float(page[-1]))
            time, limit = last, 2 * limit if last == time else _NAMES_AT_ONCE


def _changes(members: Sequence[bytes]) -> Changes:
    fields = (member.split(b"\t")[-2:] for member in members)
    return [(int(time), Charges.model_validate_json(text)) for time, text in fields]
