"""How many users a slice will have."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, TypeAdapter, ValidationError, model_validator

from slicewright.model import limits
from slicewright.model.base import Input, Share, Unambiguous, Whole, field_errors, measured, refuse

Count = Annotated[int, Field(ge=0, le=limits.USERS), Whole, Unambiguous]


class FixedUsers(Input):
    distribution: Literal["fixed"] = "fixed"
    count: Count


class BinomialUsers(Input):
    distribution: Literal["binomial"] = "binomial"
    n: Count
    p: Share


class PoissonUsers(Input):
    distribution: Literal["poisson"] = "poisson"
    mean: Annotated[float, Field(ge=0, le=limits.USERS), measured("plain"), Unambiguous]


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


def _is_bare(value: object) -> bool:
    return isinstance(value, int | float | str) and not isinstance(value, bool)


def _named(value: Any) -> Any:
    if isinstance(value, Input):
        return value
    if _is_bare(value):
        try:
            return FixedUsers(count=value)
        except ValidationError as error:
            refuse("", field_errors(error.errors())[0].message)
    if not isinstance(value, dict):
        raise ValueError(
            f"expected a number or a mapping such as {{distribution: fixed, count: 50}}, got {value!r:.60}"
        )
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


def headline(users: Users) -> int:
    """The one number that says how large a distribution is."""
    match users:
        case FixedUsers(count=count) | BinomialUsers(n=count):
            return count
        case PoissonUsers(mean=mean):
            return math.ceil(mean)
        case PmfUsers(counts=counts):
            return max(counts)


def mean_count(users: Users) -> float:
    """Internal."""
    match users:
        case FixedUsers():
            return users.count
        case BinomialUsers():
            return users.n * users.p
        case PoissonUsers():
            return users.mean
        case PmfUsers():
            return math.fsum(count * share for count, share in zip(users.counts, users.probabilities, strict=True))


def scaled(users: Users, count: int) -> Users:
    """A distribution of the same kind and shape whose headline is `count`."""
    match users:
        case FixedUsers():
            return FixedUsers(count=count)
        case BinomialUsers(p=p):
            return BinomialUsers(n=count, p=p)
        case PoissonUsers():
            return PoissonUsers(mean=count)
        case PmfUsers(counts=counts, probabilities=probabilities):
            largest, merged = max(*counts, 1), defaultdict[int, float](float)
            for value, probability in zip(counts, probabilities, strict=True):
                merged[-(-value * count // largest)] += probability
            return PmfUsers(counts=tuple(merged), probabilities=tuple(min(mass, 1) for mass in merged.values()))


def with_bare_users(fields: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
    """Internal. `fields`, with a plain number of users turned into the same kind of distribution as in `base`.

    Sites with users of their own replace the total in `base`.
    """
    if isinstance(sites := fields.get("sites"), Mapping) and sites.get("users") is not None:
        fields = {"users": None, **fields}
    like = base.get("users") or next((period["users"] for period in base.get("periods") or ()), None)

    def filled(holder: Any) -> Any:
        if like and isinstance(holder, Mapping) and _is_bare(holder.get("users")):
            with suppress(ValidationError):  # Validating the request then names the fault.
                count = FixedUsers(count=holder["users"]).count
                return {**holder, "users": scaled(_users().validate_python(like), count).document()}
        return holder

    periods = {"periods": list(map(filled, fields["periods"]))} if isinstance(fields.get("periods"), list) else {}
    return {**filled(fields), **periods}


@cache
def _users() -> TypeAdapter[Users]:
    return TypeAdapter(Users)
