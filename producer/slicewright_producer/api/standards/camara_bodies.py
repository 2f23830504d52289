"""The body of CAMARA's createSlice, as strict as its definition, and the order in it."""

import math
import re
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from slicewright.model import limits
from slicewright.model.base import field_errors, parse
from slicewright.model.errors import FieldError, InputError
from slicewright.model.places import Area
from slicewright_producer.api.standards.translation import Direction, Integral, Order

_GBPS = {"bps": 1e9, "kbps": 1e6, "Mbps": 1e3, "Gbps": 1, "Tbps": 1e-3}  # How many make one Gbit/s.
_NANOSECONDS = {"Days": 864e11, "Hours": 36e11, "Minutes": 6e10, "Seconds": 1e9, "Milliseconds": 1e6}
_NANOSECONDS |= {"Microseconds": 1e3, "Nanoseconds": 1}
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.ASCII | re.IGNORECASE)
_URI = r"^[A-Za-z][A-Za-z0-9+.-]*:([A-Za-z0-9._~:/?#\[\]@!$&'()*+,;=-]|%[0-9A-Fa-f]{2})*$"
_RANGES = {"greater_than_equal", "less_than_equal"}
_WHOLE_EARTH_KM = math.pi * 6371


def _rfc_3339(text: str) -> str:
    if not _RFC_3339.fullmatch(text):
        raise ValueError("expected an RFC 3339 time with a zone, such as 2040-01-31T18:00:00Z")
    datetime.fromisoformat(text.upper())
    return text


_Time = Annotated[str, Field(strict=True, max_length=64), AfterValidator(_rfc_3339)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, hide_input_in_errors=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_null(cls, data: Any) -> Any:
        if isinstance(data, dict) and (names := [name for name, value in data.items() if value is None]):
            raise ValueError(f"{names[0]!r:.60} must not be null")
        return data


class _Quantity(_Strict):
    value: int | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.value and not self.unit:
            raise ValueError("a value needs its unit")
        return self


class _Rate(_Quantity):
    value: Annotated[int, Field(strict=True, ge=0, le=1024), Integral] | None = None
    unit: Literal["bps", "kbps", "Mbps", "Gbps", "Tbps"] | None = None


class _Duration(_Quantity):
    value: Annotated[int, Field(strict=True, ge=1, le=2**31 - 1), Integral] | None = None
    unit: Literal["Days", "Hours", "Minutes", "Seconds", "Milliseconds", "Microseconds", "Nanoseconds"] | None = None


class _Qos(_Strict):
    maxNumOfDevices: Annotated[int, Field(strict=True, ge=1, le=20), Integral] | None = None
    downStreamRatePerDevice: _Rate = _Rate()
    upStreamRatePerDevice: _Rate = _Rate()
    downStreamDelayBudget: _Duration = _Duration()
    upStreamDelayBudget: _Duration = _Duration()


class _ServiceTime(_Strict):
    startDate: _Time
    endDate: _Time | None = None


class _Point(_Strict):
    latitude: float = Field(strict=True, ge=-90, le=90)
    longitude: float = Field(strict=True, ge=-180, le=180)


class _Circle(_Strict):
    areaType: Literal["CIRCLE"]
    center: _Point
    radius: float = Field(strict=True, ge=1)


class _Polygon(_Strict):
    areaType: Literal["POLYGON"]
    boundary: list[_Point] = Field(min_length=3, max_length=15)


class _AccessToken(_Strict):
    credentialType: Literal["ACCESSTOKEN"]
    accessToken: str = Field(strict=True, max_length=4096, repr=False)
    accessTokenExpiresUtc: _Time
    accessTokenType: Literal["bearer"]


class SliceAttributes(_Strict):
    serviceTime: _ServiceTime
    serviceArea: _Circle | _Polygon = Field(discriminator="areaType")
    sliceQosProfile: _Qos
    sink: Annotated[str, Field(strict=True, max_length=2048, pattern=_URI)] | None = None
    sinkCredential: _AccessToken | None = None

    @classmethod
    def read(cls, document: object) -> Self:
        try:
            return cls.model_validate(document)
        except ValidationError as invalid:
            details = invalid.errors(include_url=False)
            # The usual messages quote the value.
            hidden = (each | {"input": "…"} if "sinkCredential" in each["loc"] else each for each in details)
            faults = field_errors(hidden) if isinstance(document, dict) else [FieldError("", "expected an object")]
            error = InputError.at("", faults)
            error.code = "out_of_range" if all(each["type"] in _RANGES for each in details) else error.code
            raise error from None

    def order(self, now: datetime) -> Order:
        qos, area, period = self.sliceQosProfile, self.serviceArea, self.serviceTime
        start, end = _moment("startDate", period.startDate), _moment("endDate", period.endDate)
        if start and end and end <= max(start, now):
            raise _out_of_range("endDate", "must be after startDate, and in the future")
        if isinstance(area, _Circle):
            place = {"center": area.center.model_dump(), "radius_km": min(area.radius / 1000, _WHOLE_EARTH_KM)}
        else:
            place = {"polygon": [point.model_dump() for point in area.boundary]}
        down = _direction(qos.downStreamRatePerDevice, qos.downStreamDelayBudget)
        up = _direction(qos.upStreamRatePerDevice, qos.upStreamDelayBudget)
        return Order(qos.maxNumOfDevices, down, up, (parse(Area, place, path="serviceArea"),), start, end)


def _direction(rate: _Rate, delay: _Duration) -> Direction:
    return Direction(
        rate=None if rate.value is None else rate.value / _GBPS[rate.unit or "bps"],
        delay_ms=min(delay.value * _NANOSECONDS[delay.unit] / 1e6, limits.AMOUNT)
        if delay.value and delay.unit
        else None,
    )


def _moment(field: str, text: str | None) -> datetime | None:
    if text and not 1971 <= int(text[:4]) <= 8999:
        raise _out_of_range(field, "the year must lie between 1971 and 8999")
    return datetime.fromisoformat(text.upper()).astimezone(UTC) if text else None


def _out_of_range(field: str, message: str) -> InputError:
    return InputError(f"serviceTime.{field}: {message}", code="out_of_range")
