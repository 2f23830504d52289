"""The attributes of a 3GPP FeasibilityCheckAndReservationJob: the order in them, and what they say beyond it."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, model_validator

from slicewright.model import limits
from slicewright.model.base import Time, parse, refuse
from slicewright.model.errors import FieldError, InputError
from slicewright.model.places import Area, Position
from slicewright_producer.api.standards.translation import Direction, Order

# They name things or are ours to answer, so nothing is promised by them.
ANSWERED = {"feasibilityResult", "resourceReservationStatus", "inFeasibleReason", "reservationFailureReason"}
ANSWERED |= {"reservationExpiration", "recommendedRequirements", "processMonitor", "sliceId", "uncheckedAttributes"}
ANSWERED |= {"servedShare"}
_NAMES = {"serviceProfileId", "sliceProfileId"}
_Kbps = Annotated[float, Field(strict=True, ge=0, le=1e12)]
_Delay = Annotated[float, Field(strict=True, ge=0, le=limits.AMOUNT)]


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


class _Coverage(_Open):
    convexGeoPolygon: tuple[Position, ...] | None = Field(default=None, min_length=3, max_length=limits.POLYGON_POINTS)


class _Figures(_Open):
    maxNumberofUEs: Annotated[int, Field(strict=True, ge=1, le=limits.USERS)] | None = None
    activityFactor: Annotated[float, Field(strict=True, gt=0, le=100)] | None = None
    availability: Annotated[float, Field(strict=True, gt=0, le=99.9999999999)] | None = None
    dLThptPerUE: _Throughput | None = None
    uLThptPerUE: _Throughput | None = None
    dLLatency: _Delay | None = None
    uLLatency: _Delay | None = None
    coverageArea: Annotated[tuple[_Coverage, ...], Field(max_length=100)] | str | None = None
    sst: Annotated[int, Field(strict=True, ge=0, le=255)] | None = None


class _Profile(_Figures):
    topSliceSubnetProfile: _Figures | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in _Figures.model_fields:
            nested, own = getattr(self.topSliceSubnetProfile, name, None), getattr(self, name)
            if None not in (nested, own) and nested != own:
                refuse(name, "differs from the one in topSliceSubnetProfile")
        return self

    def figures(self) -> _Figures:
        given = {name: value for name, value in self.topSliceSubnetProfile or () if value is not None}
        return self.model_copy(update=given)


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
        figures, window = self.profile.figures(), self.feasibilityTimeWindow
        covered = () if isinstance(figures.coverageArea, str) else figures.coverageArea or ()
        polygons = filter(None, (each.convexGeoPolygon for each in covered))
        return Order(
            figures.maxNumberofUEs,
            (figures.dLThptPerUE or _Throughput()).direction(figures.dLLatency),
            (figures.uLThptPerUE or _Throughput()).direction(figures.uLLatency),
            tuple(parse(Area, {"polygon": each}, path="attributes.profile.coverageArea") for each in polygons),
            window.startTime,
            window.endTime,
            (figures.activityFactor or 100) / 100,
            figures.availability and round(figures.availability / 100, 14),
        )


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


def unchecked(model: BaseModel, path: str = "", *, knows_sst: bool) -> Iterator[str]:
    """The path of each attribute that has no bearing on the answer."""
    for name, value in model:
        here = f"{path}{name}"
        if value is None or name in _NAMES:
            continue
        if name in (model.model_extra or ()) or isinstance(value, str) or (name == "sst" and not knows_sst):
            yield here
        elif isinstance(value, _Open):
            yield from unchecked(value, f"{here}.", knows_sst=knows_sst)
        elif name == "coverageArea":
            for index, each in enumerate(value):
                yield from unchecked(each, f"{here}[{index}].", knows_sst=knows_sst)
