"""The operator's policies as Redis has them, what a commit teaches the prices, and the prices to show."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.demand import Observation
from slicewright.model.tariffs import Tariff
from slicewright.model.tenants import Tenant
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.policies import with_policies
from slicewright.planning.policies.price import Pricing
from slicewright.planning.policies.quota import TenantLimits
from slicewright.planning.pricing.history import DemandHistory
from slicewright.planning.pricing.prices import Prices
from slicewright.slices.slice import Slice
from slicewright.store.database import Database
from slicewright.store.demand import read_demand
from slicewright.store.slices import Stored
from slicewright.store.tenants import Mark, TenantStore, live_prefixes
from slicewright.store.transaction import Transaction


class Terms:
    """Reads each tenant's terms when they are first needed, and knows by which marks a commit checks them."""

    def __init__(self, database: Database, options: Options, waiting: Callable[[str], int]) -> None:
        self._database, self._options, self._waiting = database, options, waiting
        self._accounts: dict[str, tuple[TenantLimits, Mark]] = {}
        self._prefixes: tuple[list[tuple[str, str]], Mark] | None = None
        self._built: dict[tuple[str | None, bool], Options] = {}

    def options(self, tenant: str | None, tariff: Tariff | None, *, traffic: bool) -> Options:
        """`tariff` counts unless the tenant has its own. With `traffic`, the prefixes in use are read too."""
        if (tenant, traffic) not in self._built:
            if traffic and not self._prefixes:
                self._prefixes = live_prefixes(self._database)
            prefixes = self._prefixes[0] if traffic and self._prefixes else None
            account = self.account(tenant) if tenant else None
            self._built[tenant, traffic] = with_policies(self._options, account, prefixes, history(self._database))
        built = self._built[tenant, traffic]
        return replace(built, tariff=tariff) if tariff and not built.tariff else built

    def options_for(self, slice_: Slice) -> Options:
        return self.options(slice_.tenant, slice_.tariff, traffic=bool(slice_.request.prefixes))

    def account(self, tenant: str) -> TenantLimits:
        if tenant not in self._accounts:
            limits, mark, holdings = TenantStore(self._database).account(tenant)
            self._accounts[tenant] = TenantLimits(tenant, limits or Tenant(), holdings, self._waiting(tenant)), mark
        return self._accounts[tenant][0]

    def marks(self, transaction: Transaction) -> tuple[Mark, ...]:
        """Of what was read about the slices that `transaction` books."""
        booked = [new.slice for old, new in transaction.writes if new and new.slice.live and new.slice is not _of(old)]
        marks = {self._accounts[each.tenant][1] for each in booked if each.tenant in self._accounts}
        if self._prefixes and any(each.request.prefixes for each in booked):
            marks.add(self._prefixes[1])
        return tuple(marks)


def _of(stored: Stored | None) -> Slice | None:
    return stored.record.slice if stored else None


def history(database: Database) -> DemandHistory | None:
    """None unless admission is priced."""
    return DemandHistory(read_demand(database)) if database.settings.admission == "priced" else None


def observations(database: Database, snapshot: Snapshot, transaction: Transaction) -> list[Observation]:
    """Of the requests that `transaction` answers for the first time, or accepts after a wait."""
    decided = [
        new.slice
        for old, new in transaction.writes
        if old and new and not new.undecided and (old.record.undecided or (old.record.waiting and new.slice.placed))
    ]
    if not (decided and (before := history(database))):
        return []
    policy = Pricing(before, Options(sizing=database.settings.sizing))
    for each in decided:
        policy = replace(policy, tenant=each.tenant).after(snapshot, each)
        snapshot = snapshot.plus(each.booking)
    ids = {each.id for each in decided}
    return [each for each in policy.history.observations if each.id in ids and each not in before.observations]


def resource_prices(database: Database, snapshot: Snapshot) -> Floats | None:
    """None unless admission is priced."""
    if not (seen := history(database)):
        return None
    prices = Prices.of(seen, snapshot, Options(sizing=database.settings.sizing))
    return prices.of_resources() if prices else np.zeros(len(snapshot.network.keys))
