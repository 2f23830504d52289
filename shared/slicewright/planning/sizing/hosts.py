"""Where a function may run: the limits that a request puts on its hosts."""

from typing import Literal

import numpy as np

from slicewright.arrays import Mask
from slicewright.model.request import Function, Request
from slicewright.planning.capacity.geography import inside
from slicewright.planning.capacity.network import Network

HostLimit = Literal["node_labels", "nodes", "area"]


def host_limits(network: Network, request: Request, function: Function) -> dict[HostLimit, Mask]:
    """The nodes that each of its limits allows."""
    limits: dict[HostLimit, Mask] = {}
    if function.node_labels:
        limits["node_labels"] = network.labelled(function.node_labels)
    if function.nodes:
        limits["nodes"] = np.zeros(len(network.node_ids), dtype=np.bool_)
        limits["nodes"][[network.node_index[name] for name in function.nodes if name in network.node_index]] = True
    if request.area and function.is_radio:
        limits["area"] = inside(network, request.area)
    return limits
