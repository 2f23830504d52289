"""What a tenant asks for."""

import hashlib
import json
import math
import re
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from slicewright.model import limits
from slicewright.model.base import (
    Amounts,
    Correlation,
    Delay,
    Description,
    Id,
    Input,
    Labels,
    Loads,
    Money,
    Name,
    Probability,
    RateLoad,
    Share,
    Unambiguous,
    Whole,
    measured,
    nearest,
    refuse,
)
from slicewright.model.booking_times import BookingTime
from slicewright.model.correlation import correlation_fault
from slicewright.model.places import Area
from slicewright.model.sites import Sites
from slicewright.model.traffic import Prefixes, Traffic, check_apart, widest
from slicewright.model.users import Users, headline, mean_count, scaled

_Row = Annotated[tuple[Correlation, ...], Field(fail_fast=True)]
ResourceCorrelation = Annotated[
    Annotated[Correlation, Tag("<number>")] | Annotated[tuple[_Row, ...], Tag("<matrix>")],
    Discriminator(lambda value: "<matrix>" if isinstance(value, list | tuple) else "<number>"),
]
# Fields that have no bearing on where a slice fits or what it costs.
NOTES = frozenset({"id", "priority", "hold_seconds", "wait_until", "submitted", "description", "labels", "traffic"})
Survives = Literal["node", "link"]
_NOT_WITH_SITES = {
    "area": "use sites.area",
    "coverage": "use sites.shares",
    "survives": "leave it out: when a shared host or link fails, its sites are moved",
    "branching": "leave it out, and give each virtual link its own per_user load",
}


def image_reference(value: object) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.:/@+-]{0,511}", value.strip())):
        raise ValueError(f"expected a container image such as example.org/upf:1.2, got {value!r:.60}")
    return value.strip()


class Function(Input):
    name: Name
    instance: Amounts = Field(default={}, description="What one instance takes. Without it, this is an endpoint")
    per_user: Loads = {}
    node_labels: Labels = Field(default={}, description="Only nodes with all these labels may host it")
    nodes: tuple[Name, ...] | None = Field(
        default=None, min_length=1, max_length=limits.NODES, description="Only these nodes may host it"
    )
    image: Annotated[str, BeforeValidator(image_reference)] | None = Field(default=None, description="For manifests")
    prefixes: Prefixes | None = Field(default=None, description="The addresses behind it")

    @property
    def is_radio(self) -> bool:
        return bool(self.instance.get("wireless"))

    @property
    def is_loose_end(self) -> bool:
        """Internal. Whether it is an endpoint that does not say where it is."""
        return not (self.instance or self.nodes or self.node_labels)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.instance and not any(self.instance.values()):
            refuse("instance", "must take a positive amount of some resource; leave it out for an endpoint")
        for resource, load in self.per_user.items():
            if (load.mean or load.std) and not self.instance.get(resource):
                refuse(f"per_user.{resource}", f"users need {resource!r}, but the instance supplies none")
        return self


class VirtualLink(Input):
    source: Name
    target: Name
    instance: Annotated[float, Field(gt=0, le=limits.AMOUNT), measured("rate")] = Field(
        description="The bandwidth of one unit"
    )
    per_user: RateLoad | None = None
    max_delay_ms: Delay | None = None


