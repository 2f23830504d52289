"""Finds the sites' ways, sizes every booking on them exactly, and tries again where that does not fit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from slicewright.arrays import Floats, Ints, Mask
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.embedding import overdrawn, priced, usage
from slicewright.planning.placement.problem import Embedding, Instances, Outcome, Routes
from slicewright.planning.placement.sites.assignment import Assignment
from slicewright.planning.placement.sites.bound import lower_bound
from slicewright.planning.placement.sites.pieces import Pieces, Sizes, masked
from slicewright.planning.placement.sites.routing import search_prices
from slicewright.planning.sizing.sized_sites import rounded_up

_ROUNDS = 12
_SCALES = np.linspace(0, 1, 501)


class Start(NamedTuple):
    """What a part has before it is placed. The masks are by site."""

    ways: csr_array
    optional: Mask  # May go without service.
    settled: Mask  # Keeps its way if that is whole, even where it is too full.
    kept: Sizes | None = None  # With the counts that stay booked on a piece while it carries the same sites.

    @classmethod
    def fresh(cls, pieces: Pieces) -> "Start":
        nobody = np.zeros(len(pieces.site_nodes), dtype=np.bool_)
        return cls(csr_array((len(nobody), pieces.count)), nobody, nobody)


class Obstacles(NamedTuple):
    """Why some sites are not served, beside a lack of room for the site function."""

    stranded: Mask  # No way at all leads from them through the chain.
    overdrawn: dict[int, int]  # By resource: the ledger units that it would have taken.
    unpaid: bool = False  # Moves were left out because the income does not cover them.


@dataclass(frozen=True)
class SitesEmbedding(Embedding):
    """Its routes are single hops."""

    pieces: Pieces
    ways: csr_array
    sizes: Sizes
    served: Mask
    obstacles: Obstacles


@dataclass(frozen=True)
class Blocked(Outcome):
    """No placement was found for a site that must be served. Unlike for a chain, that is not proved."""

    pieces: Pieces
    obstacles: Obstacles


def place_sites(pieces: Pieces, start: Start, deadline: Deadline, *, may_move: Mask | bool = True) -> Outcome:
    """The cheapest ways found for the sites that have none that fits. The first round runs whatever the deadline.

    A site that is not served keeps what is left of its way. Only those that `may_move` get a new one.
    """
    nobody, required = np.zeros_like(pieces.has_room), ~start.optional
    if (required & ~pieces.has_room).any():
        return Blocked("infeasible", None, math.inf, pieces, Obstacles(nobody, {}))
    ways = held = masked(start.ways, pieces=~pieces.closed)
    intact, sizes = pieces.complete(held), _sizes(pieces, held, start)
    crowded = held @ pieces.on(pieces.overdrawn(sizes)) > 0
    moving = pieces.has_room & (~intact | (crowded & ~start.settled)) & may_move
    hosting = sizes.pieces[np.isin(sizes.pieces // pieces.width, np.flatnonzero(pieces.takers))] % pieces.width
    prices = search_prices(pieces, hosting)
    assignment = Assignment(pieces, prices, moving, held, intact, start.optional)
    stranded = moving & ~assignment.placed
    if (stranded & required).any():
        return Blocked("infeasible", None, math.inf, pieces, Obstacles(stranded, {}))
    limits = pieces.room.astype(np.float64)
    for attempt in range(_ROUNDS if assignment.placed.any() else 0):
        ways, overflowing = assignment.solve(limits, deadline)
        sizes = _sizes(pieces, ways, start)
        if np.isin(over := pieces.overdrawn(sizes), overflowing).all():
            break
        if not deadline.left and required.any():
            return Outcome("timeout", None, 0.0)
        # The linear loads were too low there, since a small pool needs a wider margin than the whole slice.
        lowered = (
            assignment.load(ways).sum(axis=0)[over] * _fitting_share(pieces, sizes, over) * (1 - attempt**2 / 1000)
        )
        limits[over] = np.minimum(limits[over], lowered)
    used, own = pieces.used(sizes.pieces, sizes.counts), pieces.problem.room - pieces.room
    obstacles = Obstacles(stranded, {each: int(used[each] + own[each]) for each in pieces.overdrawn(sizes).tolist()})
    while len(pieces.overdrawn(sizes)):
        if (fewer := _with_fewer_sites(pieces, ways, held, sizes, start.optional)) is None:
            return Blocked("infeasible", None, math.inf, pieces, obstacles)
        ways, sizes = fewer, _sizes(pieces, fewer, start)
    if not (served := pieces.complete(ways)).any() or (required & ~served).any():
        return Blocked(
            "infeasible", None, math.inf, pieces, obstacles._replace(stranded=stranded | (required & ~served))
        )
    embedding = _checked(pieces, ways, sizes, served, obstacles)
    bound = lower_bound(pieces, prices, assignment.routings[0], served)
    return Outcome("found", embedding, min(bound, embedding.cost))


def _sizes(pieces: Pieces, ways: csr_array, start: Start) -> Sizes:
    sizes = pieces.sizes(ways)
    if start.kept is None:
        return sizes
    common, here, there = np.intersect1d(sizes.pieces, start.kept.pieces, return_indices=True)
    same = ~np.isin(common, masked(ways - start.ways).indices)
    sizes.counts[here[same]] = np.maximum(sizes.counts[here[same]], start.kept.counts[there[same]])
    return sizes


def _fitting_share(pieces: Pieces, sizes: Sizes, resources: Ints) -> Floats:
    """For each resource, the share of what its pieces need that it has room for in whole instances and units."""
    takes = pieces.takes[sizes.pieces][:, resources].tocsc()
    shares = np.zeros(len(resources))
    for index, room in enumerate(pieces.room[resources]):
        column = slice(*takes.indptr[index : index + 2])
        taken = rounded_up(np.outer(_SCALES, sizes.needs[takes.indices[column]])) @ takes.data[column].astype(
            np.float64
        )
        shares[index] = _SCALES[max(np.searchsorted(taken, room, side="right") - 1, 0)]
    return shares


def _with_fewer_sites(
    pieces: Pieces, ways: csr_array, held: csr_array, sizes: Sizes, optional: Mask
) -> csr_array | None:
    """Takes sites off the overdrawn resources: first those not served anyway, then newcomers, then the smallest."""
    weights, served, over = pieces.sized.weights, pieces.complete(ways), pieces.overdrawn(sizes)
    leaving, on_over = np.zeros_like(optional), ways @ pieces.takes[:, over].tocsc()
    stayed = abs(ways - held).sum(axis=1) == 0
    for column, share in zip(on_over.T.tocsr(), _fitting_share(pieces, sizes, over), strict=True):
        sites = column.tocoo().coords[-1]
        if leaving[sites].any():
            continue
        candidates = sites[optional[sites]]
        if not len(candidates):
            return None
        candidates = candidates[np.lexsort((weights[candidates], stayed[candidates], served[candidates]))]
        excess = weights[sites].sum() * (1 - share) * (1 - 1e-9)
        candidates = candidates[: np.searchsorted(np.cumsum(weights[candidates]), excess) + 1]
        leaving[candidates], spare = True, weights[candidates].sum() - excess
        for site in candidates[-2::-1].tolist():  # A large site that has to go may make room for those before it.
            if weights[site] <= spare:
                leaving[site], spare = False, spare - weights[site]
    return (masked(ways, ~leaving) + masked(held.minimum(ways), leaving, ~pieces.on(over))).tocsr()


def _checked(pieces: Pieces, ways: csr_array, sizes: Sizes, served: Mask, obstacles: Obstacles) -> SitesEmbedding:
    """Counts what it takes in whole numbers, as for any other embedding."""
    problem, functions = pieces.problem, len(pieces.hosts)
    instances: Instances = {}
    routes: Routes = {}
    own = zip(pieces.own_pieces.tolist(), pieces.sized.own[pieces.has_room].tolist(), strict=True)
    for piece, count in (*own, *zip(sizes.pieces.tolist(), sizes.counts.tolist(), strict=True)):
        element, place = divmod(piece, pieces.width)
        if element < functions:
            instances[element, place] = count
        else:
            routes[element - functions, tuple(dict.fromkeys(pieces.ends[place].tolist()))] = count
    used = usage(problem, instances, routes)
    assert -1 not in used and not overdrawn(problem.network, used, problem.room)
    return SitesEmbedding(
        instances, routes, priced(problem, instances, routes).cost, pieces, ways, sizes, served, obstacles
    )
