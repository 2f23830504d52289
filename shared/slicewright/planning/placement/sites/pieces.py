"""The pieces that sites' ways are made of, and what must be booked on them.

A piece is one shared function on one node, or one virtual link on one hop or loopback. A matrix of ways has a row for
each site and a column for each piece, and holds the fraction of the site's traffic that the piece carries.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from slicewright.arrays import Floats, Ints, Mask
from slicewright.model.booking import SCALE
from slicewright.planning.capacity.network import UNLIMITED
from slicewright.planning.placement.delays import arrivals
from slicewright.planning.placement.problem import DELAY_SLACK, Problem
from slicewright.planning.placement.shortfalls import capable
from slicewright.planning.sizing.branching import MOST_INSTANCES
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.site_users import fingerprints
from slicewright.planning.sizing.sized_sites import SizedSites, rounded_up

_TOLERANCE = 1e-5  # On sums of fractions.


class Sizes(NamedTuple):
    """What a matrix of ways needs."""

    pieces: Ints  # Those that carry anything.
    needs: Floats  # In instances or units, before rounding up.
    counts: Ints
    failures: Floats  # For each site: at least the chance that a piece on its way is exceeded.


class Pieces:
    """Piece `element * width + place`, where the place is a node for a function and a resource for a virtual link."""

    def __init__(self, problem: Problem, sized: SizedSites) -> None:
        self.problem, self.sized, self.network = problem, sized, problem.network
        network, functions, links = self.network, problem.chain.functions, problem.chain.links
        self.width, self.site_function = len(network.keys), sized.request.site_function
        self.count = (len(functions) + len(links)) * self.width
        self.hosts = [capable(network, function) & (function.most > 0) for function in functions]
        self.site_nodes = np.array([network.node_index.get(node, -1) for node in sized.nodes])
        self.ends = np.zeros((self.width, 2), dtype=np.int64)  # Of each hop and loopback.
        self.ends[network.arc_resource] = np.column_stack([network.arc_source, network.arc_target])
        self.ends[network.loopback] = np.arange(len(network.node_ids))[:, None]
        self.delays = np.zeros(self.width)
        self.delays[network.arc_resource] = network.arc_delay
        pieces, resources, amounts = map(np.concatenate, zip(*self._amounts(), strict=True))
        # By piece and resource: the ledger units that one instance or unit takes.
        self.takes = coo_array((amounts, (pieces, resources)), shape=(self.count, self.width)).tocsr()
        self.has_room = sites_with_room(problem, sized)
        self.own_pieces = self.site_function * self.width + self.site_nodes[self.has_room]
        self.room = problem.room - self.used(self.own_pieces, sized.own[self.has_room])  # For the shared elements.
        self.closed = np.diff(self.takes.indptr) == 0  # Not allowed, or without room for even one.
        self.takers = np.array([bool(function.size) for function in functions])  # The others are endpoints.
        for endpoint in np.flatnonzero(~self.takers):
            self.closed[endpoint * self.width + np.flatnonzero(self.hosts[endpoint])] = False
        self.closed[pieces[amounts > self.room[resources]]] = True
        self.price = self.takes @ network.price / SCALE

    def _amounts(self) -> Iterator[tuple[Ints, Ints, Ints]]:
        network, chain = self.network, self.problem.chain
        for element, function in enumerate(chain.functions):
            nodes = np.flatnonzero(self.hosts[element])
            for name, size in function.size.items() if len(nodes) else ():
                yield element * self.width + nodes, network.node_resources[name][nodes], np.full(len(nodes), size)
        hops = np.concatenate([network.arc_resource, network.loopback])
        for element, link in enumerate(chain.links, len(chain.functions)):
            yield element * self.width + hops, hops, np.full(len(hops), link.size)
        yield hops[:0], hops[:0], hops[:0]

    def fitting(self, function: int) -> Ints:
        """The most instances of a shared function that each node has room for."""
        functions = list(self.problem.chain.functions)
        functions[function] = replace(functions[function], count=MOST_INSTANCES)
        return replace(self.problem, room=self.room, chain=Chain(tuple(functions), ())).fitting(function)

    def used(self, pieces: Ints, counts: Ints) -> Ints:
        """Ledger units of each resource, or just over UNLIMITED where the sum could overflow."""
        takes = self.takes[pieces].T
        return np.where(takes @ counts.astype(np.float64) > UNLIMITED, UNLIMITED + 1, takes @ counts)

    def overdrawn(self, sizes: Sizes) -> Ints:
        return np.flatnonzero((self.used(sizes.pieces, sizes.counts) > self.room) & self.network.limited)

    def on(self, resources: Ints) -> Mask:
        """The pieces that take any of these resources."""
        return np.asarray(self.takes @ np.isin(np.arange(self.width), resources).astype(np.float64) > 0)

    def sizes(self, ways: csr_array) -> Sizes:
        """Pieces of one element that carry the same sites are exceeded together, so they are worked out once."""
        sized, used = self.sized, np.unique(ways.indices)
        needs, failures = np.zeros(len(used)), np.zeros(len(sized.nodes))
        if not len(used):
            return Sizes(used, needs, rounded_up(needs), failures)
        elements, carried = used // self.width, ways[:, used].T.tocsr()
        _, firsts, alike = np.unique(carried @ fingerprints(len(sized.nodes)), True, True)
        users, members = sized.users.at(carried[firsts]), carried[firsts] > 0
        marks, kinds = users @ fingerprints(users.shape[1]), sized.kinds[elements]
        for element in np.unique(elements[kinds >= 0]).tolist():
            bookings = (carried > 0).T @ (kinds == (kind := sized.kinds[element])).astype(np.float64)  # For each site.
            sets, set_of = np.unique(alike[elements == element], return_inverse=True)
            risks = sized.risks[kind] / np.maximum.reduceat(bookings[members.indices], members.indptr[:-1])[sets]
            _, rows, row_of = np.unique(marks[sets] + 1j * risks, True, True)
            need = sized.needs(element, users[sets[rows]], risks[rows])
            needs[elements == element] = need[row_of][set_of]
            failures += members[sets].T @ sized.failure(element, users[sets[rows]], rounded_up(need))[row_of]
        return Sizes(used, needs, rounded_up(needs), failures)

    def complete(self, ways: csr_array) -> Mask:
        """The sites whose way leads through the whole chain, on allowed hosts and within the limits on delay."""
        chain, nodes, sites = self.problem.chain, len(self.network.node_ids), np.arange(len(self.site_nodes))
        homes = [self.of(ways, element)[:, :nodes] for element in range(len(chain.functions))]
        homes[self.site_function] = csr_array(
            (self.has_room * 1.0, (sites, self.site_nodes % nodes)), (len(sites), nodes)
        )
        whole_way = np.ones(len(sites), dtype=np.bool_)
        for hosts, home in zip(self.hosts, homes, strict=True):
            whole_way &= abs(home @ hosts - 1) < _TOLERANCE
        leaves, enters = (
            csr_array((np.ones(self.width), (np.arange(self.width), end)), (self.width, nodes)) for end in self.ends.T
        )
        for element, link in enumerate(chain.links, len(chain.functions)):
            hops, start = self.of(ways, element), homes[link.source]
            whole_way &= abs(hops @ (leaves - enters) - start + homes[link.target]).sum(axis=1) < _TOLERANCE
            whole_way &= (start - hops @ leaves).maximum(0).sum(axis=1) < _TOLERANCE
        for run, limit in chain.delay_limits():
            whole_way &= self._longest_delays(ways, run, homes) <= limit + DELAY_SLACK
        return whole_way

    def of(self, ways: csr_array, element: int) -> csr_array:
        """The columns of one element."""
        return ways[:, element * self.width : (element + 1) * self.width]

    def _longest_delays(self, ways: csr_array, run: Sequence[int], homes: list[csr_array]) -> Floats:
        """For each site, the longest that its traffic may take along a run of virtual links."""
        hops = [self.of(ways, len(self.hosts) + link) for link in run]
        delays: Floats = np.sum([each @ self.delays for each in hops], axis=0)
        for site in {site for each in hops for site in each.tocoo().row[each.data < 1].tolist()}:  # The divided ones.
            times = defaultdict[int, float](float)
            for link, each in zip(run, hops, strict=True):
                hosts = homes[self.problem.chain.links[link].source][[site]].indices.tolist()
                paths = [tuple(dict.fromkeys(ends)) for ends in self.ends[each[[site]].indices].tolist()]
                starts = {host: times[host] for host in hosts}
                times = defaultdict(float, arrivals(self.network, paths, starts, joined=True))
            delays[site] = max(times.values(), default=0)
        return delays


def sites_with_room(problem: Problem, sized: SizedSites) -> Mask:
    """The sites whose node can run the site function at the size that they need."""
    nodes = np.array([problem.network.node_index.get(node, -1) for node in sized.nodes])
    return np.asarray((nodes >= 0) & (problem.fitting(sized.request.site_function)[nodes] >= sized.own))


def masked(ways: csr_array, sites: Mask | None = None, pieces: Mask | None = None) -> csr_array:
    """Only these rows and these columns."""
    ways = ways.copy() if sites is None else (diags_array(sites * 1.0) @ ways).tocsr()
    if pieces is not None:
        ways.data *= pieces[ways.indices]
    ways.eliminate_zeros()
    return ways
