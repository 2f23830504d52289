"""`slicewright.failures` and `upgrades`."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import count
from typing import Annotated, Any

from pydantic import Field

from slicewright.formats.arguments import Source, data_of, model_of, requests_of
from slicewright.formats.orders import RequestFile
from slicewright.formats.upgrades import check_options, parse_options
from slicewright.model.base import Input, Money, Unambiguous
from slicewright.model.clock import moment, ticks
from slicewright.model.errors import InputError
from slicewright.model.plan import AdmissionPolicy, Engine, Sizing
from slicewright.model.request import Request
from slicewright.model.studies import Failures, Upgrade, UpgradeOption, Upgrades
from slicewright.model.topology import Topology
from slicewright.offline.exports import Export, asked_of, exported, read_network, state_of
from slicewright.offline.planning import admission_of, choices, templates_of
from slicewright.offline.processes import Processes
from slicewright.slices.slice import Slice


class _Limits(Input):
    processes: int = Field(default=1, ge=1, le=256)
    budget: Annotated[Money, Unambiguous] = 0


def failures(
    export: Export | str | os.PathLike[str],
    *,
    sizing: Sizing = "exact",
    engine: Engine = "auto",
    time_limit: float | None = None,
    processes: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Failures:
    """What the loss of each node, link and risk group would cost after the workers' repair, worst first.

    With more than one of `processes`, a script must call this under `if __name__ == "__main__"`.
    """
    chosen = choices(sizing=sizing, engine=engine, time_limit=time_limit)
    limits = model_of(_Limits, {"processes": processes}, "")
    network = exported(read_network(export), os.fsdecode(export) if isinstance(export, str | os.PathLike) else "export")

    from slicewright.planning.simulation.replay import Replay
    from slicewright.planning.studies.failures import FailureStudy, worst_first

    options = chosen.options()
    state = Replay(state_of(network, options, network.admission), options, network.admission).state()
    study = FailureStudy(state, options)
    losses = study.losses()
    with Processes(study, limits.processes, _counting(progress, len(losses))) as pool:
        return Failures(time=network.time, failures=worst_first(pool.map(losses)))


def upgrades(
    export: Export | Topology | Source,
    requests: Request | Source | RequestFile | Iterable[Request | Mapping[str, Any]] | None = None,
    *,
    options: Source | Iterable[UpgradeOption | Mapping[str, Any]],
    budget: float | str,
    admission: AdmissionPolicy | None = None,
    tenant: str | None = None,
    sizing: Sizing = "exact",
    engine: Engine = "auto",
    time_limit: float | None = None,
    templates: Source | None = None,
    processes: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Upgrades:
    """The `options` within `budget` that earn most in a replay of `requests`, or else of those that were refused.

    Slices without a place count with the refused. With `requests`, a topology will do for the export.
    `processes` is as in `failures`.
    """
    chosen = choices(admission=admission, sizing=sizing, engine=engine, time_limit=time_limit)
    limits = model_of(_Limits, {"processes": processes, "budget": budget}, "")
    data, source = data_of(options, "options")
    offered, network = parse_options(data, source), read_network(export)
    lives = network._content.lives if isinstance(network, Export) else ()
    if requests is not None:
        asked = asked_of(network, requests_of(requests, "requests"), templates_of(network, templates), tenant)
    elif isinstance(network, Topology):
        raise InputError("requests: are required with a topology; only an export has those that were refused")
    elif tenant is not None:
        raise InputError("tenant: says whose the requests are, so it needs a file of them")
    else:
        unserved = (life.slice for life in lives if life.slice.status in ("rejected", "pending"))
        asked = [replace(Slice.asked(each.request, each.tenant), tariff=each.tariff) for each in unserved]
    needing = [*asked, *(life.slice for life in lives if life.slice.live)]
    needed = {name for each in needing for function in each.request.functions for name in function.instance}
    check_options(offered, network if isinstance(network, Topology) else network.topology, needed, source)

    from slicewright.planning.simulation.replay import arrivals
    from slicewright.planning.studies.choice import NOTHING, Search
    from slicewright.planning.studies.upgrades import UpgradeStudy, demands, without_place

    planning, policy = chosen.options(), admission_of(network, admission)
    state = state_of(network, planning, policy)
    counted = frozenset(each.id for each in asked) - {each.id for each in state.live}
    pending = {each.id for each in state.pending}
    asked = [each for each in asked if each.id in counted and each.id not in pending]
    if requests is None:
        came = {life.slice.id: life.since for life in lives}
        times = [came[each.id] for each in asked]
    elif isinstance(network, Topology):
        times = arrivals([each.request for each in asked], state)
        state = replace(state, now=min([state.now, *times]))
    else:
        stated = (each.request.submitted or each.request.parts()[0].start for each in asked)
        times = [ticks(time) if time else state.now for time in stated]
    owed = without_place(state, planning, policy) if requests is None else []
    study = UpgradeStudy(demands(state, lives, asked, times), counted, offered, planning, policy, owed)
    prices = [each.price for each in offered] if counted or owed else []
    search = Search(prices, limits.budget, lambda cases: pool.map(cases))
    with Processes(study, limits.processes, _counting(progress, search.expected)) as pool:
        best = search.best()
    before, after = search.trials[NOTHING], search.trials[best]
    return Upgrades(
        time=moment(state.now),
        upgrades=tuple(Upgrade(name=offered[at].name, price=offered[at].price) for at in sorted(best)),
        price=search.price(best),
        gain=round(after.earnings - before.earnings, 6),
        requests=len(counted) + len(owed),
        gained=tuple(sorted(after.accepted - before.accepted)),
        lost=tuple(sorted(before.accepted - after.accepted)),
        replays=len(search.trials),
        exhaustive=search.exhaustive,
    )


def _counting(progress: Callable[[int, int], None] | None, total: int) -> Callable[[], None]:
    steps = count(1)

    def step() -> None:
        if progress:
            progress(done := next(steps), max(done, total))

    return step
