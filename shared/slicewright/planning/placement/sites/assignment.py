"""Chooses a way for each site that needs one, with loads taken as linear.

Sites that rank the homes alike form a group, and the program in `location` chooses among ways for whole groups. Where
a resource is full, its dual price goes back into the routing, which offers ways around it.
"""

import math
from contextlib import suppress
from itertools import count

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from slicewright.arrays import Floats, Ints, Mask
from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.sites.bound import host_worth
from slicewright.planning.placement.sites.location import NOISE, Columns, Location, Solution
from slicewright.planning.placement.sites.pieces import Pieces, masked
from slicewright.planning.placement.sites.routing import Prices, Routing
from slicewright.planning.sizing.site_users import fingerprints
from slicewright.planning.sizing.sized_sites import LINK, rounded_up

DELAY_WEIGHTS = (0, 2, 1e6)  # The weights of delay against cost that are tried, if there is a limit on delay.
_MANY_HOSTS = 200  # Beyond it, only the cheapest and the fastest paths are tried.
_MOST_GROUPS = 120
_NEAREST, _PROMISING = 4, 7  # Each group is offered its cheapest homes, and those that look best for the whole slice.
_PRICINGS = 8
_GRAIN = 1000  # A site is divided in thousandths.


class Assignment:
    """`held` has what each site has booked now, and costs it nothing. A site in `staying` may keep that as its way."""

    def __init__(
        self, pieces: Pieces, prices: Prices, moving: Mask, held: csr_array, staying: Mask, optional: Mask
    ) -> None:
        self._pieces, self._prices, self._held = pieces, prices, held
        self._takes = (diags_array(np.repeat(prices.loads, pieces.width)) @ pieces.takes).tocsr()
        self._piece_costs = self._takes @ prices.unit * _tail_margins(pieces, prices)
        self._delay_weights = delay_weights(pieces)
        self.routings = [Routing(pieces, prices, delay_weight) for delay_weight in self._delay_weights]
        costs = np.hstack([routing.costs for routing in self.routings])
        best = costs.min(axis=1, initial=math.inf)
        self.placed = moving & (staying | (best < np.where(optional, prices.closed, math.inf)))
        self._sites = np.flatnonzero(self.placed)
        self._base = self.load(masked(held, ~self.placed)).sum(axis=0)
        hosts_now = np.where(staying, 1 + self._hosts(held) @ fingerprints(len(prices.opening)), 0)
        self._members = self._grouped(costs[self._sites], hosts_now[self._sites])
        nothing = (csr_array((0, width)) for width in (pieces.width, len(prices.opening)))
        self._columns = Columns(np.zeros(0, dtype=np.int64), np.zeros(0), *nothing)
        self._ways: list[tuple[csr_array, int]] = []  # For each column: its members' ways are the rows from this on.
        self._seen, self._opened = set[tuple[int, float]](), np.zeros(0)
        if len(kept := np.flatnonzero([staying[members[0]] for members in self._members])):
            self._add(kept, held[np.concatenate([self._members[group] for group in kept])])
        for routing in self.routings if self._members else ():
            self._offer(routing, None)
        if len(remains := masked(held, self.placed & ~staying).indices):
            self._offer(Routing(pieces, prices, booked=remains), None)

    def load(self, ways: csr_array, sites: Ints | None = None) -> csr_array:
        """By row and resource, in ledger units."""
        weights = self._pieces.sized.weights
        return (diags_array(weights if sites is None else weights[sites]) @ ways @ self._takes).tocsr()

    def solve(self, limits: Floats, deadline: Deadline) -> tuple[csr_array, Ints]:
        """All sites' ways, within `limits` on the linear loads if possible. Also the resources where it is not."""
        if not self._members:
            return self._held, np.flatnonzero(self._base > limits)
        limits = np.where(self._pieces.network.limited, limits - self._base, math.inf)
        for pricing in count():
            location = Location(self._columns, limits, self._prices)
            solution, known = location.relaxed(), len(self._ways)
            if pricing < _PRICINGS and solution.duals.any() and deadline.left:
                prices = self._prices._replace(unit=self._prices.unit + solution.duals)
                for delay_weight in self._delay_weights:
                    self._offer(Routing(self._pieces, prices, delay_weight), solution.group_prices)
            if len(self._ways) == known:
                break
        if not (solution.decided or len(solution.overflowing)):
            solution = self._with_hosts_decided(location, deadline) or solution
        return self._rounded(solution.shares, limits), solution.overflowing

    def _with_hosts_decided(self, location: Location, deadline: Deadline) -> Solution | None:
        """The hosts that an earlier round chose are kept while they have the room. None if time runs out."""
        if len(self._opened) and not len((again := location.on(self._opened)).overflowing):
            return again
        with suppress(OutOfTime):
            solution = location.decided(deadline)
            self._opened = solution.opened
            return solution
        return None

    def _grouped(self, costs: Floats, hosts_now: Floats) -> list[Ints]:
        """Sites with the same homes in reach, whose costs differ from their cheapest by about the same."""
        if not len(costs):
            return []
        usable, weights = costs < self._prices.closed, fingerprints(costs.shape[1])
        kinds = ((usable * 1.0 + np.isfinite(costs)) @ weights + hosts_now * math.pi).round(9)
        finite = np.where(usable, costs, 0)
        regrets = np.where(usable, finite - finite.min(axis=1, where=usable, initial=self._prices.closed)[:, None], 0)
        step, most = max(float(regrets.max(initial=0)), 1e-12) / 4**5, max(_MOST_GROUPS, len(np.unique(kinds)))
        while len(np.unique(marks := (np.round(regrets / step) @ weights).round(6) + 1j * kinds)) > most:
            step *= 4
        groups = np.unique(marks, return_inverse=True)[1]
        return np.split(self._sites[np.argsort(groups, kind="stable")], np.cumsum(np.bincount(groups))[:-1])

    def _offer(self, routing: Routing, group_prices: Floats | None) -> None:
        """Adds columns: at first the likely ones, and later those that are cheaper than what their group pays."""
        weights = self._pieces.sized.weights
        costs = np.array([weights[members] @ routing.costs[members] for members in self._members])
        offered = costs.argsort(axis=1, kind="stable").argsort(axis=1) < _NEAREST
        if group_prices is not None:
            offered &= costs < group_prices[:, None] * (1 - NOISE)
        elif routing.order and costs.size:
            opening = (self._prices.opening[routing.homes] * self._pieces.takers)[:, routing.order].max(axis=1)
            self._offer_own_best(routing, opening)
            offered[:, self._promising(routing, costs, opening)] = True
        groups, homes = np.nonzero(offered & np.isfinite(costs))
        if len(groups):
            members = [self._members[group] for group in groups]
            self._add(groups, routing.ways(np.concatenate(members), np.repeat(homes, list(map(len, members)))))

    def _promising(self, routing: Routing, costs: Floats, opening: Floats) -> Ints:
        """The homes that look best for all groups together: if size did not matter, and for the load that they hold."""
        loads = self._prices.loads
        if len(opening) <= 2 * _PROMISING:
            return np.arange(len(opening))
        held = np.min(
            [self._pieces.fitting(each)[routing.homes[:, each]] / loads[each] for each in routing.order], axis=0
        )
        whole_cost = np.where(np.isfinite(costs), costs, 0).sum(axis=0) + opening / held.clip(1e-9, 1)
        return np.concatenate([np.argsort(each)[:_PROMISING] for each in (host_worth(costs, opening)[1], whole_cost)])

    def _offer_own_best(self, routing: Routing, opening: Floats) -> None:
        """For each group, a column that sends every member to the home that it would choose if it were alone."""
        sites = np.concatenate(self._members)
        alone = self._pieces.sized.weights[sites, None] * routing.costs[sites] + opening
        if np.isfinite(alone).any(axis=1).all():
            self._add(np.arange(len(self._members)), routing.ways(sites, alone.argmin(axis=1)))

    def _add(self, groups: Ints, ways: csr_array) -> None:
        """Columns for `groups`, unless they are there already. `ways` has a row for each member of each."""
        pieces, members = self._pieces, [self._members[group] for group in groups]
        sites, starts = np.concatenate(members), np.cumsum([0, *map(len, members)])
        together = csr_array((np.ones(len(sites)), np.arange(len(sites)), starts))
        new = (ways - self._held[sites]).maximum(0)
        slight = self._prices.closed * 1e-9  # So that a site stays where it is, even if moving is free.
        costs = new @ (self._piece_costs + slight) * pieces.sized.weights[sites]
        costs = together @ (costs + (ways @ pieces.closed > 0) * self._prices.closed)
        marks = zip(groups.tolist(), (together @ (ways @ fingerprints(pieces.count))).round(6).tolist(), strict=True)
        unseen = {mark: index for index, mark in enumerate(marks) if mark not in self._seen}
        self._seen.update(unseen)
        fresh = np.array(list(unseen.values()), dtype=np.int64)
        self._ways += [(ways, starts[index]) for index in fresh]
        self._columns = Columns(
            np.append(self._columns.groups, groups[fresh]),
            np.append(self._columns.costs, costs[fresh]),
            vstack([self._columns.loads, together[fresh] @ self.load(ways, sites)], format="csr"),
            vstack([self._columns.hosts, together[fresh] @ self._hosts(ways) > 0], format="csr"),
        )

    def _hosts(self, ways: csr_array) -> csr_array:
        """By row and node: how many of the shared functions have instances there."""
        nodes = len(self._prices.opening)
        hosts = (
            self._pieces.of(ways, function)[:, :nodes] for function in np.flatnonzero(self._pieces.takers).tolist()
        )
        return sum(hosts, csr_array((ways.shape[0], nodes)))

    def _rounded(self, shares: Floats, limits: Floats) -> csr_array:
        """A group that is split sends whole sites each way. A site is divided only if it fits no way as a whole."""
        weights, chosen = self._pieces.sized.weights, np.flatnonzero(shares > NOISE)
        spare = limits - shares @ self._columns.loads
        blocks, owners, fractions = [], [], []
        for group, members in enumerate(self._members):
            columns = chosen[self._columns.groups[chosen] == group]
            ways = [matrix[start : start + len(members)] for matrix, start in (self._ways[each] for each in columns)]
            taken = np.ones((len(columns), len(members)))
            if len(columns) > 1:
                loads, quotas = [self.load(each, members) for each in ways], shares[columns] * weights[members].sum()
                spare += shares[columns] @ self._columns.loads[columns]
                for member in np.argsort(-weights[members], kind="stable"):
                    options = vstack([each[[member]] for each in loads], format="csr")
                    taken[:, member] = _divided(options, quotas, spare)
                    spare -= taken[:, member] @ options
                    quotas -= taken[:, member] * weights[members[member]]
            blocks += ways
            owners += [members] * len(columns)
            fractions.append(taken.ravel())
        sites, amounts = np.concatenate(owners), np.concatenate(fractions)
        mix = csr_array((amounts, (sites, np.arange(len(sites)))), shape=(len(weights), len(sites)))
        ways = (mix @ vstack(blocks, format="csr") + masked(self._held, ~self.placed)).tocsr()
        ways.data = ways.data.round(6)
        return masked(ways)


