"""`slicewright.plan`, `simulate`, `generate` and `size`."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from slicewright.formats.arguments import Source, data_of, model_of, requests_of
from slicewright.formats.orders import RequestFile
from slicewright.model.base import Input, Output, measured
from slicewright.model.errors import FieldError, InputError
from slicewright.model.plan import AdmissionPolicy, BatchResult, Engine, Order, Sizing, Strategy
from slicewright.model.request import Request, Template
from slicewright.model.simulation import Market, Simulation
from slicewright.model.templates import BUILT_IN, Templates, parse_request, parse_templates
from slicewright.model.topology import Topology
from slicewright.offline.exports import Export, asked_of, finished_in, read_network, state_of, wall_clock

if TYPE_CHECKING:
    from slicewright.planning.options import Options

_REFERENCE_SECONDS = 60.0  # Enough for the plain MILP to prove a slice on a few dozen nodes.
_REFERENCE_JOINT_SECONDS = 300.0


class SliceSize(Output):
    """With `periods`, the probability is their least, and the rest the largest period's."""

    gamma: float = Field(description="The safety factor γ_s")
    copies: int
    success_probability: float = Field(description="What these copies achieve")
    periods: tuple["SliceSize", ...] | None = None


class _Choices(Input):
    strategy: Strategy = "sequential"
    order: Order = "arrival"
    sizing: Sizing = "exact"
    engine: Engine = "auto"
    time_limit: Annotated[float, Field(gt=0), measured("plain")] | None = None
    ignore_background: bool = False
    counter_offers: bool = False
    admission: AdmissionPolicy | None = None

    def options(self) -> "Options":
        from slicewright.planning.options import Options

        alone, joint = (
            (Options.time_limit, Options.joint_time_limit)
            if self.engine == "auto"
            else (_REFERENCE_SECONDS, _REFERENCE_JOINT_SECONDS)
        )
        limit = self.time_limit
        return Options(self.sizing, self.engine, limit or alone, limit or joint, self.ignore_background)


