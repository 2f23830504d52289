"""Where a slice's users are, when each can be served only by the cell or branch that they are at."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from slicewright.model import limits
from slicewright.model.base import Input, Labels, Name, Share, measured, refuse
from slicewright.model.places import Area
from slicewright.model.users import Users

_Weight = Annotated[float, Field(ge=0, le=limits.AMOUNT), measured("fraction")]


class Sites(Input):
    """Either the request's `users` are spread over the sites at random, or each site has `users` of its own."""

    function: Name | None = Field(default=None, description="Runs at every site; by default the one that uses wireless")
    node_labels: Labels | None = Field(default=None, description="The nodes with all these labels, in equal shares")
    area: Area | None = Field(default=None, description="The nodes inside it, in equal shares")
    shares: dict[Name, _Weight] | None = Field(
        default=None, min_length=1, max_length=limits.SITES, description="By node, in any proportion"
    )
    users: dict[Name, Users] | None = Field(default=None, min_length=1, max_length=limits.SITES, description="By node")
    correlation: Share | None = Field(
        default=None, description="Between the users at any two sites; when left out, all peak together"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name in ("node_labels", "area", "shares", "users") if getattr(self, name) is not None]
        if not given:
            refuse("", "needs one of node_labels, area, shares or users")
        if len(given) > 1 and given != ["node_labels", "area"]:
            refuse(given[-1], f"names the sites, and so does {given[0]}; give only one of them")
        if self.shares and not any(self.shares.values()):
            refuse("shares", "must not all be 0")
        if self.correlation is not None and not self.users:
            refuse("correlation", "is between sites with users of their own; give sites.users, or leave it out")
        return self

    @property
    def named(self) -> tuple[str, ...]:
        """Empty if they are chosen by labels or by area."""
        return tuple(self.users or self.shares or ())
