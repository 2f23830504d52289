"""The attributes of a 3GPP FeasibilityCheckAndReservationJob: the order in them, and what they say beyond it."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, model_validator

from slicewright.model import limits
from slicewright.model.base import Number, Time, parse, refuse
from slicewright.model.errors import FieldError, InputError
from slicewright.model.places import Area, Position
from slicewright_producer.api.standards.translation import Direction, Integral, Order

# They name things or are ours to answer, so nothing is promised by them.
ANSWERED = {"feasibilityResult", "resourceReservationStatus", "inFeasibleReason", "reservationFailureReason"}
ANSWERED |= {"reservationExpiration", "recommendedRequirements", "processMonitor", "sliceId", "uncheckedAttributes"}
ANSWERED |= {"servedShare"}
_NAMES = {"serviceProfileId", "sliceProfileId"}
_Kbps = Annotated[float, Field(strict=True, ge=0, le=1e12)]
_Delay = Annotated[float, Field(strict=True, ge=0, le=limits.AMOUNT)]
_MOST_AVAILABLE = 99.9999999999
# Names that speak of devices or traffic: the standard's own, those of its earlier releases, and misspellings.
_SIZE = re.compile(
    r"thp|throughput|bandwidth|(data|bit|link|^)_?rate|[gm]f?br|bps|num.{0,5}(of|ue)|density|volume|capacity"
    r"|trafficcap|(?-i:UEs|Ues)|^ues(?!peed)|users|devices|subscribers|sessions|uecount",
    re.IGNORECASE,
)
# These add no traffic to the figure that bounds them, if that is given.
_WITHIN_DEVICES = {"termdensity", "maxnumberofconns", "maxnumberofpdusessions"}


class _Open(BaseModel):
    """A model that keeps unknown attributes, so that they can be reported as unchecked."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False, frozen=True)


class _Throughput(_Open):
    guaThpt: _Kbps | None = None
    maxThpt: _Kbps | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.maxThpt is not None and self.maxThpt < (self.guaThpt or 0):
            refuse("maxThpt", "must not be below guaThpt")
        return self

    def direction(self, delay_ms: float | None) -> Direction:
        mean = self.maxThpt if self.guaThpt is None else self.guaThpt
        if mean is None:
            return Direction(delay_ms=delay_ms)
        mean = mean or (self.maxThpt or 0) / 2  # Nothing is guaranteed, so any rate up to the most is as likely.
        return Direction(mean / 1e6, ((self.maxThpt or mean) - mean) / 3e6, delay_ms)


class _SliceThroughput(_Throughput):
    @property
    def booked(self) -> float | None:
        """In kbit/s. Beside a guarantee, the most is only a ceiling."""
        return self.guaThpt or self.maxThpt or self.guaThpt


class _Point(Position):
    altitude: Number | None = None


class _Coverage(_Open):
    convexGeoPolygon: tuple[_Point, ...] | None = Field(default=None, min_length=3, max_length=limits.POLYGON_POINTS)

    def area(self) -> Area:
        points = [point.model_dump(exclude={"altitude"}) for point in self.convexGeoPolygon or ()]
        return parse(Area, {"polygon": points}, path="attributes.profile.coverageArea")


class _Subnet(_Open):
    """What any part of a profile can ask for. The RAN's or the core's own latency is not that of the chain."""

    maxNumberofUEs: Annotated[int, Field(strict=True, ge=1, le=limits.USERS), Integral] | None = None
    activityFactor: Annotated[float, Field(strict=True, gt=0, le=100)] | None = None
    availability: Annotated[float, Field(strict=True, gt=0, le=100)] | None = None
    dLThptPerUE: _Throughput | None = None
    uLThptPerUE: _Throughput | None = None
    dLThptPerSlice: _SliceThroughput | None = None
    uLThptPerSlice: _SliceThroughput | None = None
    dLThptPerSliceSubnet: _SliceThroughput | None = None
    uLThptPerSliceSubnet: _SliceThroughput | None = None
    coverageArea: Annotated[tuple[_Coverage, ...], Field(max_length=100)] | str | None = None


class _Figures(_Subnet):
    dLLatency: _Delay | None = None
    uLLatency: _Delay | None = None
    sst: Annotated[int, Field(strict=True, ge=0, le=255), Integral] | None = None


class _Profile(_Figures):
    topSliceSubnetProfile: _Figures | None = None
    rANSliceSubnetProfile: _Subnet | None = None
    cNSliceSubnetProfile: _Subnet | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in _Figures.model_fields:
            nested, own = getattr(self.topSliceSubnetProfile, name, None), getattr(self, name)
            if None not in (nested, own) and nested != own:
                refuse(name, "differs from the one in topSliceSubnetProfile")
        return self

    def given(self, *names: str) -> list[Any]:
        parts = (self, self.topSliceSubnetProfile, self.rANSliceSubnetProfile, self.cNSliceSubnetProfile)
        return [value for part in parts for name in names if (value := getattr(part, name, None)) is not None]

    def most(self, name: str) -> Any:
        """One chain serves the RAN and the core, so it must meet the largest of their figures."""
        return max(self.given(name), default=None)

    def totals(self) -> dict[str, float]:
        """The whole slice's kbit/s, by the name that asks for the most in each direction."""
        totals: dict[str, float] = {}
        for way in ("dL", "uL"):
            names = (f"{way}ThptPerSlice", f"{way}ThptPerSliceSubnet")
            found = [(name, each.booked) for name in names for each in self.given(name) if each.booked is not None]
            totals.update(sorted(found, key=lambda pair: pair[1])[-1:])
        return totals

    def direction(self, way: str) -> Direction:
        """`way` is dL or uL."""
        delay = self.most(f"{way}Latency")
        asked = [each for given in self.given(f"{way}ThptPerUE") if (each := given.direction(delay)).rate is not None]
        total = next((kbps / 1e6 for name, kbps in self.totals().items() if name.startswith(way)), None)
        rate = max((each.rate for each in asked), default=None)
        spread = max((each.spread - (rate - each.rate) / 3 for each in asked), default=0)  # Up to the highest peak.
        return Direction(rate, spread, delay, total)