class Coverage(Input):
    """At least ⌈share·copies⌉ instances of `function` run in each area, named by the node label `label`."""

    function: Name
    label: Name
    shares: dict[Name, Annotated[float, Field(gt=0, le=1), measured("fraction")]] = Field(min_length=1, max_length=1000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (total := math.fsum(self.shares.values())) > 1 + 1e-6:
            refuse("shares", f"must add up to at most 1, not {total:.6g}")
        return self


class Period(Input):
    start: BookingTime
    end: BookingTime
    users: Users


class Template(Input):
    """A request without its id."""

    income: Annotated[Money, Unambiguous]
    success_probability: Probability
    users: Users | None = Field(default=None, description="Required unless periods or sites have their own")
    functions: tuple[Function, ...] = Field(min_length=1, max_length=limits.FUNCTIONS)
    links: tuple[VirtualLink, ...] = Field(default=(), max_length=limits.VIRTUAL_LINKS)
    resource_correlation: ResourceCorrelation = 0.0
    user_correlation: Share = 1.0
    branching: Literal["replicate", "split"] = "replicate"
    coverage: Coverage | None = None
    area: Area | None = Field(default=None, description="Functions that use wireless run on nodes inside it")
    sites: Sites | None = Field(default=None, description="Where the users are; the promise holds at each site")
    survives: Survives | None = Field(default=None, description="The promise holds after the loss of any one")
    allow_single_points: bool | None = Field(
        default=None, description="With `survives`: leave out the losses that no plan could survive"
    )
    max_delay_ms: Delay | None = Field(default=None, description="For the whole way through the chain, each direction")
    start: BookingTime | None = Field(default=None, description="Now, when left out")
    end: BookingTime | None = Field(default=None, description="Until released, when left out")
    periods: tuple[Period, ...] | None = Field(default=None, min_length=1, max_length=limits.PERIODS)
    priority: Annotated[int, Field(ge=-limits.PRIORITY, le=limits.PRIORITY), Whole] = 0
    hold_seconds: Annotated[float, Field(gt=0, le=limits.HOLD_SECONDS), measured("plain")] | None = Field(
        default=None, description="Let the booking go unless it is confirmed within this time"
    )
    wait_until: BookingTime | None = Field(default=None, description="If it does not fit, wait for room until then")
    submitted: BookingTime | None = Field(default=None, description="When it arrives in a simulation; else its start")
    description: Description | None = None
    labels: Labels | None = Field(default=None, max_length=limits.LABELS, description="The tenant's own notes")
    traffic: Traffic | None = Field(default=None, description="The packets that agents put into its class")

    @model_validator(mode="after")
    def _check_graph(self) -> Self:
        names = [function.name for function in self.functions]
        for index, name in enumerate(names):
            if name in names[:index]:
                refuse(f"functions[{index}].name", f"the name {name!r} is used twice")
        pairs = [(link.source, link.target) for link in self.links]
        for index, pair in enumerate(pairs):
            for field, name in zip(("source", "target"), pair, strict=True):
                if name not in names:
                    refuse(f"links[{index}].{field}", f"unknown function {name!r}; {nearest(name, names)}")
            if pair[0] == pair[1]:
                refuse(f"links[{index}]", f"joins {pair[0]!r} to itself")
            if pair in pairs[:index]:
                refuse(f"links[{index}]", f"duplicates links[{pairs.index(pair)}]")
        if self.coverage and (name := self.coverage.function) not in names:
            refuse("coverage.function", f"unknown function {name!r}; {nearest(name, names)}")
        if self.area and not any(function.is_radio for function in self.functions):
            refuse("area", "confines the functions that use wireless, and there is none; use a function's nodes")
        return self

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        if self.success_probability > 1 - 1e-12:
            refuse("success_probability", "can have at most twelve nines")
        size = sum(len(f.per_user) for f in self.functions) + sum(link.per_user is not None for link in self.links)
        if not 1 <= size <= limits.DEMANDS:
            refuse("functions", f"a request needs 1 to {limits.DEMANDS} per_user entries, not {size}")
        if fault := correlation_fault(self.resource_correlation, size):
            refuse("resource_correlation", fault)
        return self

    @model_validator(mode="after")
    def _check_sites(self) -> Self:
        if not (sites := self.sites):
            return self
        for field, instead in _NOT_WITH_SITES.items():
            if getattr(self, field) != type(self).model_fields[field].default:
                refuse("sites", f"cannot be used with {field}; {instead}")
        names, radio = [each.name for each in self.functions], [each.name for each in self.functions if each.is_radio]
        if sites.function and sites.function not in names:
            refuse("sites.function", f"unknown function {sites.function!r}; {nearest(sites.function, names)}")
        loose = [each.name for each in self.functions if each.is_loose_end]
        if not sites.function and not radio and len(loose) > 1:
            message = "give nodes or node_labels to each endpoint but the one at every site"
            refuse("functions", f"{' and '.join(loose[:2])} both lack a place; {message}")
        if not sites.function and len(radio or loose) != 1:
            found = f"{' and '.join(radio[:2])} both use" if radio else "no function uses"
            refuse("sites.function", f"is required, since {found} wireless; name the one that runs at every site")
        if sites.users and (self.users is not None or self.periods):
            field = "periods" if self.periods else "users"
            refuse(field, "cannot be used with sites.users; give the users there, or spread a total with sites.shares")
        if fault := self.too_many_sites(len(sites.named)):
            refuse("sites", fault)
        return self

    @model_validator(mode="after")
    def _check_endpoints(self) -> Self:
        for index, function in enumerate(self.functions):
            if function.is_loose_end and not (self.sites and index == self.site_function):
                message = "is required, unless this is an endpoint: then give its nodes or node_labels"
                refuse(f"functions[{index}].instance", message)
            if not function.instance and not any(function.name in (each.source, each.target) for each in self.links):
                refuse(f"functions[{index}]", "is an endpoint, since it has no instance, but no link joins it")
        return self

    @model_validator(mode="after")
    def _check_delay_and_protection(self) -> Self:
        if self.max_delay_ms is not None and len(self.ways()) > limits.WAYS:
            message = f"the links make over {limits.WAYS:,} ways through the chain; give each link its own limit"
            refuse("max_delay_ms", message)
        if self.allow_single_points and self.survives and self.branching == "split":
            refuse("allow_single_points", "cannot be used with branching: split; give each link its own per_user load")
        return self

    @model_validator(mode="after")
    def _check_prefixes(self) -> Self:
        prefixes = {
            f"functions[{index}].prefixes[{at}]": prefix
            for index, function in enumerate(self.functions)
            for at, prefix in enumerate(function.prefixes or ())
        }
        if len(prefixes) > limits.PREFIXES:
            refuse("functions", f"have {len(prefixes)} prefixes in all, and the limit is {limits.PREFIXES}")
        check_apart(prefixes, "an address is behind one function only, and is given once")
        return self

    @model_validator(mode="after")
    def _check_labels(self) -> Self:
        for key in self.labels or ():
            if "=" in key:
                refuse(f"labels.{key}", "a label's key must not contain =")
        return self

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.users is None and not self.periods and not (self.sites and self.sites.users):
            refuse("users", "is required")
        if self.start and self.end and self.end <= self.start:
            refuse("end", "must be after start")
        if self.periods and (self.start or self.end):
            refuse("periods", "carry their own times; leave out start and end")
        for index, period in enumerate(self.periods or ()):
            if period.end <= period.start:
                refuse(f"periods[{index}].end", "must be after its start")
        for index, (earlier, later) in enumerate(pairwise(self.periods or ()), 1):
            if later.start < earlier.end:
                refuse(f"periods[{index}].start", "must not be before the end of the previous period")
        return self

    def too_many_sites(self, count: int) -> str | None:
        """Internal. What is wrong with having so many."""
        periods = len(self.periods or "1")
        most = min(limits.SITES, limits.SITE_PERIODS // periods)
        within = f" for a request with {periods} periods" if most < limits.SITES else ""
        return f"has {count:,} sites, and the limit is {most:,}{within}" if count > most else None

    @property
    def site_function(self) -> int:
        """Internal. The position of the function that runs at every site."""
        named = self.sites.function if self.sites else None
        ranks = [(each.name == named, each.is_radio, each.is_loose_end) for each in self.functions]
        return ranks.index(max(ranks))

    def ways(self) -> tuple[tuple[int, ...], ...]:
        """Internal. The longest runs of links, by position, that pass no function twice. It stops past the limit."""
        links = list(enumerate(self.links))
        runs: list[tuple[tuple[int, ...], tuple[str, ...]]] = [((at,), (k.source, k.target)) for at, k in links]
        found = []
        for run, passed in runs:
            if len(runs) > limits.WAYS * 10:
                return tuple(run for run, _ in runs)
            onward = [(at, k.target) for at, k in links if k.source == passed[-1] and k.target not in passed]
            runs += [((*run, at), (*passed, name)) for at, name in onward]
            if not onward and not any(k.target == passed[0] and k.source not in passed for _, k in links):
                found.append(run)
        return tuple(found)


class Request(Template):
    id: Id = Field(description="Also the idempotency key")

    @property
    def prefixes(self) -> tuple[str, ...]:
        """All of its addresses: those of `traffic`, and those behind its functions."""
        own = self.traffic.prefixes if self.traffic else ()
        behind = [prefix for function in self.functions for prefix in function.prefixes or ()]
        return widest([*own, *behind]) if behind else own

    def parts(self) -> list["Request"]:
        """One plain request for each period; a request without periods is its own only part."""
        return [self.model_copy(update={**dict(period), "periods": None}) for period in self.periods or ()] or [self]

    def populations(self) -> list[Users]:
        """Internal. The users of a part: one distribution, or one for each site."""
        return [self.users] if self.users else list(((self.sites and self.sites.users) or {}).values())

    @property
    def mean_users(self) -> float:
        """Internal. Of a part, over all its sites."""
        return math.fsum(map(mean_count, self.populations()))

    @property
    def headline_users(self) -> int:
        """Internal. The one number that says how many users a part has."""
        return sum(map(headline, self.populations()))

    def with_users(self, count: int) -> "Request":
        """Internal. The part with distributions of the same shape, whose headlines add up to about `count`."""
        if not (self.sites and self.sites.users):
            return self.model_copy(update={"users": scaled(self.populations()[0], count)})
        whole = max(self.headline_users, 1)
        users = {
            node: scaled(each, min(-(-headline(each) * count // whole), limits.USERS))
            for node, each in self.sites.users.items()
        }
        return self.model_copy(update={"sites": self.sites.model_copy(update={"users": users})})

    def with_images_of(self, other: "Request") -> "Request":
        """Images and prefixes have no bearing on a plan, so two requests are compared with the same ones."""
        notes = {each.name: {"image": each.image, "prefixes": each.prefixes} for each in other.functions}
        functions = tuple(each.model_copy(update=notes.get(each.name, {})) for each in self.functions)
        return self.model_copy(update={"functions": functions})

    def fingerprint(self) -> str:
        """Equal for two requests that mean the same, however they were spelled."""
        document = self.model_dump(mode="json", exclude_defaults=True)
        # A matrix gives the order of per_user entries a meaning.
        order = [list(f.per_user) for f in self.functions] if isinstance(self.resource_correlation, tuple) else []
        return hashlib.sha256(json.dumps([document, order], sort_keys=True).encode()).hexdigest()
