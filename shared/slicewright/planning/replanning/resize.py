"""Resizing: the plan for a slice whose tenant has changed its request."""

import math
from collections.abc import Mapping
from dataclasses import replace

from slicewright.model.booking import SCALE
from slicewright.model.clock import moment
from slicewright.model.request import NOTES, Request
from slicewright.planning.admission.decision import Admission, RejectedError, unprofitable, vetted
from slicewright.planning.admission.valuation import Valuation
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.problem import COST_SLACK
from slicewright.planning.replanning.change import Change, nearest_part
from slicewright.planning.replanning.healing import heal
from slicewright.planning.sizing.branching import SizingError
from slicewright.planning.sizing.parts import chosen_sites, size_part, sized_ahead
from slicewright.planning.sizing.sized_sites import SizedSites
from slicewright.slices.charges import owed_so_far, share_run
from slicewright.slices.slice import Part, Slice, Spent, with_income

_ROUNDING = 1 + 1e-9  # Between two sums of the same cost.
_BOOKED_FIELDS = tuple(name for name in Request.model_fields if name not in {*NOTES, "income"})
# For each part ahead, by position: the old part that lasts as long and is at least as large, or None if it grows.
_Origins = dict[int, Part | None]


def resize(snapshot: Snapshot, old: Slice, request: Request, options: Options) -> Slice:
    """The slice with `request`, or a rejection. `snapshot` must not hold the slice's own booking.

    Asking for no more keeps the tariff that was booked. Anything else gets today's.
    """
    now, old = snapshot.now, old.as_of(snapshot.now)
    asked = replace(old, request=request, parts=Slice.asked(request).parts, income=request.income)
    asked = replace(asked, spent=_spent(old, asked, now))
    ahead = enumerate(asked.ahead(now), asked.parts_over(now))
    origins = {index: _origin(old, part, snapshot, options) for index, part in ahead}
    grows, tariff = None in origins.values(), options.tariff or old.tariff
    if tariff and not grows:
        tariff = old.tariff
        if not tariff or _same(old.request, request):
            tariff, asked = None, _valued(asked, old.request.income)
    if tariff and asked.spent:  # Its income covers only the parts ahead, and the bill goes by its rates.
        asked = replace(asked, tariff=tariff, spent=asked.spent.model_copy(update={"cost": 0}))
    admission = Admission(snapshot, asked, replace(options, tariff=tariff))
    try:
        sized_parts = admission.sized_parts() if grows or tariff or not origins else []
    except RejectedError as error:
        return admission.rejected(error.reason, error.sized)
    least = replace(asked.with_parts(sized.unplaced() for sized in sized_parts), status="pending", reason=None)
    if refusal := options.refusal(snapshot, least, old):
        return asked.rejected(refusal.reason)
    new = _placed(snapshot, old, _valued(asked, admission.request.income), origins, options)
    if tariff and new.live:  # So far it was valued with the most spares that it might get.
        new = _valued(new, admission.income(sized_ahead(new, now, options.sizing, snapshot.network)))
        new = replace(new, counted_from=moment(admission.valuation.since))
        if grows and new.cost > new.income + COST_SLACK:
            return new.rejected(unprofitable(new.cost, new.income))
    if new.live and new.spent:
        owed = 0 if new.tariff else owed_so_far(old, now) - new.income * share_run(new, now)
        new = replace(new, spent=new.spent.model_copy(update={"owed": owed}))
    return vetted(snapshot, new, options, old)


def _valued(slice_: Slice, income: float) -> Slice:
    return replace(slice_, request=with_income(slice_.request, income), income=income)


def _spent(old: Slice, new: Slice, now: int) -> Spent:
    """The time that has run stays on record, whether the new parts leave it out or claim more of it."""
    starts = (min(each.parts[each.current(now)].start, now) for each in (old, new))
    return old.spent_by(max(starts) if old.spent else now).model_copy(update={"evenly": None})


def _placed(snapshot: Snapshot, old: Slice, asked: Slice, origins: _Origins, options: Options) -> Slice:
    """A part that has lost its place or its spares, and asks for no more, does not hold up a change to the others."""
    change = Change(old, snapshot.now, options, asked)
    if not _gives_back(snapshot, change, origins, asked):
        change = Change(old, snapshot.now, options, asked)
        wanted = [index for index, origin in origins.items() if not origin or origin.placed] or [*origins]
        spareless = {index for index, origin in origins.items() if origin and origin.allocation.unprotected}
        if not (decided := change.attempt_together(snapshot, wanted, spareless)).live:
            return replace(decided, parts=asked.with_parts(decided.parts).parts)
        placed = dict(zip(wanted, decided.parts, strict=True))
        for index, origin in origins.items():
            change.install(index, placed.get(index, change.parts[index]), origin)
    new = change.result()
    healed = heal(snapshot.plus(new.booking), new, options) if new.reason else None
    return healed.slice if healed else new