class _Window(_Open):
    startTime: Time | None = None
    endTime: Time | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.startTime and self.endTime and self.endTime <= self.startTime:
            refuse("endTime", "must be after startTime")
        return self


class Attributes(_Open):
    profile: _Profile
    resourceReservation: StrictBool = False
    recommendationRequest: StrictBool = False
    requestedReservationExpiration: Time | None = None
    feasibilityTimeWindow: _Window = _Window()

    def order(self) -> Order:
        profile, window = self.profile, self.feasibilityTimeWindow
        covered = (each for given in profile.given("coverageArea") if not isinstance(given, str) for each in given)
        availability = profile.most("availability")
        return Order(
            profile.most("maxNumberofUEs"),
            profile.direction("dL"),
            profile.direction("uL"),
            tuple(dict.fromkeys(each.area() for each in covered if each.convexGeoPolygon)),
            window.startTime,
            window.endTime,
            (profile.most("activityFactor") or 100) / 100,
            availability and round(availability / 100, 14),
        )

    def refusal(self) -> str | None:
        """Why the order is infeasible on any network."""
        bounded = set(_WITHIN_DEVICES) if self.profile.given("maxNumberofUEs") else set()
        for way in ("dL", "uL"):
            if (asked := self.profile.direction(way)).rate is not None or asked.total is not None:
                bounded.add(f"max{way.lower()}datavolume")
        unread = list(dict.fromkeys(found for each in _unread(self, "") for found in _sizes(*each, bounded)))
        if unread:
            named = ", ".join(f"{path:.200}" for path in unread[:5]) + " and others" * (len(unread) > 5)
            return (
                f"size_not_understood: {named} may state a size, but cannot be read. Give the size only as "
                "maxNumberofUEs, and as guaThpt or maxThpt in kbit/s under dLThptPerUE, dLThptPerSlice or their uL "
                "forms, in the profile or its topSliceSubnetProfile, rANSliceSubnetProfile or cNSliceSubnetProfile."
            )
        if (self.profile.most("availability") or 0) > _MOST_AVAILABLE:
            return f"constraints: no booking is certain to suffice, so availability can be at most {_MOST_AVAILABLE}."
        return None


class Asked(NamedTuple):
    document: dict[str, Any]
    attributes: Attributes


def read_job(body: object, name: str) -> Asked:
    if not isinstance(body, dict) or not isinstance(given := body.get("attributes"), dict):
        raise InputError.at("", [FieldError("attributes", "is required, as an object")])
    if str(body.get("id", name)) != name:
        raise InputError.at("", [FieldError("id", f"must be {name!r}, as in the URL")])
    document = {field: value for field, value in given.items() if field not in ANSWERED}
    return Asked(document, parse(Attributes, document, path="attributes"))


def unchecked(attributes: Attributes, *, knows_sst: bool) -> Iterator[str]:
    """The path of each attribute that has no bearing on the answer."""
    for each in _unread(attributes, ""):
        if not (knows_sst and each.name == "sst" and each.value is None):
            yield each.path


class _Unread(NamedTuple):
    path: str
    name: str
    value: object = None  # None for an attribute that is known, and can state no further size.
    is_size: bool = False  # Whatever its name.


def _unread(model: BaseModel, path: str) -> Iterator[_Unread]:
    for name, value in model:
        here = f"{path}{name}"
        if value is None or name in _NAMES:
            continue
        if name in (model.model_extra or ()):
            is_size = isinstance(model, _Throughput) and ("unit" in name.lower() or model.direction(None).rate is None)
            yield _Unread(here, name, value, is_size)
        elif isinstance(value, str) or name == "sst" or _is_ceiling(model, name):
            yield _Unread(here, name)
        elif isinstance(value, _Open):
            yield from _unread(value, f"{here}.")
        elif name == "coverageArea":
            for index, each in enumerate(value):
                yield from _unread(each, f"{here}[{index}].")
        elif name == "convexGeoPolygon" and any(point.altitude is not None for point in value):
            yield _Unread(f"{here}.altitude", "altitude")


def _is_ceiling(model: BaseModel, name: str) -> bool:
    return isinstance(model, _SliceThroughput) and name == "maxThpt" and model.maxThpt != model.booked


def _sizes(path: str, name: str, value: object, is_size: bool, bounded: set[str]) -> Iterator[str]:
    """The paths, at any depth of an unknown attribute, that look like a size and hold something."""
    if value is None or name == "servAttrCom" or name.lower() in bounded:  # servAttrCom only classifies its parent.
        return
    is_size = is_size or bool(_SIZE.search(name))
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _sizes(f"{path}.{key}", str(key), each, is_size, bounded)
    elif isinstance(value, list):
        for each in value:
            yield from _sizes(path, name, each, is_size, bounded)
    elif is_size:
        yield path
