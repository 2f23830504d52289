"""Priced admission in the service: the policy as Redis has it, what a commit teaches, and the prices to show."""

from dataclasses import replace

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.demand import Observation
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.pricing.history import DemandHistory
from slicewright.planning.pricing.policy import Pricing
from slicewright.planning.pricing.prices import Prices
from slicewright.service.view import View
from slicewright.slices.record import SliceRecord
from slicewright.store.database import Database
from slicewright.store.demand import read_demand
from slicewright.store.transaction import Transaction


def pricing(
    database: Database, view: View, options: Options, tenant: str | None, resized: SliceRecord | None = None
) -> Pricing:
    return Pricing(
        DemandHistory(read_demand(database)), view.current()[0], replace(options, policies=()), tenant, resized
    )


def observations(database: Database, view: View, options: Options, transaction: Transaction) -> list[Observation]:
    """Of the requests that `transaction` answers for the first time, or accepts after a wait."""
    decided = [
        new
        for old, new in transaction.writes
        if old and new and not new.undecided and (old.record.undecided or (old.record.waiting and new.slice.placed))
    ]
    if not decided:
        return []
    policy = pricing(database, view, options, None)
    before = policy.history.observations
    for record in decided:
        policy = replace(policy, tenant=record.slice.tenant).after(record.slice)
    ids = {record.id for record in decided}
    return [each for each in policy.history.observations if each.id in ids and each not in before]


def resource_prices(database: Database, snapshot: Snapshot) -> Floats | None:
    """None unless admission is priced."""
    if database.settings.admission != "priced":
        return None
    prices = Prices.of(DemandHistory(read_demand(database)), snapshot, Options(sizing=database.settings.sizing))
    return prices.of_resources() if prices else np.zeros(len(snapshot.network.keys))
