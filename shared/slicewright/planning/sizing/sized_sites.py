"""Sizing for a request with `sites`: the instances or units that any set of its sites needs.

A site is short when any booking on its way is exceeded, so the risks of those bookings must add up to no more than
the promise allows. The site function, the shared functions and the links each get a fixed share of that risk, and
divide it evenly among their bookings on the way. So a site's own bookings do not depend on where other sites go.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special
from scipy.sparse import csr_array, eye_array

from slicewright.arrays import Floats, Ints, Mask
from slicewright.model.booking import units_up
from slicewright.model.plan import Allocation
from slicewright.model.request import Request
from slicewright.model.users import PmfUsers
from slicewright.planning.capacity.network import UNLIMITED, Network
from slicewright.planning.sizing.branching import MOST_INSTANCES, pattern_of
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.copies import Size, safety_factor
from slicewright.planning.sizing.demand import Aggregate, Demand, deviation
from slicewright.planning.sizing.site_users import LEFT_OUT, MASS, SiteUsers, fingerprints, joined, spread, understated
from slicewright.planning.sizing.sized_chain import SizedChain
from slicewright.slices.footprint import Footprint
from slicewright.slices.slice import Part

SITE, SHARED, LINK = range(3)
_RISK_SHARES = np.array([0.5, 0.2, 0.3])  # Radio gets the most, since it is what runs out first.
_STEPS = 16  # Needs are found to 1/_STEPS of an instance.
_ALL = slice(None)
_FAR = 10  # No demand lies this many standard deviations above its mean.
_ROUNDING = 1 + 1e-12  # A certain demand that equals its supply is met.


@dataclass(frozen=True, eq=False)
class SizedSites(SizedChain):
    """Its `copies` are the instances at all the sites. An element is a function, or after those a virtual link."""

    nodes: tuple[str, ...] = ()

    @classmethod
    def among(cls, request: Request, nodes: tuple[str, ...]) -> Self:
        sized = cls(request, pattern_of(request), Size(0, 0, request.success_probability), nodes=nodes)
        return sized._with_size()

    def _with_size(self) -> Self:
        counts, firsts = np.unique(np.ceil(self._everyone[0]), return_index=True)
        mass = np.add.reduceat(MASS, firsts)
        total = PmfUsers.model_construct(counts=tuple(counts.tolist()), probabilities=tuple(mass.tolist()))
        whole = Demand.of(self.request.model_copy(update={"users": self.request.users or total}))
        factor = safety_factor(Aggregate(whole), self.request.success_probability)
        sized = replace(self, size=Size(factor, sum(self.own.tolist()), 1 - float(self.own_failure.max())))
        vars(sized).update({name: value for name, value in vars(self).items() if name != "size"})  # What is cached.
        return sized

    @property
    def users(self) -> SiteUsers:
        sites = self.request.sites
        assert sites
        if sites.users:
            correlation = 1.0 if sites.correlation is None else sites.correlation
            return joined(tuple(sites.users[node] for node in self.nodes), correlation)
        shares = tuple(sites.shares[node] if sites.shares else 1.0 for node in self.nodes)
        return spread(self.request.populations()[0], shares)

    @cached_property
    def loads(self) -> list[Floats]:
        """For each element, a row for each of its demands: one user's mean and deviation, in instances or units."""
        sized = [
            [(load, each.instance.get(name, 1)) for name, load in each.per_user.items()]
            for each in self.request.functions
        ]
        rows = [[(load.mean / size, load.std / size) for load, size in each if size] for each in sized]
        for link in self.request.links:
            load = link.per_user
            rows.append([(load.mean / link.instance, load.std / link.instance)] if load else [])
        return [np.array([row for row in each if any(row)]).reshape(-1, 2) for each in rows]

    @property
    def own(self) -> Ints:
        """The instances of the site function at each site."""
        return self._own[0]

    @property
    def own_failure(self) -> Floats:
        return self._own[1]

    @cached_property
    def kinds(self) -> Ints:
        """For each element: SITE, SHARED or LINK, or −1 if users ask nothing of it."""
        kinds = np.array([SHARED] * len(self.request.functions) + [LINK] * len(self.request.links))
        kinds[self.request.site_function] = SITE
        return np.where([len(loads) > 0 for loads in self.loads], kinds, -1)

    @cached_property
    def risks(self) -> Floats:
        """For each kind: what a site may risk on all its bookings of that kind together."""
        shares = _RISK_SHARES * np.isin([SITE, SHARED, LINK], self.kinds)
        return np.asarray((1 - self.request.success_probability) * shares / (shares.sum() or 1))

    @cached_property
    def _own(self) -> tuple[Ints, Floats]:
        element, (users, alike) = self.request.site_function, self._each_site()
        counts = rounded_up(self.needs(element, users, np.full(len(users), self.risks[SITE])))
        return counts[alike], self.failure(element, users, counts)[alike]

    def least_own(self) -> Ints:
        """No plan keeps the promise with fewer instances at each site, even if it takes all the risk there."""
        element, (users, alike) = self.request.site_function, self._each_site()
        risks, demands = np.full(len(users), 1 - self.request.success_probability), range(len(self.loads[element]))
        needs = [self.needs(element, understated(users), risks, slice(each, each + 1)) for each in demands]
        return rounded_up(np.max([np.zeros(len(users)), *needs], axis=0))[alike]

    def _each_site(self) -> tuple[Floats, Ints]:
        """The distributions that single sites have, and which is whose."""
        users = self.users.at(eye_array(len(self.nodes), format="csr"))
        _, firsts, alike = np.unique(users @ fingerprints(len(MASS)), True, True)
        return users[firsts], alike

    @cached_property
    def _everyone(self) -> Floats:
        return self.users.at(csr_array(np.ones((1, len(self.nodes)))))

    @cached_property
    def pooled(self) -> Floats:
        """What each element would need if it served all the sites from one place, and took all the risk."""
        risk = np.array([1 - self.request.success_probability])
        return np.array([self.needs(element, self._everyone, risk)[0] for element in range(len(self.loads))])

    @cached_property
    def weights(self) -> Floats:
        """Each site's share of the mean users. One without any still needs a way, so no share is quite 0."""
        means = self.users.means
        means = means + 1e-6 * (means.mean() or 1)
        return np.asarray(means / means.sum())

    def served_share(self, served: Mask) -> float:
        means = self.users.means
        return round(float(np.average(served, weights=means if means.any() else None)), 9)

    def needs(self, element: int, users: Floats, risks: Floats, demands: slice = _ALL) -> Floats:
        """For each row of `users`, the supply that is exceeded with no more than its risk, in instances or units."""
        most, loads = users[:, -1:], self.loads[element][demands]
        ample = most * loads[:, 0] + _FAR * deviation(most, self.request.user_correlation) * loads[:, 1]
        high = np.ceil(ample.max(axis=1, initial=0).clip(max=2 * MOST_INSTANCES) * _STEPS)
        low = np.full(len(high), -1.0)
        while len(rows := np.flatnonzero(high - low > 1)):
            middle = (low[rows] + high[rows]) // 2
            enough = self.failure(element, users[rows], middle / _STEPS, demands) <= risks[rows]
            high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
        return np.asarray(high / _STEPS)

    def failure(self, element: int, users: Floats, supply: Floats | Ints, demands: slice = _ALL) -> Floats:
        """At least the chance that a demand exceeds `supply`. The demands' chances are added, whatever ties them."""
        chance, spreads = np.zeros(len(users)), deviation(users, self.request.user_correlation)
        for mean, std in self.loads[element][demands]:
            spare = supply[:, None] * _ROUNDING - users * mean
            exceeded = special.ndtr(-spare / (spreads * std + 1e-300)) * (users > 0) if std else spare < 0
            chance += exceeded @ MASS + LEFT_OUT
        return chance

    def least_loads(self) -> Floats:
        """For each element and site, an amount that every booking has for that site, however it is pooled.

        A booking that keeps the promise is at least the mean of its demand without the worst cases that are allowed.
        """
        allowed, rho, users = 1 - self.request.success_probability, self.request.user_correlation, self.users
        pairs = (1 - rho) * users.means + rho * (users.variances + users.means**2)
        least = np.zeros((len(self.loads), len(self.nodes)))
        for element, loads in enumerate(self.loads):
            if len(loads):
                mean, std = loads[loads[:, 0].argmax()]
                spreads = np.sqrt(pairs * std**2 + users.variances * mean**2)
                least[element] = users.means * mean - spreads * math.sqrt(allowed / (1 - allowed))
        return least.clip(min=0)

    def unplaced(self) -> Part:
        """With the shared elements pooled, which is about the least that they can take."""
        counts, functions = rounded_up(self.pooled).tolist(), len(self.request.functions)
        counts[self.request.site_function] = self.copies
        size = Allocation(gamma=self.size.safety_factor, copies=self.copies)
        return Part(self.request, size, needs=Footprint.unplaced(self.request, counts[:functions], counts[functions:]))

    def within(self, other: "SizedSites") -> bool:
        """Whether the same function runs at the sites, and none of them needs more of it than in `other`."""
        mine, theirs = (each.functions[each.site_function].name for each in (self.request, other.request))
        return mine == theirs and not self.grown_since(other).any()

    def grown_since(self, other: "SizedSites") -> Mask:
        """The sites that need more instances of the site function than in `other`."""
        had = dict(zip(other.nodes, other.own.tolist(), strict=True))
        return self.own > np.array([had.get(node, 0) for node in self.nodes])

    def countable(self) -> bool:
        sizes = [max(each.instance.values(), default=0) for each in self.request.functions]
        sizes += [link.instance for link in self.request.links]
        counts = np.maximum(self.pooled, 1) * 2
        counts[self.request.site_function] = self.copies
        return all(
            count <= MOST_INSTANCES and count * units_up(size) < UNLIMITED
            for count, size in zip(counts.tolist(), sizes, strict=True)
        )

    def chain(self, network: Network) -> Chain:
        """The sizes and the allowed hosts. Its counts are the least that could do, for checks that need no solve."""
        chain, at = SizedChain(self.request, self.pattern, Size(0, 1, 0)).chain(network), self.request.site_function
        sites = np.zeros(len(network.node_ids), dtype=np.bool_)
        sites[[network.node_index[node] for node in self.nodes if node in network.node_index]] = True
        counts = rounded_up(np.floor(self.least_loads().sum(axis=1))).tolist()
        counts[at] = self.copies
        functions = (
            replace(each, count=counts[index], most=each.most * (sites if index == at else 1) * MOST_INSTANCES)
            for index, each in enumerate(chain.functions)
        )
        return replace(chain, functions=tuple(functions))


def rounded_up(needs: Floats) -> Ints:
    """Whatever carries a site has at least one instance or unit."""
    return np.ceil(needs).clip(min=1).astype(np.int64)
