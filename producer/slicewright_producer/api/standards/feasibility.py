"""3GPP TS 28.541's FeasibilityCheckAndReservationJob. A check is a quote, and a reservation is a hold."""

import math
import uuid
from datetime import UTC, datetime
from functools import partial
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import JSONResponse

from slicewright.model import limits
from slicewright.model.base import Id, Input, Name, parse
from slicewright.model.clock import utc_text
from slicewright.model.errors import FieldError, InputError, SlicewrightError
from slicewright.model.jobs import FeasibilityJob
from slicewright.model.plan import LIVE, CounterOffer, Plan
from slicewright.model.users import headline
from slicewright.service.feasibility import FeasibilityState
from slicewright_producer.api.access import Tenant, Watcher
from slicewright_producer.api.bodies import read_document
from slicewright_producer.api.context import Service
from slicewright_producer.api.standards.feasibility_bodies import Attributes, read_job, unchecked
from slicewright_producer.api.standards.mounting import application, translated
from slicewright_producer.api.standards.profiles import Profiles

ROOT = "/3GPPManagement/ProvMnS/v1800"
_JOB = "/SubNetwork={network}/FeasibilityCheckAndReservationJob={job_id}"
_FINISHED = "FINSHED"  # As version 18.6.0 spells it.

router = APIRouter()


class _Address(Input):
    SubNetwork: Name
    id: Id


def mount(parent: FastAPI) -> None:
    parent.mount(ROOT, application(parent, router, _error_body))


@router.put(_JOB)
async def put_job(network: str, job_id: str, http: Request, service: Service, caller: Tenant) -> Response:
    name, profiles = _name(network, job_id), http.app.state.profiles
    document, attributes = read_job(await read_document(http, limits.REQUEST_BYTES), job_id)
    kind = f"sst-{attributes.profile.most('sst')}"

    def start() -> tuple[FeasibilityState, bool]:
        ignored = tuple(unchecked(attributes, knows_sst=kind in profiles.profiles))
        job = FeasibilityJob(tenant=caller.tenant, body=document, unchecked=ignored, refusal=attributes.refusal())
        if same := service.feasibility.repeated(name, job):
            return same, False
        notes: dict[str, Any] = {"id": f"3gpp-{uuid.uuid4()}", "labels": {"standard": "3gpp", "job": job_id}}
        if attributes.resourceReservation:
            notes["hold_seconds"] = _hold_seconds(attributes, profiles, kind)
        order = attributes.order()
        if job.refusal:
            return service.feasibility.start(name, job, None, None, counter_offers=False)
        request, tariff = translated(service, profiles, kind, order, **notes)
        if totals := attributes.profile.totals():
            shares = {field: kbps / request.headline_users for field, kbps in totals.items()}
            job = job.model_copy(update={"per_user": ({"maxNumberofUEs": 1} if order.devices else {}) | shares})
        return service.feasibility.start(name, job, request, tariff, attributes.recommendationRequest)

    outcome, created = await service.turns.run(caller, start)
    look = partial(service.feasibility.outcome, name, caller.tenant)
    if outcome.running:
        seconds = service.settings.order_timeout
        outcome = await service.waiting.until(outcome.running, look, lambda seen: not seen.running, seconds)
    return JSONResponse(_shown(job_id, outcome), 201 if created else 200)


@router.get(_JOB)
async def get_job(network: str, job_id: str, service: Service, caller: Watcher) -> Response:
    outcome = await service.turns.run(caller, service.feasibility.outcome, _name(network, job_id), caller.tenant)
    return JSONResponse(_shown(job_id, outcome))


@router.delete(_JOB)
async def delete_job(network: str, job_id: str, service: Service, caller: Tenant) -> Response:
    """An unused reservation is let go. A slice that has been confirmed stays."""
    await service.turns.run(caller, service.feasibility.remove, _name(network, job_id), caller.tenant)
    return Response()


def _name(network: str, job_id: str) -> str:
    address = parse(_Address, {"SubNetwork": network, "id": job_id})
    return f"{address.SubNetwork}/{address.id}"


