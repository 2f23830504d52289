"""The two reports as metrics, over the last whole days in UTC and today."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client.core import GaugeMetricFamily, Metric

from slicewright.model.clock import DAY, FOREVER
from slicewright.model.errors import UnavailableError
from slicewright.planning.capacity.network import Network
from slicewright.service.reports.bottlenecks import at_hosts, place, ranked
from slicewright.service.reports.sla import slice_rows
from slicewright.slices.refusals import totals
from slicewright.store import promises
from slicewright.store.database import Database
from slicewright.store.refusals import RefusalStore

_DAYS, _RANKED = 30, 20
_PATIENCE_SECONDS = 1.0  # A scrape waits so long for a new count of the promises, and otherwise gets the last.
_PAUSE = 100  # Times the CPU time of a count, before the next.
_VERDICTS = {True: "kept", False: "broken", None: "unknown"}


def report_metrics(database: Database, network: Network | None) -> Iterator[Metric]:
    now = database.now()
    start = max(now - now % DAY - _DAYS * DAY, 0)
    worst = ranked(at_hosts(totals(RefusalStore(database).between(start, FOREVER)), network)) if network else []
    for name, field, text in (("refused", "requests", "Requests"), ("refused_income", "income", "Income")):
        family = GaugeMetricFamily(f"slicewright_bottleneck_{name}", f"{text} refused for lack of it in {_DAYS} days")
        for key, refused in worst[:_RANKED]:
            family.add_sample(family.name, place(key), getattr(refused, field))
        yield family
    with suppress(UnavailableError):  # Redis refuses writes, so the last count stands.
        if promises.take_turn(database):
            (counting := threading.Thread(target=_count, args=(database, start, now), daemon=True)).start()
            counting.join(_PATIENCE_SECONDS)
    if not (text := promises.last_count(database)):
        return
    count = json.loads(text)
    family = GaugeMetricFamily("slicewright_promises", f"Slices of {_DAYS} days, by their promise", labels=["outcome"])
    for verdict in _VERDICTS.values():
        family.add_metric([verdict], count[verdict])
    yield family
    yield GaugeMetricFamily("slicewright_sla_booked_hours", "The hours that those slices ran", count["booked"])
    yield GaugeMetricFamily("slicewright_sla_outage_hours", "Of those, the hours without a place", count["outage"])


def _count(database: Database, start: int, now: int) -> None:
    began, count = time.thread_time(), dict.fromkeys((*_VERDICTS.values(), "booked", "outage"), 0.0)
    with suppress(UnavailableError), database.unconfirmed():
        for row in slice_rows(database, None, start, FOREVER, now):
            count[_VERDICTS[row.kept]] += 1
            count["booked"] += row.booked_hours
            count["outage"] += row.outage_hours
        promises.store_count(database, json.dumps(count), _PAUSE * (time.thread_time() - began))
