"""Prometheus metrics. All come from Redis, so every process reports the same figures and a restart loses none."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

import numpy as np
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from slicewright.model.booking import key_fields
from slicewright.model.clock import SECOND
from slicewright.model.plan import ReasonCode, Status
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.capacity.utilisation import utilisation
from slicewright.service.metrics import histograms
from slicewright.service.metrics.reports import report_metrics
from slicewright.service.policies import resource_prices
from slicewright.service.resources import ResourceTable
from slicewright.service.view import View
from slicewright.service.webhooks import WebhookService
from slicewright.store import off_plan, presence
from slicewright.store.catalog import Catalog
from slicewright.store.database import Database, ReadOnlyError
from slicewright.store.inbox import InboxStore
from slicewright.store.jobs import JobQueue
from slicewright.store.layout import AT_RISK, DEGRADED_LATER, MONEY_SCALE, UNPROTECTED, WAITING
from slicewright.store.ledger import read_counters
from slicewright.store.slices import SliceStore
from slicewright.store.telemetry import TelemetryStore

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_DECISIONS = [("accepted", ""), ("failed", "internal_error"), *(("rejected", code) for code in get_args(ReasonCode))]
_PER_RESOURCE = {
    "capacity": ("resource_capacity", "Capacity"),
    "background_mean": ("background_mean", "Mean background load, μ_B"),
    "background_std": ("background_std", "Standard deviation of the background load, σ_B"),
    "reserve": ("resource_reserve", "Kept for background traffic"),
    "booked": ("resource_booked", "The most that is booked at any time from now on"),
    "free": ("resource_room", "Room for a booking without an end"),
    "impact_probability": ("impact_probability", "Probability that background load exceeds what slices leave"),
    "price": ("resource_price", "With priced admission: what a unit is worth for an hour"),
}


def exposition(database: Database, view: View) -> bytes:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Collector(database, view))
    with database.unconfirmed():
        return generate_latest(registry)


class _Collector(Collector):
    def __init__(self, database: Database, view: View) -> None:
        self._database, self._view = database, view

    def collect(self) -> Iterator[Metric]:
        database, counters = self._database, read_counters(self._database)
        yield from _decisions(counters)
        yield from _money(counters)
        yield from _backlog(database)
        used = counters.get("usage samples", 0)
        yield CounterMetricFamily("slicewright_usage_samples", "Samples of slices' own use that were accepted", used)
        yield from _webhooks(database)
        snapshot = self._view.current()[0] if Catalog(database).topology_version() else None
        yield from report_metrics(database, snapshot.network if snapshot else None)
        if snapshot:
            prices = resource_prices(database, snapshot)
            table = ResourceTable.of(snapshot, database.settings.telemetry_stale_seconds, prices)
            yield from _network(snapshot, table)
            yield from _resources(table)


def _decisions(counters: Mapping[str, int]) -> Iterator[Metric]:
    decided = {pair: counters.get("\t".join(("decisions", *pair)), 0) for pair in _DECISIONS}
    yield _labelled(CounterMetricFamily, "decisions", "Requests decided", ("outcome", "reason"), decided)
    ratio = decided["accepted", ""] / max(1, sum(decided.values()))
    yield _gauge("acceptance_ratio", "Accepted requests as a share of all that were decided", ratio)
    events = {(name.partition("\t")[2],): count for name, count in counters.items() if name.startswith("events\t")}
    yield _labelled(CounterMetricFamily, "events", "Events published", ("type",), events)
    conflicts = {(how,): counters.get(f"conflicts\t{how}", 0) for how in ("rechecked", "solved_again")}
    yield _labelled(
        CounterMetricFamily, "conflicts", "Commits refused because the room had changed", ("outcome",), conflicts
    )
    for name, text, histogram in (
        ("decision_latency_seconds", "From a request being stored to its decision", histograms.LATENCY),
        ("solve_seconds", "Time spent planning a request", histograms.SOLVE),
        ("safety_factor", "The safety factor γ_s of decided requests", histograms.GAMMA),
    ):
        buckets, total = histogram.read(counters)
        yield HistogramMetricFamily(f"slicewright_{name}", text, buckets=buckets, sum_value=total)


def _money(counters: Mapping[str, int]) -> Iterator[Metric]:
    for scope, family, text in (
        ("booked", GaugeMetricFamily, "of the slices now accepted"),
        ("admitted", CounterMetricFamily, "of every slice admitted, as at its admission"),
    ):
        income, cost = (counters.get(f"{scope}\t{name}", 0) for name in ("income", "cost"))
        for name, amount in (("income", income), ("cost", cost), ("earnings", income - cost)):
            prefix = "" if scope == "booked" else "admitted_"
            yield family(f"slicewright_{prefix}{name}", f"{name.capitalize()} {text}", amount / MONEY_SCALE)


def _backlog(database: Database) -> Iterator[Metric]:
    slices, backlog, telemetry = SliceStore(database), JobQueue(database).backlog(), TelemetryStore(database)
    counts = {(status,): slices.count(status) for status in get_args(Status)}
    yield _labelled(GaugeMetricFamily, "slices", "Slices that are stored", ("status",), counts)
    owed = counts["degraded",] + slices.count(DEGRADED_LATER)
    yield _gauge("slices_owed", "Admitted slices that lack a place, a site or a spare, now or later", owed)
    yield _gauge("slices_waiting", "Requests that wait for room", slices.count(WAITING))
    yield _gauge("slices_unprotected", "Admitted slices that have lost their spare", slices.count(UNPROTECTED))
    yield _gauge("slices_at_risk", "Live slices whose demand exceeds their supply too often", slices.count(AT_RISK))
    yield _gauge("slices_off_plan", "Slices whose packets leave their plan", len(off_plan.nodes_by_slice(database)))
    yield _gauge("unreadable_records", "Slices and jobs that were set aside as damaged", slices.unreadable())
    yield _gauge("queue_depth", "Jobs that wait or are being worked on", backlog.depth)
    age = max(0, database.now() - backlog.oldest) / SECOND if backlog.oldest else 0
    yield _gauge("queue_age_seconds", "Age of the oldest unfinished job", age)
    inbox = InboxStore(database).depth()
    yield _gauge("inbox_depth", "Entries that wait in the inbox", inbox.entries)
    age = max(0, database.now() - inbox.oldest) / SECOND if inbox.oldest else 0
    yield _gauge("inbox_age_seconds", "Age of the oldest entry in the inbox", age)
    yield _gauge("workers", "Workers that are alive", presence.workers(database))
    refusal = presence.write_refusal(database)
    read_only = isinstance(refusal, ReadOnlyError)
    yield _gauge("store_full", "1 while Redis is out of memory and takes no new work", bool(refusal) and not read_only)
    yield _gauge("store_read_only", "1 while Redis refuses every write", read_only)
    samples = {(outcome,): count for outcome, count in telemetry.counters().items()}
    yield _labelled(CounterMetricFamily, "telemetry_samples", "Telemetry samples received", ("outcome",), samples)
    yield _gauge("telemetry_backlog", "Telemetry that is stored but not yet in the reserves", telemetry.backlog())


def _webhooks(database: Database) -> Iterator[Metric]:
    states = WebhookService(database).all().webhooks
    for name, field, text in (
        ("lag_events", "lag", "Events after a webhook's cursor"),
        ("lag_seconds", "lag_seconds", "How long the oldest event after a webhook's cursor has waited"),
        ("failures", "failures", "Failed attempts since a webhook's last delivery"),
    ):
        values = {(state.name,): getattr(state, field) for state in states}
        yield _labelled(GaugeMetricFamily, f"webhook_{name}", text, ("webhook",), values)
    attempts = {(state.name, how): getattr(state, how) for state in states for how in ("delivered", "failed")}
    yield _labelled(CounterMetricFamily, "webhook_attempts", "Attempts to deliver", ("webhook", "outcome"), attempts)


def _network(snapshot: Snapshot, table: ResourceTable) -> Iterator[Metric]:
    state = utilisation(snapshot)
    yield _gauge("node_usage", "Share of nodes that host an instance", state.node_usage)
    yield _gauge("link_usage", "Share of link directions that carry a route", state.link_usage)
    yield _gauge(
        "max_impact_probability", "Highest impact probability of a booked resource", state.max_impact_probability
    )
    yield _gauge("impact_probability_limit", "The operator's limit", snapshot.network.topology.max_impact_probability)
    yield _gauge("impacted_nodes", "Nodes whose bookings reach into a reserve", state.impacted_nodes)
    yield _gauge("impacted_links", "Link directions whose bookings reach into a reserve", state.impacted_links)
    yield _gauge("measured_resources", "Resources whose reserve comes from telemetry", table.columns["measured"].sum())
    yield _gauge("stale_resources", "Resources whose telemetry has gone silent", table.columns["stale"].sum())
    at_risk = np.isfinite(table.days_to_impact) & (table.columns["impacted"] == 0)
    yield _gauge("at_risk_resources", "Resources whose steady growth will reach their bookings", at_risk.sum())
    if (ages := snapshot.now / SECOND - table.last_seen[np.isfinite(table.last_seen)]).size:
        yield _gauge("telemetry_age_seconds", "Age of the newest sample", max(0, ages.min()))
        yield _gauge("telemetry_max_age_seconds", "How long the quietest feed has been silent", max(0, ages.max()))


def _resources(table: ResourceTable) -> Iterator[Metric]:
    labels = list(map(key_fields, table.keys))
    for column, (name, text) in _PER_RESOURCE.items():
        if column not in table.columns:
            continue
        family = GaugeMetricFamily(f"slicewright_{name}", text)
        for resource, value in zip(labels, table.columns[column].tolist(), strict=True):
            family.add_sample(family.name, resource, value)
        yield family
    stale = GaugeMetricFamily("slicewright_resource_stale", "1 while a resource's telemetry is silent")
    for position in np.flatnonzero(np.isfinite(table.last_seen)):
        stale.add_sample(stale.name, labels[position], float(table.columns["stale"][position]))
    yield stale


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"slicewright_{name}", text, float(value))


def _labelled(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    text: str,
    labels: Sequence[str],
    values: Mapping[Any, int],
) -> Metric:
    family = kind(f"slicewright_{name}", text, labels=labels)
    for label_values, value in sorted(values.items()):
        family.add_metric(label_values, value)
    return family
