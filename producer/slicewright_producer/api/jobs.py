"""Answers that come from a worker."""

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from slicewright.model.errors import ConflictError, NotFoundError, SlicewrightError
from slicewright.model.replies import JobState, Resize
from slicewright.service.access import Caller
from slicewright_producer.api.access import Watcher
from slicewright_producer.api.bodies import respond
from slicewright_producer.api.context import Context, Service, Wait
from slicewright_producer.api.problems import problem

router = APIRouter(tags=["jobs"])
UNFINISHED: dict[int | str, dict[str, object]] = {
    202: {"model": JobState, "description": "Stored, but not finished within the wait; follow Location"}
}


@router.get("/v1/jobs/{job}", responses=UNFINISHED)
async def get_job(job: str, service: Service, caller: Watcher, wait: Wait = 0) -> Response:
    """The answer that a quote, resize, topology change or relief would have given. It is kept for an hour."""
    return await job_result(service, caller, job, wait)


async def job_result(service: Context, caller: Caller, job: str, wait: float) -> Response:
    def look() -> JobState:
        state = service.slices.job(job)
        if state is None or caller.tenant not in (None, state.tenant):
            raise NotFoundError(f"there is no job {job!r:.80}, or its result has expired")
        return state

    state = await service.waiting.until(job, look, lambda state: state.status != "pending", wait)
    if state.status == "pending":
        return respond(state, 202, {"Location": f"/v1/jobs/{job}"})
    if state.result is None:
        raise SlicewrightError(state.message or "", code=state.code, status=state.http_status)
    if state.kind not in ("resize", "quote_resize"):
        return JSONResponse(state.result)
    resize = Resize.model_validate(state.result)
    if resize.refusal:
        message = f"the slice is unchanged: {resize.refusal.message}"
        return problem(ConflictError(message, code="resize_refused"), resize.refusal)
    return respond(
        resize.quote or resize.plan, headers={"ETag": f'"{resize.generation}"'} if resize.generation else None
    )
