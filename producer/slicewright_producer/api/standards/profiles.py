"""The operator's choices for what an order leaves open."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from slicewright.documents import read_document
from slicewright.model import limits
from slicewright.model.base import Input, Name, Probability, Rate, Whole, measured, parse, refuse
from slicewright.model.clock import HOUR_SECONDS
from slicewright.model.tariffs import Tariff

DEFAULT = "default"


class Profile(Input):
    template: Name | None = Field(default=None, description="Without one, a radio function and a gateway")
    success_probability: Probability | None = Field(default=None, description="The template's, or else 0.99")
    tariff: Tariff | None = Field(default=None, description="Unless the tenant has its own")
    devices: Annotated[int, Field(ge=1, le=limits.USERS), Whole] = 1
    downlink: Rate = 0.001
    uplink: Rate = 0.001
    hold_seconds: Annotated[float, Field(gt=0, le=limits.HOLD_SECONDS), measured("plain")] = HOUR_SECONDS


class Profiles(Input):
    """`default`, `camara`, and `sst-1` and so on for 3GPP's slice types."""

    profiles: dict[Name, Profile] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.profiles:
            if name not in (DEFAULT, "camara", *(f"sst-{sst}" for sst in range(256))):
                refuse(f"profiles.{name}", "expected default, camara, or sst-0 to sst-255")
        return self

    def named(self, name: str) -> Profile:
        return self.profiles.get(name) or self.profiles.get(DEFAULT) or Profile()


def load_profiles(path: Path | None) -> Profiles:
    return parse(Profiles, read_document(path), str(path)) if path else Profiles()
