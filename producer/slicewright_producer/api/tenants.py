"""Routes for tenants' limits and bills."""

from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from slicewright.model import limits
from slicewright.model.billing import BillingReport
from slicewright.model.errors import UnavailableError
from slicewright.model.tenants import TenantList, TenantState
from slicewright.service.billing import as_csv
from slicewright_producer.api.access import Admin, Watcher
from slicewright_producer.api.bodies import read_document, respond, takes
from slicewright_producer.api.context import Service

router = APIRouter(tags=["tenants"])
_EXAMPLE = {"quota": {"slices": 10, "resources": {"cpu": 8}}, "requests_per_second": 5}


@router.get("/v1/tenants", response_model=TenantList)
async def list_tenants(service: Service, caller: Watcher) -> Response:
    """Each tenant's limits, and what it has booked. A tenant sees only itself."""
    return respond(await service.turns.run(caller, service.tenants.all, caller.tenant))


@router.get("/v1/tenants/{name}", response_model=TenantState)
async def show_tenant(name: str, service: Service, caller: Watcher) -> Response:
    """404 unless limits are set."""
    return respond(await service.turns.run(caller, service.tenants.get, name, caller.tenant))


@router.put("/v1/tenants/{name}", response_model=TenantState, openapi_extra=takes("Tenant", _EXAMPLE))
async def put_tenant(name: str, http: Request, service: Service, _: Admin) -> Response:
    """Replace the limits. They hold for new bookings at once; nothing that is booked is taken away."""
    document = await read_document(http, limits.REQUEST_BYTES)

    def put() -> TenantState:
        resources: list[str] = []
        with suppress(UnavailableError):  # Limits may be set before there is a network.
            resources = list(service.network().node_resources)
        return service.tenants.put(name, document, resources)

    return respond(await run_in_threadpool(put))


@router.delete("/v1/tenants/{name}", status_code=204)
def remove_tenant(name: str, service: Service, _: Admin) -> None:
    """Lift the limits. The tenant's slices and tokens stay."""
    service.tenants.remove(name)


@router.get("/v1/billing", response_model=BillingReport, responses={200: {"content": {"text/csv": {}}}})
async def billing(
    service: Service,
    caller: Watcher,
    start: Annotated[str | None, Query(alias="from", description="A time, or a date or month in UTC")] = None,
    end: Annotated[str | None, Query(alias="to", description="The first moment that is left out")] = None,
    tenant: str | None = None,
    slices: Annotated[bool, Query(description="List each slice")] = False,
    form: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
) -> Response:
    """What each tenant booked and owes, by default for this month. A tenant sees only itself."""

    def report() -> Response:
        made = service.billing.report(start, end, tenant, caller.tenant, slices)
        if form == "json":
            return respond(made)
        headers = {"Content-Disposition": 'attachment; filename="billing.csv"'}
        return Response(as_csv(made), headers=headers, media_type="text/csv")

    return await service.turns.run(caller, report, bulk=True)
