"""Points and areas on the Earth."""

import math
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from slicewright.model import limits
from slicewright.model.base import Input, measured, refuse

_EARTH_RADIUS_KM = 6371.0


class Position(Input):
    latitude: Annotated[float, Field(ge=-90, le=90), measured("plain")]
    longitude: Annotated[float, Field(ge=-180, le=180), measured("plain")]


class Area(Input):
    """A circle, or a polygon whose edges take the shorter way round in longitude."""

    center: Position | None = None
    radius_km: Annotated[float, Field(gt=0, le=math.pi * _EARTH_RADIUS_KM + 1), measured("plain")] | None = None
    polygon: tuple[Position, ...] | None = Field(default=None, min_length=3, max_length=limits.POLYGON_POINTS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.polygon and (self.center or self.radius_km):
            refuse("polygon", "give either a polygon, or a center and radius_km")
        if not self.polygon and not (self.center and self.radius_km):
            refuse("radius_km" if self.center else "center", "is required unless there is a polygon")
        if self.polygon and len(set(self.polygon)) < 3:
            refuse("polygon", "needs at least three different points")
        return self


def distance_km(one: Mapping[str, float], other: Mapping[str, float]) -> float:
    """Internal. Along the great circle between two positions."""
    north, other_north = math.radians(one["latitude"]), math.radians(other["latitude"])
    east = math.radians(other["longitude"] - one["longitude"])
    chord = math.sin((other_north - north) / 2) ** 2 + math.cos(north) * math.cos(other_north) * math.sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1, chord)))
