"""The experiments, each as a list of trials that yield one row of a table."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from statistics import fmean
from typing import Any, NamedTuple

from slicewright.formats.networks.fat_tree import fat_tree
from slicewright.model.base import nearest
from slicewright.model.errors import InputError
from slicewright.model.plan import Strategy
from slicewright.model.request import Request
from slicewright.model.templates import parse_request
from slicewright.model.topology import Topology
from slicewright.planning.admission.batch import decide_batch
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.sizing.demand import Aggregate, Demand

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
# Shares of the node capacities. The paper's slices barely touch the published ones, so every experiment also runs on
# smaller nodes. Several sizes are averaged, because on any one the results hinge on where an instance stops fitting.
_CAPACITIES = {"published": (1.0,), "smaller": (0.5, 0.4, 0.3, 0.2, 0.1)}
_SIZING_RUNS = 10  # On a full network, how ties between equal costs are broken shifts the count by a slice or two.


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
    for share, variant in product((1, *_CAPACITIES["smaller"]), ("SP-B", "SP")):
        yield Trial({"capacity": share, "variant": variant}, partial(_mean, [share], _slices(1), variant, options))


def _safety_factors() -> Iterator[Trial]:
    def success(aggregate: Aggregate, factor: float) -> Row:
        return {"success_probability": max(1 - aggregate.failure(aggregate.box(factor)), 0)}

    for correlation in (0, 0.5, 0.85):
        aggregate = Aggregate(Demand.of(_slices(1, resource_correlation=correlation)[0]))
        for step in range(21):
            setting: Row = {"resource_correlation": correlation, "gamma": step / 4}
            yield Trial(setting, partial(success, aggregate, step / 4))


def _impact_limits(options: Options) -> Iterator[Trial]:
    for (nodes, shares), limit in product(_CAPACITIES.items(), _IMPACT_LIMITS):
        yield Trial({"nodes": nodes, "impact_limit": limit}, partial(_mean, shares, _slices(1), "SP-B", options, limit))


def _promises(options: Options) -> Iterator[Trial]:
    for (nodes, shares), promise, variant in product(_CAPACITIES.items(), _PROMISES, ("SP", "SP-B")):
        run = partial(_mean, shares, _slices(10, success_probability=promise), variant, options)
        yield Trial({"nodes": nodes, "promise": promise, "variant": variant}, run)


def _mixes(options: Options) -> Iterator[Trial]:
    for (nodes, shares), mix, variant in product(_CAPACITIES.items(), _MIXES, _VARIANTS):
        run = partial(_mean, shares, _slices(*mix), variant, options)
        yield Trial({"nodes": nodes, "slices": sum(mix), "variant": variant}, run)


def _sizings(options: Options) -> Iterator[Trial]:
    for (nodes, shares), promise in product(_CAPACITIES.items(), _PROMISES):
        requests = _slices(10, 10, 10, success_probability=promise)
        in_rotation = [request for first in range(10) for request in requests[first::10]]
        for each in (options, replace(options, sizing="exact")):
            run = partial(_mean, shares * (_SIZING_RUNS // len(shares)), in_rotation, "SP-B", each)
            yield Trial({"nodes": nodes, "promise": promise, "sizing": each.sizing}, run)


def _slices(*counts: int, **changes: Any) -> list[Request]:
    """So many slices of each of the paper's types."""
    return [
        parse_request({"id": f"{template}-{number}", "template": template, **changes})
        for template, count in zip(_TYPES, counts, strict=False)
        for number in range(count)
    ]


def _mean(
    shares: Sequence[float], requests: list[Request], variant: str, options: Options, impact_limit: float = 0.1
) -> Row:
    """The mean summary over networks with these shares of the node capacities. The impact probability is the worst."""
    strategy, ignore_background = _VARIANTS[variant]
    options, summaries = replace(options, ignore_background=ignore_background), []
    for seed, share in enumerate(shares):
        snapshot = Snapshot.empty(_network(share, impact_limit), now=0)
        result = decide_batch(snapshot, requests, replace(options, seed=seed), strategy)
        assert result.summary
        summaries.append(result.summary.document())
    row: Row = {name: round(fmean(summary[name] for summary in summaries), 9) for name in summaries[0]}
    return row | {"max_impact_probability": max(summary["max_impact_probability"] for summary in summaries)}


def _network(share: float, impact_limit: float) -> Topology:
    document = fat_tree().document()
    for node in document["nodes"]:
        node["capacity"] = {name: round(amount * share, 6) for name, amount in node["capacity"].items()}
    return Topology.model_validate(document | {"max_impact_probability": impact_limit})
