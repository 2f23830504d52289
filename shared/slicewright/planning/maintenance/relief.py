"""Relief: moving admitted slices off the resources whose background load they crowd."""

from collections.abc import Iterator, Sequence

import highspy
import numpy as np

from slicewright.model.booking import booking_of, difference, key_label
from slicewright.model.plan import Plan, SliceChange
from slicewright.planning.capacity.overload import Overload, overloads
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.displacement import ahead
from slicewright.planning.maintenance.moves import plan_again, without_keys
from slicewright.planning.maintenance.parts import Live
from slicewright.planning.maintenance.spares import unprotected_parts
from slicewright.planning.options import Options
from slicewright.planning.placement.lp.highs import OPTIONS, run

_BRANCHES = 500  # Past this the search mostly polishes ties.


def relieve(snapshot: Snapshot, slices: Sequence[Live], options: Options) -> Iterator[SliceChange]:
    """Moves as few slices as it can off impacted resources, each at most once.

    Among equals the lowest priority and latest arrival moves. A slice with nowhere to go stays as it is, and the
    choice is made again without it.
    """
    ranked = sorted(slices, key=lambda live: -live[0].priority)
    untried = [(live, ahead(snapshot, *live)) for live in reversed(ranked)]
    while found := list(overloads(snapshot, [booking for _, booking in untried])):
        involved = {position for overload in found for position in overload.slices.tolist()}
        outdated = False
        for position in fewest_to_leave(found, options.time_limit):
            live, booking = untried[position]
            keys = list(dict.fromkeys(overload.key for overload in overloads(snapshot, [booking])))
            plan, left = _moved_off(snapshot, live, keys, options)
            if left and outdated:
                break  # Not before now, so that a run of slices that cannot move costs one new choice.
            involved.remove(position)
            outdated |= left != keys
            if left:
                plan = plan.model_copy(update={"tenant": live[1].tenant, "active": live[1].active})
                snapshot = snapshot.plus(difference(booking_of(live[0], plan), booking_of(*live)))
                yield SliceChange(id=plan.id, outcome="moved", cause=f"{key_label(left[0])} is impacted", plan=plan)
        untried = [untried[position] for position in sorted(involved)]


def _moved_off(snapshot: Snapshot, live: Live, keys: list[str], options: Options) -> tuple[Plan, list[str]]:
    """A plan that stays out of the reserve of all `keys`, or else of one, and which these are."""
    booking = ahead(snapshot, *live)
    singly = [[key] for key in keys]
    for leaving in [keys, *singly] if len(keys) > 1 else singly:
        held = without_keys(booking, leaving)
        plan = plan_again(snapshot, live, held, options, explained=False, spareless=unprotected_parts(live))
        if plan.status == "accepted" and booking_of(live[0], plan) != booking:
            return plan, leaving
    return live[1], []


def fewest_to_leave(found: list[Overload], seconds: float) -> list[int]:
    """The fewest slices that clear every overload, or as much of it as all could. Ties go to earlier positions.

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
    highs.addBinaries(count, obj=(1 + np.arange(count) / count**2).tolist())  # All ranks together are under one move.
    for _, members, shares in found:
        columns = np.searchsorted(slices, members).astype(np.int32)
        highs.addRow(min(shares.sum(), 1), np.inf, len(columns), columns, shares)
        cleared[columns] += shares
    leaving = run(highs).integers()
    chosen = np.arange(count) if leaving is None else np.flatnonzero(leaving)
    return [int(slices[column]) for column in sorted(chosen, key=lambda column: -cleared[column])]
