"""The route that agents follow."""

from fastapi import APIRouter, Response

from slicewright.model.shaping import NodeShaping
from slicewright_producer.api.access import Shaper, require_own_node
from slicewright_producer.api.bodies import respond
from slicewright_producer.api.context import Service

router = APIRouter(tags=["network"])


@router.get("/v1/shaping/{node:path}", response_model=NodeShaping)
async def get_shaping(node: str, service: Service, caller: Shaper) -> Response:
    """The rates and prefixes of the slices that are active on a node's outgoing links."""
    require_own_node(caller, node)
    return respond(await service.turns.run(caller, service.shaping, node))
