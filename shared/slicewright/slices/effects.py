"""What a change of the network does to a slice, in the words that the command line and the console both show."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

from slicewright.model.clock import utc_text
from slicewright.model.plan import Allocation, Effect, Plan, SliceChange
from slicewright.model.wording import some

_STEPS_SHOWN = 6
_Pairs = list[tuple[Allocation, Allocation]]  # Each period, before and after.


def explained(change: SliceChange, before: Plan) -> SliceChange | None:
    """With its `effect` and `detail`. None if the slice ends up as it was."""
    after = change.plan
    pairs = _paired(before, after)
    if before.status == after.status and all(_state(old) == _state(new) for old, new in pairs):
        return None
    effect = _effect(before, after, pairs)
    steps = list(dict.fromkeys(step for pair in pairs for step in _steps(*pair)))
    told = [f"{some(steps, _STEPS_SHOWN, '; ')}."] if steps else []
    if after.must_move_by and effect == "cannot move":
        told.append(f"It keeps running until {utc_text(after.must_move_by)}.")
    if after.reason and effect not in ("moved", "healed"):
        told.append(after.reason.message)
    return change.model_copy(update={"effect": effect, "detail": " ".join(told) or "It stays where it is."})


def _paired(before: Plan, after: Plan) -> _Pairs:
    """A plan lists no periods while none has a place, and a resize may have changed them meanwhile."""
    if not (before.periods and after.periods):
        return list(product(before.allocations(), after.allocations()))
    by_time = {(each.start, each.end): each for each in before.periods}
    return [(by_time.get((each.start, each.end), Allocation()), each) for each in after.periods]


def _state(part: Allocation) -> object:
    place = {each.text() for each in (*part.placements, *part.routes)}
    return place, part.must_move_by, bool(part.unprotected), part.single_points, part.unserved


def _effect(before: Plan, after: Plan, pairs: _Pairs) -> Effect:
    """The worst that is new. What the slice already lacked is not this change's doing."""
    if after.status == "degraded" and before.status != "degraded":
        return "degraded"
    if any(old.placements and not new.placements for old, new in pairs):
        return "degraded later"
    if any(new.unserved - old.unserved for old, new in pairs):
        return "lost sites"
    if any(new.must_move_by and not (old.must_move_by and old.must_move_by <= new.must_move_by) for old, new in pairs):
        return "cannot move"
    if any(new.unprotected and old.placements and not old.unprotected for old, new in pairs):
        return "lost its spare"
    regained = (
        (new.placements and not old.placements) or old.unserved - new.unserved or (new.sound and not old.sound)
        for old, new in pairs
    )
    if any(regained):
        return "healed"
    return "cannot move" if any(new.must_move_by not in (None, old.must_move_by) for old, new in pairs) else "moved"


def _steps(old: Allocation, new: Allocation) -> Iterator[str]:
    if not new.placements:
        return
    if (lost := new.unserved - old.unserved) and (old.unserved or new.must_move_by):  # Else the reason names them.
        yield f"Stops serving {some(sorted(lost))}"
    if old.placements and (found := old.unserved - new.unserved):
        yield f"Serves {some(sorted(found))} again"
    sites = new.unserved ^ old.unserved if old.placements else frozenset()  # Their own instances go without saying.
    had, has, moved = _hosts(old), _hosts(new), set()
    for function, hosts in has.items():
        was = had[function]
        left = [node for node in was if hosts.get(node, 0) < was[node] and node not in sites]
        joined = [node for node in hosts if hosts[node] > was.get(node, 0) and node not in sites]
        if joined:
            moved.add(function)
            yield (
                f"Moves {function} from {some(left)} to {some(joined)}"
                if left
                else f"Puts {function} on {some(joined)}"
            )
        elif left:
            yield f"Takes instances of {function} off {some(left)}"
    known, paths = {(each.source, each.target, each.path) for each in old.routes}, defaultdict[str, list[str]](list)
    for route in new.routes:  # One that follows a function to its new host needs no mention.
        if (route.source, route.target, route.path) not in known and moved.isdisjoint((route.source, route.target)):
            paths[f"{route.source} → {route.target}"].append(" › ".join(route.path))
    yield from (f"Routes {link} over {some(ways, 2)}" for link, ways in paths.items())


def _hosts(part: Allocation) -> defaultdict[str, dict[str, int]]:
    hosts = defaultdict[str, dict[str, int]](dict)
    for each in part.placements:
        hosts[each.function][each.node] = hosts[each.function].get(each.node, 0) + each.instances
    return hosts
