"""Warns where a request reads like service in every cell, but is not sized for that."""

from collections.abc import Callable, Iterator, Sequence

from slicewright.model.request import Request
from slicewright.model.topology import Topology
from slicewright.model.wording import some
from slicewright_producer.cli.common import note


def note_spanning(requests: Sequence[Request], topology: Callable[[], Topology | None]) -> None:
    """One note for all the requests. `topology` is called only if it matters, and gives None if it may not be read."""
    if not (tied := [request for request in requests if request.area or request.coverage]):
        return
    known = topology()
    found = list(_spanning(tied, known)) if known else [(each, "area" if each.area else "coverage") for each in tied]
    if found:
        fields = " or ".join(sorted({field for _, field in found}))
        subject = f"the {fields} of {some([request.id for request, _ in found])}"
        lead = f"{subject} spans several radio nodes, and" if known else f"if {subject} spans several radio nodes,"
        note(
            f"note: {lead} any instance is assumed to serve any user. "
            "To keep the promise in every cell, use `sites` instead; see docs/sites.md."
        )


def _spanning(requests: Sequence[Request], topology: Topology) -> Iterator[tuple[Request, str]]:
    from slicewright.planning.capacity.geography import inside
    from slicewright.planning.capacity.network import Network

    network = Network(topology)
    radios = network.has("wireless")
    for request in requests:
        if request.area and (radios & inside(network, request.area)).sum() > 1:
            yield request, "area"
        elif coverage := request.coverage:
            covered = (network.labelled({coverage.label: value}) for value in coverage.shares)
            if sum((radios & nodes).sum() for nodes in covered) > 1:
                yield request, "coverage"
