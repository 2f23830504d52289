"""Reads what a slice's objects are made from."""

from slicewright.client import Client
from slicewright.model.plan import Plan
from slicewright.model.request import Request


def read_slice(client: Client, slice_id: str) -> tuple[Request, Plan]:
    plan, version, before = *client.versioned(slice_id), None
    while version != before:  # A resize between the two reads would pair a plan with another request.
        request, before = client.request(slice_id), version
        plan, version = client.versioned(slice_id)
    return request, plan
