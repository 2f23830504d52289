"""Routes for the reports of promises kept and of bottlenecks."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from slicewright.model.reports import BottleneckReport, SlaReport
from slicewright.service.reports.bottlenecks import bottlenecks_csv
from slicewright.service.reports.sla import sla_csv
from slicewright_producer.api.access import Reader, Watcher
from slicewright_producer.api.bodies import respond
from slicewright_producer.api.context import Service

router = APIRouter(tags=["reports"])
From = Annotated[str | None, Query(alias="from", description="A time, or a date or month in UTC")]
To = Annotated[str | None, Query(alias="to", description="The first moment that is left out")]
Form = Annotated[Literal["json", "csv"], Query(alias="format")]
_OR_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}


@router.get("/v1/reports/sla", response_model=SlaReport, responses=_OR_CSV)
async def sla_report(
    service: Service,
    caller: Watcher,
    start: From = None,
    end: To = None,
    tenant: str | None = None,
    form: Form = "json",
) -> Response:
    """Whether each slice's promise was kept, by default in this month. A tenant sees only itself."""

    def report() -> Response:
        made = service.sla(start, end, tenant, caller.tenant)
        return respond(made) if form == "json" else _csv("sla", sla_csv(made))

    return await service.turns.run(caller, report, bulk=True)


@router.get("/v1/reports/bottlenecks", response_model=BottleneckReport, responses=_OR_CSV)
async def bottleneck_report(
    service: Service, caller: Reader, start: From = None, end: To = None, form: Form = "json"
) -> Response:
    """Nodes and links by the income that was refused for lack of them, by default in this month."""

    def report() -> Response:
        made = service.bottlenecks(start, end)
        return respond(made) if form == "json" else _csv("bottlenecks", bottlenecks_csv(made))

    return await service.turns.run(caller, report, bulk=True)


def _csv(name: str, text: str) -> Response:
    return Response(text, headers={"Content-Disposition": f'attachment; filename="{name}.csv"'}, media_type="text/csv")
