"""The route that compares a slice's use with its promise."""

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from slicewright.model.base import normal_name
from slicewright.model.usage import Usage
from slicewright_producer.api.access import Watcher
from slicewright_producer.api.context import Service

router = APIRouter(tags=["slices"])


@router.get("/v1/usage/{id:path}", response_model=Usage)
async def get_usage(id: str, service: Service, caller: Watcher) -> Response:
    """How often the slice's demand exceeded what was booked, the verdict, and the resize that its record supports."""
    usage = await service.turns.run(caller, service.usage.report, normal_name(id), caller.tenant)
    return JSONResponse(usage.document())
