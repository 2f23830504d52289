"""Which nodes lie in an area."""

from functools import lru_cache
from typing import Any

import numpy as np

from slicewright.arrays import Mask
from slicewright.model.places import Area, distance_km
from slicewright.planning.capacity.network import Network

_TURNS = (-360, 0, 360)  # Longitude shifts, since a polygon across the 180th meridian extends beyond ±180°.


@lru_cache(maxsize=64)
def inside(network: Network, area: Area) -> Mask:
    """Marks the nodes in the area. A node without a position is in none, and a self-crossing polygon holds none."""
    placed = [(index, node.position) for index, node in enumerate(network.topology.nodes) if node.position]
    mask = np.zeros(len(network.node_ids), dtype=np.bool_)
    indices = [index for index, _ in placed]
    if area.center:
        mask[indices] = [distance_km(vars(area.center), vars(at)) <= (area.radius_km or 0) for _, at in placed]
    elif placed and (polygon := _polygon(area)).is_valid:
        import shapely

        east, north = np.array([(at.longitude, at.latitude) for _, at in placed]).T
        mask[indices] = np.any([shapely.intersects_xy(polygon, east + turn, north) for turn in _TURNS], axis=0)
    mask.flags.writeable = False
    return mask


def is_simple(area: Area) -> bool:
    return not area.polygon or bool(_polygon(area).is_valid)


def nearest_outside(network: Network, area: Area, candidates: Mask) -> tuple[str, float] | None:
    """The candidate closest to the area, and about how many km it lies outside."""
    nodes = [node for index in np.flatnonzero(candidates) if (node := network.topology.nodes[index]).position]
    places = [vars(node.position) for node in nodes]
    if area.center:
        distances = [distance_km(vars(area.center), place) - (area.radius_km or 0) for place in places]
    else:
        import shapely

        polygon = _polygon(area)
        points = np.array([[(place["longitude"] + turn, place["latitude"]) for turn in _TURNS] for place in places])
        lines = shapely.shortest_line(polygon, shapely.points(points.reshape(-1, 2)))
        edges = shapely.get_coordinates(lines)[::2].reshape(-1, len(_TURNS), 2).tolist()
        distances = [
            min(distance_km({"longitude": east, "latitude": north}, place) for east, north in closest)
            for place, closest in zip(places, edges, strict=True)
        ]
    return min(zip((node.id for node in nodes), distances, strict=True), key=lambda pair: pair[1], default=None)


def _polygon(area: Area) -> Any:
    import shapely  # Slow to import, and only needed for polygons.

    assert area.polygon
    east, north = np.array([(point.longitude, point.latitude) for point in (*area.polygon, area.polygon[0])]).T
    east = np.unwrap(east, period=360)
    ring = list(zip(east, north, strict=True))
    if abs(east[-1] - east[0]) > 180:  # It goes round the nearer pole.
        pole = np.copysign(90, north.mean())
        ring += [(east[-1], pole), (east[0], pole)]
    return shapely.Polygon(ring)
