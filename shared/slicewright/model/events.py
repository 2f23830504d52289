"""What the service announces."""

from datetime import datetime
from typing import Any, Self

from pydantic import Field

from slicewright.model.base import Output
from slicewright.model.plan import Plan, Reason

_KINDS = {
    "slice": "submitted accepted rejected failed waiting confirmed activated deactivated expired resized "
    "resize_refused moved degraded healed at_risk on_track off_plan on_plan released",
    "resource": "impacted cleared at_risk on_track",
    "topology": "changed",
    "tenant": "changed removed",
    "template": "changed removed",
    "webhook": "changed removed",
    "telemetry": "cleared replaced",
    "inbox": "refused",
    "events": "missed",
}
EVENT_TYPES = tuple(f"{subject}.{kind}" for subject, kinds in _KINDS.items() for kind in kinds.split())


class Actor(Output):
    """Internal. Who caused something."""

    name: str
    role: str


INBOX = Actor(name="inbox", role="inbox")


class Event(Output):
    """Every `slice.*` event carries the slice's whole plan as it then stands, so the last one is its state."""

    id: str | None = Field(default=None, description="Its place in the stream; send it back as Last-Event-ID")
    type: str
    time: datetime
    slice: str | None = None
    tenant: str | None = None
    actor: str | None = Field(default=None, description="Who caused it: a token's name, or else its role, or inbox")
    actor_role: str | None = Field(default=None, description="A tenant gets this in place of an operator's name")
    plan: Plan | None = None
    request: dict[str, Any] | None = Field(default=None, description="On slice.submitted and slice.resized")
    period: int | None = Field(default=None, description="On slice.activated: which period began")
    reason: Reason | None = Field(default=None, description="On slice.resize_refused")
    resource: dict[str, str] | None = None
    slices: tuple[str, ...] | None = Field(default=None, description="The slices on `resource`")
    impact_probability: float | None = None
    impact_expected: datetime | None = Field(default=None, description="On resource.at_risk")
    message: str | None = None
    name: str | None = Field(default=None, description="Of the template or the webhook")
    changes: tuple[dict[str, Any], ...] | None = Field(
        default=None,
        description="Each has a `change`, and as they apply `node` or `source` and `target`, `field`, `from`, `to`",
    )
    changes_omitted: int | None = Field(default=None, description="How many more there were")
    entry: str | None = Field(default=None, description="On inbox.refused: the entry's id")
    code: str | None = Field(default=None, description="On inbox.refused: as in the API's errors")

    def by(self, actor: Actor | None) -> Self:
        """Internal."""
        return self.model_copy(update={"actor": actor.name, "actor_role": actor.role}) if actor else self

    def for_tenant(self) -> Self:
        """Internal."""
        return self.model_copy(update={"actor": shown_to_tenant(self.actor, self.actor_role)})


def shown_to_tenant(actor: str | None, role: str | None) -> str | None:
    """Internal. A tenant's events are caused by its own tokens or by operators, whose names it must not learn."""
    return actor if role == "tenant" else role
