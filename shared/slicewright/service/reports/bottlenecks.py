"""The report of where the network runs out, and of what is booked without being used."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from slicewright.arrays import Mask
from slicewright.model.booking import SCALE, key_fields, node_key
from slicewright.model.clock import ALWAYS, DAY, FOREVER, moment
from slicewright.model.reports import Bottleneck, BottleneckReport, RefusedTotal, ResourceUse
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.capacity.utilisation import days_to_impact
from slicewright.service.billing import period
from slicewright.service.reports.history import booked, frame
from slicewright.service.spreadsheet import csv_text
from slicewright.service.view import View
from slicewright.slices.refusals import ALL, OUT_OF_SERVICE, UNATTRIBUTED, Hosts, Refusals, Refused, totals, unnoted
from slicewright.store.database import Database
from slicewright.store.layout import WAITING
from slicewright.store.refusals import RefusalStore
from slicewright.store.slices import SliceStore
from slicewright.usage.trials import site_key

_SLICES_AT_ONCE = 100
_MOST_HOSTS = 100  # With a wider choice, no one host is to blame.
_NEARLY_FULL, _MOST_UNREFUSED = 0.9, 20  # Places that refused nothing are listed from this share on, and so many.


def bottleneck_report(database: Database, view: View, start: object = None, end: object = None) -> BottleneckReport:
    """Over [start, end), by default a calendar month in UTC. How full each place is, is as of now."""
    now = database.now()
    first, last = period(start, end, now)
    snapshot, _ = view.current()
    fullness, stored = _Fullness(snapshot), RefusalStore(database).between(first, last)
    # What ends meanwhile is missed rather than counted twice, since the final ones were read first.
    sums = totals(each for each in (*stored, *_not_final(SliceStore(database))) if first <= each.first < last)
    places = dict.fromkeys(fullness.tightest(), Refused()) | at_hosts(sums, snapshot.network)
    rows = [
        Bottleneck(
            **place(key),
            **dict(_total(refused)),
            involved_income=round(refused.involved, 6),
            **fullness.of(key),
        )
        for key, refused in ranked(places)
    ]
    rows.sort(key=lambda row: (-row.refused_income, -row.refused, -row.refused_resizes, -(row.full_share or 0)))
    return BottleneckReport(
        **frame(database, first, last, now),
        resources=tuple(rows),
        total=_total(sums.get(ALL)),
        unattributed=_total(sums.get(UNATTRIBUTED)),
        out_of_service=_total(sums.get(OUT_OF_SERVICE)),
        estimated=any(each.first < first or each.last >= last for each in stored),
        use=tuple(_use(database, first, last, now)),
    )


def at_hosts(sums: Mapping[str, Refused], network: Network) -> dict[str, Refused]:
    """What was refused for lack of room on any of a few allowed hosts is put on those that the network has now."""
    found = defaultdict[str, Refused](Refused)
    for key, refused in sums.items():
        resource, _, hosts = key.partition("\n")
        keys = _hosts_with(network, resource, Hosts.model_validate_json(hosts)) if resource and hosts else [key]
        for each in keys:
            found[each] = found[each].plus(refused._replace(income=refused.income / len(keys)))
    return dict(found)


def _hosts_with(network: Network, resource: str, hosts: Hosts) -> list[str]:
    labelled = np.flatnonzero(network.labelled(hosts.node_labels) & network.has(resource))
    names = (network.node_ids[at] for at in labelled)
    keys = [node_key(name, resource) for name in names if not hosts.nodes or name in hosts.nodes]
    return keys if 0 < len(keys) <= _MOST_HOSTS else [resource]


def ranked(sums: Mapping[str, Refused]) -> list[tuple[str, Refused]]:
    """The places and resources among `sums`, worst first."""
    places = ((key, each) for key, each in sums.items() if key not in (ALL, UNATTRIBUTED, OUT_OF_SERVICE))
    return sorted(places, key=lambda each: (-each[1].income, each[0]))


def place(key: str) -> dict[str, Any]:
    return key_fields(key) if "\t" in key else {"resource": key}


def _total(refused: Refused | None) -> RefusedTotal:
    requests, income, _, resizes, waiting = refused or Refused()
    return RefusedTotal(refused=requests, refused_income=round(income, 6), waiting=waiting, refused_resizes=resizes)


def _not_final(slices: SliceStore) -> Iterator[Refusals]:
    """The requests that wait, and those that an earlier release rejected. These are the oldest of the rejected."""
    names = slices.ids_with_status(WAITING)
    for first in range(0, len(names), _SLICES_AT_ONCE):
        waiting = (record for record, _ in slices.many(names[first : first + _SLICES_AT_ONCE]) if record.waiting)
        yield from filter(None, map(Refusals.of_request, waiting))
    cursor = None
    while True:
        page, cursor = slices.page(None, "rejected", _SLICES_AT_ONCE, cursor)
        earlier = [record for record, _ in page if unnoted(record)]
        yield from filter(None, map(Refusals.of_request, earlier))
        if not (earlier and cursor):
            return


class _Fullness:
    def __init__(self, snapshot: Snapshot) -> None:
        self._network, self._now = snapshot.network, snapshot.now
        # A drained node has no room, but it is not full.
        room = Snapshot(self._network.in_service, snapshot.reserves, snapshot.ledger, self._now).room(ALWAYS, FOREVER)
        self._capacity, self._room = self._network.capacity / SCALE, room / SCALE
        self._reserve, self._booked = snapshot.reserves.reserve, snapshot.booked() / SCALE
        self._days = days_to_impact(snapshot)
        self._kinds = np.array([key.rpartition("\t")[2] for key in self._network.keys])

    def tightest(self) -> list[str]:
        """Those that growth will fill, the soonest first, and then those that bookings have nearly filled."""
        free = self._room / np.maximum(self._capacity, 1e-12)
        tight = self._network.limited & (self._booked > 0) & ((free <= 1 - _NEARLY_FULL) | np.isfinite(self._days))
        order = np.lexsort((free, self._days))
        return [self._network.keys[at] for at in order[tight[order]][:_MOST_UNREFUSED]]

    def of(self, key: str) -> dict[str, Any]:
        """For one place, or for all that have this resource."""
        network = self._network
        own: Mask = np.arange(len(self._kinds)) == network.index.get(key, -1) if "\t" in key else self._kinds == key
        if not (own := own & network.limited).any():
            return {}
        capacity, days = float(self._capacity[own].sum()), self._days[own]
        filled = "\t" in key and np.isfinite(days[0])
        return {
            "capacity": round(capacity, 9),
            "reserve": round(float(self._reserve[own].sum()), 9),
            "booked": round(float(self._booked[own].sum()), 9),
            "full_share": round(1 - float(self._room[own].sum()) / capacity, 6) if capacity else 1,
            "full_at": moment(self._now + round(days[0] * DAY)).replace(microsecond=0) if filled else None,
        }


def _use(database: Database, start: int, end: int, now: int) -> Iterator[ResourceUse]:
    """A slice's samples stand for all its hours in the period, and for its other demands on the same resource."""
    whole, sampled, used = (defaultdict[str, float](float) for _ in range(3))
    for each in booked(database, None, start, end, now, "kinds"):
        rows = each.use.likely
        shares = dict(zip(rows["site"].tolist(), (rows["misses"] / rows["samples"]).tolist(), strict=True))
        for (_, resource), hours in each.hours.items():
            if resource and hours > 0:
                whole[resource] += hours
                if (share := shares.get(site_key(resource))) is not None:
                    sampled[resource] += hours
                    used[resource] += hours * share
    for resource, hours in sorted(whole.items()):
        known = sampled[resource]
        yield ResourceUse(
            resource=resource,
            booked_hours=round(hours, 9),
            sampled_hours=round(known, 9),
            used_hours=round(used[resource], 9) if known else None,
            used_share=round(used[resource] / known, 6) if known else None,
        )


def bottlenecks_csv(report: BottleneckReport) -> str:
    """A row for each place."""
    columns = list(Bottleneck.model_fields)
    rows = ((report.start, report.end, *(getattr(row, name) for name in columns)) for row in report.resources)
    return csv_text([("from", "to", *columns), *rows])