def _gives_back(snapshot: Snapshot, change: Change, origins: _Origins, asked: Slice) -> bool:
    """Fits each part into what it had, which works whatever prices and reserves have done since.

    False if some part grows, or if the income falls by more than the change saves.
    """
    if not origins or None in origins.values():
        return False
    old, income, valuation = change.old, asked.income, Valuation.of(snapshot, change.old)

    def cost(part: Part) -> float:
        return _cost_today(snapshot.network, part) * valuation.weight(part.request)

    for index, origin in origins.items():
        assert origin
        wanted, part = change.parts[index], origin if origin.placed else change.parts[index]
        if origin.placed and not _same(origin.request, wanted.request):
            staying = _cost_today(snapshot.network, origin) * valuation.weight(wanted.request) * _ROUNDING
            spareless = bool(origin.allocation.unprotected)
            if not (
                part := change.attempt(snapshot, index, budget=staying, spareless=spareless, explained=False)
            ).placed:
                return False
        change.install(index, part, origin)
    if (
        income >= old.request.income and not valuation.cost_horizon
    ):  # With hourly costs, an end may lie past the horizon.
        return True
    before = old.sunk_cost + math.fsum(map(cost, old.ahead(snapshot.now)))
    after = asked.sunk_cost + math.fsum(cost(change.parts[index]) for index in origins)
    return after <= (income + max(before - old.request.income, 0)) * _ROUNDING


def _origin(old: Slice, part: Part, snapshot: Snapshot, options: Options) -> Part | None:
    found, new, network = nearest_part(old.parts, part, snapshot.now), part.request, snapshot.network
    if not (found and found.start <= max(part.start, snapshot.now) and part.end <= found.end):
        return None
    try:
        if set(chosen_sites(new, network) if new.sites else ()) != set(found.sites):
            return None
        if _same(found.request, new):
            return found
        return found if _no_stricter(new, found.request) and _no_larger(part, found, options, network) else None
    except SizingError:
        return None


def _same(old: Request, new: Request) -> bool:
    """Whether they differ only in fields that have no bearing on the booking."""
    if old.functions != new.functions:
        old = old.with_images_of(new)
    return all(getattr(old, name) == getattr(new, name) for name in _BOOKED_FIELDS)


def _no_stricter(new: Request, old: Request) -> bool:
    """Whether any place that suited `old` has instances and routes that would also suit `new`."""
    functions, links = {f.name: f for f in old.functions}, {(k.source, k.target): k for k in old.links}
    for function in new.functions:
        had = functions.get(function.name)
        if not (had and _within(function.instance, had.instance)):
            return False
        if not function.node_labels.items() <= had.node_labels.items():
            return False
        if function.nodes and not (had.nodes and set(had.nodes) <= set(function.nodes)):
            return False
    for link in new.links:
        was = links.get((link.source, link.target))
        if not was or link.instance > was.instance or _delay(link.max_delay_ms) < _delay(was.max_delay_ms):
            return False
    if _delay(new.max_delay_ms) < _delay(old.max_delay_ms):
        return False
    if new.survives and old.allow_single_points and not new.allow_single_points:
        return False
    if new.branching != old.branching or new.coverage not in (None, old.coverage) or new.area not in (None, old.area):
        return False
    return new.survives in (None, old.survives) or old.survives == "node"  # A link is lost with either end.


def _no_larger(new: Part, old: Part, options: Options, network: Network) -> bool:
    sized = size_part(new, options.sizing, network)
    wanted = sized.unplaced()
    if new.request.survives or not old.placed or old.sites:  # Spares cannot serve more users and still be spares.
        was = size_part(old, options.sizing, network)
        if isinstance(sized, SizedSites) and isinstance(was, SizedSites) and not sized.within(was):
            return False
        old = was.unplaced()
    return (wanted.allocation.copies or 0) <= (old.allocation.copies or 0) and wanted.footprint.within(old.footprint)


def _within(amounts: Mapping[str, float], limits: Mapping[str, float]) -> bool:
    return all(amount <= limits.get(name, 0) for name, amount in amounts.items())


def _delay(limit: float | None) -> float:
    return math.inf if limit is None else limit


def _cost_today(network: Network, part: Part) -> float:
    takers = {function.name for function in part.request.functions if function.instance}
    hosts = {network.node_index[each.node] for each in part.allocation.placements if each.function in takers}
    amounts = (units / SCALE * network.price[network.index[key]] for key, units in part.footprint.resources.items())
    return math.fsum([*network.fixed_cost[list(hosts)], *amounts])
