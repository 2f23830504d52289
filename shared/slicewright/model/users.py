"""How many users a slice will have."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from slicewright.model import limits
from slicewright.model.base import Input, Share, Whole, measured, refuse

Count = Annotated[int, Field(ge=0, le=limits.USERS), Whole]


class FixedUsers(Input):
    distribution: Literal["fixed"] = "fixed"
    count: Count


class BinomialUsers(Input):
    distribution: Literal["binomial"] = "binomial"
    n: Count
    p: Share


class PoissonUsers(Input):
    distribution: Literal["poisson"] = "poisson"
    mean: Annotated[float, Field(ge=0, le=limits.USERS), measured("plain")]


class PmfUsers(Input):
    distribution: Literal["pmf"] = "pmf"
    counts: tuple[Count, ...] = Field(min_length=1, max_length=limits.PMF_ENTRIES)
    probabilities: tuple[Share, ...] = Field(min_length=1, max_length=limits.PMF_ENTRIES)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.counts) != len(self.probabilities):
            refuse("probabilities", f"has {len(self.probabilities)} entries for {len(self.counts)} counts")
        if len(set(self.counts)) < len(self.counts):
            refuse("counts", "lists a count twice")
        if abs((total := math.fsum(self.probabilities)) - 1) > 1e-6:
            refuse("probabilities", f"must add up to 1, not {total:.8g}")
        return self


_DISTRIBUTIONS = ("fixed", "binomial", "poisson", "pmf")


def _named(value: Any) -> Any:
    if isinstance(value, Input):
        return value
    if not isinstance(value, dict):
        raise ValueError(f"expected a mapping such as {{distribution: fixed, count: 50}}, got {value!r:.60}")
    name = str(value.get("distribution", "")).strip().lower()
    if name not in _DISTRIBUTIONS:
        refuse("distribution", f"must be one of {', '.join(_DISTRIBUTIONS)}, got {value.get('distribution')!r:.60}")
    return {**value, "distribution": name}


def _tag(value: Any) -> str:
    return f"<{value['distribution'] if isinstance(value, dict) else value.distribution}>"


Users = Annotated[
    Annotated[FixedUsers, Tag("<fixed>")]
    | Annotated[BinomialUsers, Tag("<binomial>")]
    | Annotated[PoissonUsers, Tag("<poisson>")]
    | Annotated[PmfUsers, Tag("<pmf>")],
    Discriminator(_tag),
    BeforeValidator(_named),
]
