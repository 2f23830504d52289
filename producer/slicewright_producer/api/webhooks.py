"""Routes for webhooks."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from slicewright.model import limits
from slicewright.model.webhooks import WebhookList, WebhookState
from slicewright_producer.api.access import Admin
from slicewright_producer.api.bodies import read_document, respond, takes
from slicewright_producer.api.context import Service

router = APIRouter(tags=["webhooks"])
# Its secret is not valid, so a tool that tries the examples makes the service call nobody.
_EXAMPLE = {"url": "https://oss.example.org/events", "secret": "whsec_...", "types": ["slice.*"]}


@router.get("/v1/webhooks", response_model=WebhookList)
def list_webhooks(service: Service, _: Admin) -> Response:
    """Each one's cursor, lag and last error."""
    return respond(service.webhooks.all())


@router.get("/v1/webhooks/{name}", response_model=WebhookState)
def show_webhook(name: str, service: Service, _: Admin) -> Response:
    """Never its secret, nor the credentials in its URL."""
    return respond(service.webhooks.get(name))


@router.put("/v1/webhooks/{name}", response_model=WebhookState, openapi_extra=takes("Webhook", _EXAMPLE))
async def put_webhook(name: str, http: Request, service: Service, _: Admin) -> Response:
    """Make or replace it. One that was failing is tried again without waiting for its backoff."""
    document = await read_document(http, limits.REQUEST_BYTES)
    return respond(await run_in_threadpool(service.webhooks.put, name, document))


@router.delete("/v1/webhooks/{name}", status_code=204)
def remove_webhook(name: str, service: Service, _: Admin) -> None:
    """Forget it, with its secret and its cursor."""
    service.webhooks.remove(name)