def delay_weights(pieces: Pieces) -> tuple[float, ...]:
    if all(link.max_delay_ms is None for link in pieces.problem.chain.links):
        return DELAY_WEIGHTS[:1]
    most = max(hosts.sum() for function, hosts in enumerate(pieces.hosts) if function != pieces.site_function)
    return DELAY_WEIGHTS[::2] if most > _MANY_HOSTS else DELAY_WEIGHTS


def _tail_margins(pieces: Pieces, prices: Prices) -> Floats:
    """For each piece, a factor on its cost. The only link of a site pools nothing, so it needs more for each user."""
    sized, network, margins = pieces.sized, pieces.network, np.ones((len(prices.loads), pieces.width))
    leaves = np.bincount(network.arc_source, minlength=len(network.node_ids)) == 1
    leaves &= np.isin(np.arange(len(leaves)), pieces.site_nodes)
    tails = network.arc_resource[leaves[network.arc_source] | leaves[network.arc_target]]
    typical = np.argsort(sized.weights)[len(sized.nodes) // 2]
    users = sized.users.at(csr_array(([1.0], ([0], [typical])), shape=(1, len(sized.nodes))))
    for element in range(len(pieces.hosts), len(margins)):
        alone = rounded_up(sized.needs(element, users, sized.risks[[LINK]]))[0]
        margins[element, tails] = min(alone / (prices.loads[element] * sized.weights[typical]), len(sized.nodes))
    return margins.ravel()


def _divided(options: csr_array, quotas: Floats, spare: Floats) -> Floats:
    """The fraction of one site for each of the ways that have these loads."""
    fractions = np.zeros(len(quotas))
    for option in np.argsort(-quotas, kind="stable"):
        row = slice(*options.indptr[option : option + 2])
        if (options.data[row] <= spare[options.indices[row]] * (1 + NOISE)).all():
            fractions[option] = 1
            return fractions
    wanted = quotas.clip(min=1e-300)
    edges = np.round(np.cumsum(wanted) / wanted.sum() * _GRAIN)
    return np.asarray(np.diff(edges, prepend=0) / _GRAIN)
