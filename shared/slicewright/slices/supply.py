"""What a slice's users could draw on, and when. Samples of its use are judged against this."""

import base64
import json
import zlib
from collections.abc import Sequence

from slicewright.model.base import Output
from slicewright.slices.footprint import in_whole_units, site_supply
from slicewright.slices.slice import Part, Slice

_PAST_SUPPLIES, _PAST_SITE_BYTES = 64, 64_000


class Supply(Output):
    """A footprint's `supply` over [start, end), in cores, GB and Gbit/s."""

    start: int
    end: int
    copies: int
    amounts: dict[str, float]  # Empty while it has no place.
    sites: str | None = None  # Each site's own, compressed, since past supplies are stored with the slice.

    def at_sites(self) -> dict[str, dict[str, float]]:
        """By site, like `amounts`. A site that is not served has none."""
        if not self.sites:
            return {}
        nodes, columns = json.loads(zlib.decompress(base64.b64decode(self.sites)))
        return {
            node: in_whole_units({key: column[row] for key, column in columns.items() if column[row]})
            for row, node in enumerate(nodes)
        }


def supplies(slice_: Slice, start: int, end: int, owed_from: int = 0) -> list[Supply]:
    """One for each part that has a place, or since `owed_from` is owed one, cut to [start, end)."""
    return [
        Supply(
            start=first,
            end=last,
            copies=(part.allocation.copies or 1) if part.placed else 0,
            amounts=in_whole_units(part.footprint.supply) if part.placed else {},
            sites=_packed(part) if part.sites else None,
        )
        for part in slice_.parts
        if (part.placed or slice_.live)
        and (first := max(part.start, start, 0 if part.placed else owed_from)) < (last := min(part.end, end))
    ]


def remembered(past: Sequence[Supply]) -> tuple[Supply, ...]:
    """As much of `past` as a slice's record keeps. The older ones lose their sites first."""
    kept, size = list[Supply](), 0
    for supply in reversed(past[-_PAST_SUPPLIES:]):
        size += len(supply.sites or "")
        kept.append(supply.model_copy(update={"sites": None}) if kept and size > _PAST_SITE_BYTES else supply)
    return tuple(reversed(kept))


def _packed(part: Part) -> str:
    nodes, supply = part.sites, site_supply(part.request, part.allocation)
    columns = {key: [units.get(node, 0) for node in nodes] for key, units in sorted(supply.items())}
    return base64.b64encode(zlib.compress(json.dumps([nodes, columns]).encode())).decode()