def plan(
    topology: Topology | Export | Source,
    requests: Request | Source | RequestFile | Iterable[Request | Mapping[str, Any]],
    strategy: Strategy = "sequential",
    *,
    order: Order = "arrival",
    sizing: Sizing = "exact",
    ignore_background: bool = False,
    engine: Engine = "auto",
    time_limit: float | None = None,
    counter_offers: bool = False,
    templates: Source | None = None,
    tenant: str | None = None,
    admission: AdmissionPolicy | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> BatchResult:
    """Decide one request or several on an empty network or an export, with the options of the `plan` command.

    The plans are in the order of the requests. `progress` is told the steps done and the steps in all.
    A rejection is a plan with a reason; bad input raises InputError.
    """
    chosen = choices(
        strategy=strategy,
        order=order,
        sizing=sizing,
        engine=engine,
        time_limit=time_limit,
        ignore_background=ignore_background,
        counter_offers=counter_offers,
        admission=admission,
    )
    network = read_network(topology)
    finished = finished_in(network)
    asked = asked_of(network, requests_of(requests, "requests"), templates_of(network, templates), tenant, finished)

    from slicewright.planning.admission.batch import decide_batch
    from slicewright.planning.capacity.snapshot import Snapshot
    from slicewright.planning.policies import with_policies
    from slicewright.planning.simulation.run import batches

    options, policy = chosen.options(), admission_of(network, admission)
    if isinstance(network, Export):
        state = state_of(network, options, policy)
        return batches(state, finished, asked, options, policy, strategy, order, chosen.counter_offers, progress)
    if admission == "priced":
        raise InputError(
            "admission: priced needs the requests that prices are learned from; use an export, or simulate"
        )
    snapshot, batch = Snapshot.empty(network, wall_clock()), [each.request for each in asked]
    options = with_policies(options, prefixes=() if any(request.prefixes for request in batch) else None)
    return decide_batch(snapshot, batch, options, strategy, order, chosen.counter_offers, progress)


def simulate(
    topology: Topology | Export | Source,
    requests: Request | Source | RequestFile | Iterable[Request | Mapping[str, Any]],
    admission: AdmissionPolicy | None = None,
    *,
    sizing: Sizing = "exact",
    ignore_background: bool = False,
    engine: Engine = "auto",
    time_limit: float | None = None,
    templates: Source | None = None,
    tenant: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Simulation:
    """Decide each request when it arrives, knowing only the earlier ones. The other arguments are those of `plan`."""
    chosen = choices(
        admission=admission, sizing=sizing, engine=engine, time_limit=time_limit, ignore_background=ignore_background
    )
    network = read_network(topology)
    asked = asked_of(network, requests_of(requests, "requests"), templates_of(network, templates), tenant)

    from slicewright.planning.simulation.run import simulation

    options, policy = chosen.options(), admission_of(network, admission)
    return simulation(state_of(network, options, policy), asked, options, policy, progress)


def generate(
    topology: Topology | Export | Source,
    requests: int,
    *,
    load: float = 1,
    hours: float = 6,
    daily_cycle: float = 0,
    seed: int = 0,
    sizing: Sizing = "exact",
    ignore_background: bool = False,
    templates: Source | None = None,
) -> list[Request]:
    """A market for `simulate`, drawn from `templates` or else the built-in ones, asking for `load` times the room."""
    chosen = choices(sizing=sizing, ignore_background=ignore_background)
    asked = {"requests": requests, "load": load, "hours": hours, "daily_cycle": daily_cycle, "seed": seed}
    market, network = model_of(Market, asked, ""), read_network(topology)
    known = BUILT_IN if templates is None else parse_templates(*data_of(templates, "templates"))
    if not (kinds := [parse_request({"id": name, "template": name}, known, "templates") for name in known]):
        raise InputError("templates: holds none to draw requests from")

    from slicewright.planning.simulation.generator import generated

    options = chosen.options()
    return generated(state_of(network, options, admission_of(network, None)), kinds, market, options)


def size(request: Template | Source, *, sizing: Sizing = "exact", templates: Source | None = None) -> SliceSize:
    """The copies of its chain that a request needs to keep its promise, on any network. It needs no id."""
    choices(sizing=sizing)
    data, source, _ = requests_of(request.document() if isinstance(request, Template) else request, "request")
    if isinstance(data, list):
        if len(data) != 1:
            raise InputError(f"{source}: holds {len(data):,} requests; size takes one at a time")
        data = data[0]
    parsed = parse_request(
        {"id": "unnamed"} | data if isinstance(data, dict) else data, templates_of(None, templates), source
    )

    from slicewright.planning.sizing.branching import SizingError
    from slicewright.planning.sizing.parts import size_part
    from slicewright.slices.slice import Part

    sizes = []
    for index, part in enumerate(parsed.parts()):
        try:
            sized = size_part(Part(part), sizing, None)
        except SizingError as error:
            raise InputError.at(source, [FieldError(error.field, str(error))]) from None
        if not sized.countable():
            field = f"periods[{index}].users" if parsed.periods else "users"
            raise InputError.at(source, [FieldError(field, "need more instances than can be booked")])
        gamma, _, achieved = (sized.resized(sized.copies) if sized.copies > sized.size.copies else sized).size
        sizes.append(SliceSize(gamma=gamma, copies=sized.copies, success_probability=achieved))
    if not parsed.periods:
        return sizes[0]
    whole = {"success_probability": min(each.success_probability for each in sizes), "periods": tuple(sizes)}
    return max(sizes, key=lambda each: each.copies).model_copy(update=whole)


def choices(**given: object) -> _Choices:
    return model_of(_Choices, given, "")


def templates_of(network: Topology | Export | None, templates: Source | None) -> Templates:
    stored = network.templates if isinstance(network, Export) else {}
    given = {} if templates is None else parse_templates(*data_of(templates, "templates"))
    return {**BUILT_IN, **stored, **given} if stored or given else BUILT_IN


def admission_of(network: Topology | Export, given: AdmissionPolicy | None) -> AdmissionPolicy:
    return given or (network.admission if isinstance(network, Export) else "first-come")
