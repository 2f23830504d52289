"""Routes for tenants' limits."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from slicewright.model import limits
from slicewright.model.tenants import TenantList, TenantState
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
    return respond(await run_in_threadpool(service.tenants.put, name, document))


@router.delete("/v1/tenants/{name}", status_code=204)
def remove_tenant(name: str, service: Service, _: Admin) -> None:
    """Lift the limits. The tenant's slices and tokens stay."""
    service.tenants.remove(name)