def _hold_seconds(attributes: Attributes, profiles: Profiles, kind: str) -> float:
    if not (until := attributes.requestedReservationExpiration):
        return profiles.named(kind).hold_seconds
    if (seconds := (until - datetime.now(UTC)).total_seconds()) <= 0:
        raise InputError.at("", [FieldError("attributes.requestedReservationExpiration", "has already passed")])
    return min(seconds, limits.HOLD_SECONDS)


def _shown(job_id: str, outcome: FeasibilityState) -> dict[str, Any]:
    job, plan = outcome.job, outcome.plan
    monitor: dict[str, Any] = {"status": "RUNNING" if outcome.running else "FAILED"}
    answer: dict[str, Any] = {"resourceReservationStatus": "UNRESERVED", "processMonitor": monitor}
    if job.refusal:
        monitor["status"] = _FINISHED
        answer |= _infeasible(job, job.refusal)
    elif plan and plan.status != "failed" and plan.solve_seconds is not None:
        monitor["status"] = _FINISHED
        answer |= _refused(job, plan) if plan.status == "rejected" else _accepted(job, plan)
    elif not outcome.running:
        monitor["resultStateInfo"] = plan.reason.message if plan and plan.reason else "It was withdrawn, or forgotten."
    if job.unchecked:
        answer["uncheckedAttributes"] = job.unchecked
        monitor.setdefault("resultStateInfo", f"Not checked, and not promised: {', '.join(job.unchecked)}.")
    return {"id": job_id, "attributes": job.body | answer}


def _accepted(job: FeasibilityJob, plan: Plan) -> dict[str, Any]:
    answer: dict[str, Any] = {"feasibilityResult": "FEASIBLE"}
    if not job.slice:
        return answer
    answer["sliceId"] = job.slice
    lacking: dict[str, Any] = {"reservationFailureReason": plan.reason.message} if plan.reason else {}
    if plan.served_share is not None and plan.served_share < 1:
        lacking["servedShare"] = plan.served_share
    if not plan.held_until:
        return answer | (lacking if plan.status in LIVE else {}) | {"resourceReservationStatus": "USED"}
    answer["reservationExpiration"] = utc_text(plan.held_until, exact=True)
    if plan.status not in LIVE:
        return answer | {"reservationFailureReason": f"The reservation was {plan.status} before it was used."}
    return answer | lacking | {"resourceReservationStatus": "RESERVED"}


def _infeasible(job: FeasibilityJob, cause: str) -> dict[str, Any]:
    answer = {"feasibilityResult": "INFEASIBLE", "inFeasibleReason": cause}
    return answer | ({"reservationFailureReason": cause} if job.body.get("resourceReservation") else {})


def _refused(job: FeasibilityJob, plan: Plan) -> dict[str, Any]:
    assert plan.reason
    answer = _infeasible(job, f"{plan.reason.code}: {plan.reason.message}")
    if (offers := plan.reason.counter_offers) is not None:
        # A lower availability does not shrink the whole slice's throughput.
        found = (_recommended(job, each) for each in offers if not (job.per_user and each.success_probability))
        answer["recommendedRequirements"] = "; or ".join(found) or "None was found."
    return answer


def _recommended(job: FeasibilityJob, offer: CounterOffer) -> str:
    if offer.users:
        shares = job.per_user or {"maxNumberofUEs": 1}
        sizes = {name: math.floor(headline(offer.users) * share) for name, share in shares.items()}
        return ", ".join(f"{name}: {{guaThpt: {n}}}" if "Thpt" in name else f"{name}: {n}" for name, n in sizes.items())
    if offer.success_probability:
        return f"availability: {100 * offer.success_probability:.13g}"
    times = (("startTime", offer.start), ("endTime", offer.end))
    return f"feasibilityTimeWindow: {{{', '.join(f'{name}: {utc_text(at, exact=True)}' for name, at in times if at)}}}"


def _error_body(error: SlicewrightError, text: str) -> tuple[int, dict[str, Any]]:
    return 400 if error.status == InputError.status else error.status, {"error": {"errorInfo": text}}
