"""What a slice's users could draw on, and when. Samples of its use are judged against this."""

from slicewright.model.base import Output
from slicewright.slices.footprint import in_whole_units
from slicewright.slices.slice import Slice


class Supply(Output):
    """A footprint's `supply` over [start, end), in cores, GB and Gbit/s."""

    start: int
    end: int
    copies: int
    amounts: dict[str, float]


def supplies(slice_: Slice, start: int, end: int) -> list[Supply]:
    """One for each part that has a place, cut to [start, end)."""
    return [
        Supply(start=first, end=last, copies=part.allocation.copies or 1, amounts=in_whole_units(part.footprint.supply))
        for part in slice_.parts
        if part.placed and (first := max(part.start, start)) < (last := min(part.end, end))
    ]
