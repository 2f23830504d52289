"""Healing: places for the parts of admitted slices that have none, or none that is sound."""

from collections.abc import Callable, Iterable, Iterator

from slicewright.model.clock import FOREVER, ticks
from slicewright.model.errors import UnavailableError
from slicewright.model.request import NOTES
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.replanning.change import Change, CrashHandler, keepable, lost_spare, only_drops_spares, rank
from slicewright.slices.slice import Part, Replanned, Slice

Attempt = Callable[[Snapshot, Change, int], Part | None]  # Like `best_place`. None leaves the part as it is.


def in_order(slices: Iterable[Slice], now: int) -> list[Slice]:
    """Those with a part that is owed a place, in the order of service of the first such. `slices` come by arrival."""
    firsts = [(each, each.parts[index]) for each in slices for index in each.unsound(now)[:1]]
    return [each for each, _ in sorted(firsts, key=lambda first: rank(first[1], now))]


def shape_of(change: Change, index: int) -> str:
    """Equal for parts that would get the same answer. Only spares can grow, and so depend on the tenant's quota."""
    part, old = change.parts[index], change.old
    owner = (old.tenant, part.lost) if part.request.survives or not part.lost else None
    asked = change.budgeted(index).model_dump_json(exclude=set(NOTES))
    return asked + repr((part.sites, part.booking, part.allocation.lasting, old.counted_from, owner))


def waits_for_sites(snapshot: Snapshot, part: Part) -> bool:
    """Whether all that it lacks is sites that are drained or removed, so that no solve can help."""
    network, lost = snapshot.network, part.allocation.unserved
    nodes = (network.node_index.get(site) for site in lost)
    down = all(node is None or network.topology.nodes[node].drained for node in nodes)
    return bool(lost) and down and part.allocation.lasting


def best_place(snapshot: Snapshot, change: Change, index: int, *, explained: bool = True) -> Part:
    """A place that gives the part all that it is owed. One that has no lasting place takes one even without spares."""
    part = change.parts[index]
    held = keepable(snapshot, part.booking)
    tried = change.attempt(snapshot, index, held, explained=explained)
    if part.allocation.lasting and not part.sites:
        return tried
    lesser = change.or_lesser(tried, snapshot, index, held, explained=explained)
    return tried if only_drops_spares(part, lesser) else lesser


def heal(snapshot: Snapshot, old: Slice, options: Options, attempt: Attempt = best_place) -> Replanned | None:
    """The slice with a place for as many of its unsound parts as fit. `snapshot` holds what it has now.

    If none fits, the outcome is `degraded` and only the reason is new. None means that not even the reason is.
    """
    change, cause, touched = Change(old, snapshot.now, options), None, False
    for index in old.unsound(snapshot.now):
        part = change.parts[index]
        if not (tried := attempt(snapshot, change, index)):
            continue
        lasting = part.allocation.lasting
        if improves(part, tried):
            cause = _room_for(part, tried)
        elif lasting and part.sites and tried.allocation.unserved == part.allocation.unserved:
            tried = part.marked(tried.reason)
        elif lasting and part.request.survives and not tried.placed and tried.reason and tried.reason.code != "timeout":
            tried = part.marked(lost_spare(part.request, tried.reason))
        elif part.placed:
            continue
        change.install(index, tried)
        touched = True
    if not touched:
        return None
    new = change.result()
    if cause:
        return Replanned(new, "healed", cause)
    return Replanned(new, "degraded", "what it lacks has changed") if new.reason != old.reason else None


def heal_each(
    snapshot: Snapshot, slices: Iterable[Slice], options: Options, crashed: CrashHandler, attempt: Attempt = best_place
) -> Iterator[Replanned | None]:
    """What `heal` makes of each owed slice, in their order of service and in the room that those before have left.

    One whose planning crashes stays as it is, and holds up no other.
    """
    for old in in_order(slices, snapshot.now):
        try:
            change = heal(snapshot, old, options, attempt)
        except UnavailableError:  # From a policy that reads the store.
            raise
        except Exception:
            crashed(old.id)
            change = None
        yield change
        if change and change.outcome == "healed":
            snapshot = snapshot.minus(old.booking).plus(change.slice.booking)


def improves(old: Part, new: Part) -> bool:
    """Whether `new` gives back some of what `old` is owed, and takes nothing away."""
    if old.sites:
        lost, still_lost = old.allocation.unserved, new.allocation.unserved
        until, was_until = (
            ticks(each.must_move_by) if each.must_move_by else FOREVER for each in (new.allocation, old.allocation)
        )
        return new.placed and (still_lost < lost or (still_lost == lost and until > was_until))
    return new.sound or (new.allocation.lasting and not old.allocation.lasting)


def _room_for(old: Part, new: Part) -> str:
    if back := sorted(old.allocation.unserved - new.allocation.unserved):
        return f"there is room for {f'the site {back[0]}' if len(back) == 1 else f'{len(back):,} of its sites'} again"
    if new.allocation.unprotected:
        return "there is room for it again, but not for its spare"
    return f"there is room for {'its spare' if old.allocation.lasting else 'it'} again"
