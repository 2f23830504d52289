"""The experiments, each as a list of trials that yield one row of a table."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from slicewright.model.base import nearest
from slicewright.model.errors import InputError
from slicewright.model.plan import Strategy
from slicewright.model.request import Request
from slicewright.model.templates import parse_request
from slicewright.model.topology import Topology
from slicewright.planning.batch import decide_batch
from slicewright.planning.demand.aggregate import Aggregate, Demand
from slicewright.planning.options import Options
from slicewright.planning.snapshot import Snapshot
from slicewright_producer.importers.fat_tree import fat_tree

Row = dict[str, str | float]

_TYPES = ("hd-video", "sd-video", "surveillance")
_MIXES = ((1, 1, 0), (2, 1, 1), (2, 2, 2), (3, 2, 3))  # Table III
_PROMISES = (0.9, 0.95, 0.99, 0.999, 0.9999, 0.99999)
_IMPACT_LIMITS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4)
_VARIANTS: dict[str, tuple[Strategy, bool]] = {
    "SP": ("sequential", True),
    "SP-B": ("sequential", False),
    "JP": ("joint", True),
    "JP-B": ("joint", False),
}
# One slice barely touches the published capacities. At this share of them it needs about as many nodes as in Table II.
_SMALL = 0.085


class Trial(NamedTuple):
    setting: Row
    run: Callable[[], Row]


class Experiment(NamedTuple):
    name: str
    title: str
    trials: list[Trial]
    measures: tuple[str, ...]


def chosen(names: Collection[str], time_limit: float) -> list[Experiment]:
    """The experiments with these names; all of them when there is none."""
    options = Options(sizing="gamma", time_limit=time_limit, joint_time_limit=time_limit)
    usage, impact = ("node_usage", "link_usage"), ("max_impact_probability", "impacted_nodes", "impacted_links")
    experiments = [
        Experiment("table-2", "Table II: one HD slice", [*_one_slice(options)], (*usage, "cost", "earnings", *impact)),
        Experiment(
            "figure-4", "Figure 4: success against the safety factor", [*_safety_factors()], ("success_probability",)
        ),
        Experiment(
            "figure-6",
            "Figure 6: one HD slice under SP-B, by impact limit",
            [*_impact_limits(options)],
            ("cost", "earnings", *usage, "max_impact_probability"),
        ),
        Experiment(
            "figure-7", "Figure 7: ten HD slices, by promise", [*_promises(options)], ("acceptance_rate", "earnings")
        ),
        Experiment(
            "figure-8",
            "Figure 8: mixed slices under the four variants",
            [*_mixes(options)],
            ("accepted", *usage, "cost", "earnings", "earnings_upper_bound", *impact, "solve_seconds"),
        ),
        Experiment(
            "sizing", "Exact against gamma sizing: thirty mixed slices", [*_sizings(options)], ("accepted", "earnings")
        ),
    ]
    known = [experiment.name for experiment in experiments]
    for name in names:
        if name not in known:
            raise InputError(f"--only: unknown experiment {name!r}; {nearest(name, known)}")
    return [experiment for experiment in experiments if not names or experiment.name in names]


def _one_slice(options: Options) -> Iterator[Trial]:
    for nodes, network in _networks().items():
        for variant in ("SP-B", "SP"):
            yield Trial({"nodes": nodes, "variant": variant}, _batch(network, _slices(1), variant, options))


def _safety_factors() -> Iterator[Trial]:
    def success(aggregate: Aggregate, factor: float) -> Row:
        return {"success_probability": max(1 - aggregate.failure(aggregate.box(factor)), 0)}

    for correlation in (0, 0.5, 0.85):
        aggregate = Aggregate(Demand.of(_slices(1, resource_correlation=correlation)[0]))
        for step in range(21):
            setting: Row = {"resource_correlation": correlation, "gamma": step / 4}
            yield Trial(setting, partial(success, aggregate, step / 4))


def _impact_limits(options: Options) -> Iterator[Trial]:
    for nodes, network in _networks().items():
        for limit in _IMPACT_LIMITS:
            limited = network.model_copy(update={"max_impact_probability": limit})
            yield Trial({"nodes": nodes, "impact_limit": limit}, _batch(limited, _slices(1), "SP-B", options))


def _promises(options: Options) -> Iterator[Trial]:
    for variant in ("SP-B", "SP"):
        for promise in _PROMISES:
            requests = _slices(10, success_probability=promise)
            yield Trial({"variant": variant, "promise": promise}, _batch(fat_tree(), requests, variant, options))


def _mixes(options: Options) -> Iterator[Trial]:
    for mix in _MIXES:
        for variant in _VARIANTS:
            yield Trial({"slices": sum(mix), "variant": variant}, _batch(fat_tree(), _slices(*mix), variant, options))


def _sizings(options: Options) -> Iterator[Trial]:
    for promise in _PROMISES:
        requests = _slices(10, 10, 10, success_probability=promise)
        in_rotation = [request for first in range(10) for request in requests[first::10]]
        for each in (options, replace(options, sizing="exact")):
            yield Trial({"promise": promise, "sizing": each.sizing}, _batch(fat_tree(), in_rotation, "SP-B", each))


def _networks() -> dict[str, Topology]:
    published = fat_tree()
    nodes = tuple(
        node.model_copy(
            update={"capacity": {name: round(amount * _SMALL, 6) for name, amount in node.capacity.items()}}
        )
        for node in published.nodes
    )
    return {"published": published, "small": published.model_copy(update={"nodes": nodes})}


def _slices(*counts: int, **changes: Any) -> list[Request]:
    """So many slices of each of the paper's types."""
    return [
        parse_request({"id": f"{template}-{number}", "template": template, **changes})
        for template, count in zip(_TYPES, counts, strict=False)
        for number in range(count)
    ]


def _batch(network: Topology, requests: list[Request], variant: str, options: Options) -> Callable[[], Row]:
    strategy, ignore_background = _VARIANTS[variant]

    def run() -> Row:
        snapshot = Snapshot.empty(network, now=0)
        result = decide_batch(snapshot, requests, replace(options, ignore_background=ignore_background), strategy)
        return result.summary.document() if result.summary else {}

    return run
