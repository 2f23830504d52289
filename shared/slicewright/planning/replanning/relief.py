"""Relief: moves admitted slices off resources where they reach into the reserve for background load."""

from collections.abc import Iterator, Sequence

import highspy
import numpy as np

from slicewright.model.booking import difference, key_label, total, without_keys
from slicewright.planning.capacity.overload import Overload, overloads
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.lp.highs import OPTIONS, run
from slicewright.planning.replanning.change import Change, CrashHandler, propagate
from slicewright.slices.slice import Replanned, Slice

_BRANCHES = 500  # Branch-and-bound nodes. Searching further mostly just breaks ties.


def relieve(
    snapshot: Snapshot, slices: Sequence[Slice], options: Options, crashed: CrashHandler = propagate
) -> Iterator[Replanned]:
    """Moves as few slices as it can off impacted resources, each at most once. The arguments are those of `repair`.

    Among equals the lowest priority and latest arrival moves. A slice with nowhere to go stays as it is, and the
    choice is made again without it.
    """
    ranked = sorted(slices, key=lambda each: -each.request.priority)
    untried = [(each, total(part.booking for part in each.ahead(snapshot.now))) for each in reversed(ranked)]
    while found := list(overloads(snapshot, [booking for _, booking in untried])):
        involved = {position for overload in found for position in overload.slices.tolist()}
        outdated = False
        for position in fewest_to_leave(found, options.time_limit):
            old, booking = untried[position]
            keys = list(dict.fromkeys(overload.key for overload in overloads(snapshot, [booking])))
            try:
                new, left = _moved_off(snapshot, old, keys, options)
            except Exception:  # It stays where it is, and the others may still move.
                crashed(old.id)
                new, left = old, []
            if left and outdated:
                break  # Choose again. Not checked earlier, so that several unmovable slices cause only one new choice.
            involved.remove(position)
            outdated |= left != keys
            if left:
                snapshot = snapshot.plus(difference(new.booking, old.booking))
                yield Replanned(new, "moved", f"{key_label(left[0])} is impacted")
        untried = [untried[position] for position in sorted(involved)]


def _moved_off(snapshot: Snapshot, old: Slice, keys: list[str], options: Options) -> tuple[Slice, list[str]]:
    """Replans the slice out of the reserve on all `keys`, or failing that on one. Also returns the keys cleared."""
    singly = [[key] for key in keys]
    for leaving in [keys, *singly] if len(keys) > 1 else singly:
        change, moved = Change(old, snapshot.now, options), False
        for index in change.ahead:
            part = change.parts[index]
            if (held := without_keys(part.booking, leaving)) == part.booking:
                continue
            new = change.attempt(snapshot, index, held, spareless=bool(part.allocation.unprotected), explained=False)
            if not new.placed or new.allocation.unserved - part.allocation.unserved:
                moved = False
                break
            change.install(index, new)
            moved |= new.booking != part.booking
        if moved:
            return change.result(), leaving
    return old, []


def fewest_to_leave(found: list[Overload], seconds: float) -> list[int]:
    """The fewest slices to move to clear each overload as far as possible. Ties go to earlier positions.

    A search cut short may name more than are needed, so those that clear the most come first.
    """
    if not found:
        return []
    slices = np.unique(np.concatenate([overload.slices for overload in found]))
    count, cleared = len(slices), np.zeros(len(slices))
    highs = highspy.Highs()
    limits = {"output_flag": False, "mip_rel_gap": 0.0, "mip_max_nodes": _BRANCHES, "time_limit": float(seconds)}
    for name, value in (OPTIONS | limits).items():
        highs.setOptionValue(name, value)
    highs.addBinaries(count, obj=(1 + np.arange(count) / count**2).tolist())  # The rank terms only break ties.
    for _, members, shares in found:
        columns = np.searchsorted(slices, members).astype(np.int32)
        highs.addRow(min(shares.sum(), 1), np.inf, len(columns), columns, shares)
        cleared[columns] += shares
    leaving = run(highs).integers()
    chosen = np.arange(count) if leaving is None else np.flatnonzero(leaving)
    return [int(slices[column]) for column in sorted(chosen, key=lambda column: -cleared[column])]
