"""`area` and a function's `nodes`."""

import random

import pytest

from slicewright.model.errors import InputError
from slicewright.planning.replanning.repair import repair
from tests.planning.builders import OPTIONS, carried_out, decide, function, network, node, request

PLACES = {"lisbon": (38.7, -9.1), "helsinki": (60.2, 24.9), "suva": (-18.1, 178.4), "apia": (-13.8, -171.8)}
PLACES |= {"svalbard": (78.2, 15.6)}


def point(latitude, longitude):
    return {"latitude": latitude, "longitude": longitude}


def polygon(*corners):
    return {"polygon": [point(*corner) for corner in corners]}


def world(places=PLACES):
    radios = [node(name, capacity={"wireless": 1}, fixed=9, position=point(*at)) for name, at in places.items()]
    return network(node("nowhere", capacity={"wireless": 9}), node("core", 9, position=point(0, 0)), *radios)


def radio(area, copies=1):
    return request(copies, functions=[function("f"), function("radio", {"wireless": 1})], area=area)


def radios(plan):
    return {placement.node for placement in plan.placements if placement.function == "radio"}


@pytest.mark.parametrize(
    ("area", "inside"),
    [
        ({"center": point(38.8, -9.1), "radius_km": 12}, {"lisbon"}),
        ({"center": point(-16, 180), "radius_km": 1000}, {"suva", "apia"}),
        (polygon((55, 20), (65, 20), (65, 30), (55, 30), (55, 20)), {"helsinki"}),
        (polygon((-10, 175), (-10, -170), (-20, -170), (-20, 175)), {"suva", "apia"}),
        (polygon((-10, -175), (-10, 175), (-20, 175), (-20, -175)), {"suva"}),
        (polygon((70, 0), (70, 120), (70, -120)), {"svalbard"}),
        (polygon((38.7, -9.1), (40, -9.1), (40, -5)), {"lisbon"}),
    ],
)
def test_radio_functions_run_inside_the_area(options, area, inside):
    assert radios(decide(world(), radio(area, len(inside)), options)) == inside
    reason = decide(world(), radio(area, len(inside) + 1), options).reason
    assert (reason.code, reason.limit, "confined to the area" in reason.message) == ("constraints", "area", True)


def test_a_box_holds_the_same_nodes_wherever_the_world_is_turned():
    chance = random.Random(0)
    places = {f"n{n}": (chance.uniform(-20, 20), chance.uniform(-20, 20)) for n in range(30)}
    inside = {name for name, at in places.items() if max(map(abs, at)) < 10}
    for turn in range(0, 360, 35):

        def turned(north, east, turn=turn):
            return north, (east + turn + 180) % 360 - 180

        box = polygon(*(turned(*corner) for corner in ((10, 10), (10, -10), (-10, -10), (-10, 10))))
        snapshot = world({name: turned(*at) for name, at in places.items()})
        assert radios(decide(snapshot, radio(box, len(inside)), OPTIONS)) == inside


@pytest.mark.parametrize(
    ("snapshot", "area", "message"),
    [
        (world(), {"center": point(39.7, -9.1), "radius_km": 11.2}, "nearest is lisbon, about 100 km"),
        (world(), polygon((-13, -179), (-13, -175), (-15, -175)), "nearest is apia, about 345"),
        (world(), polygon((30, -20), (50, 0), (30, 0), (50, -20)), "crosses itself"),
        (world({}), polygon((1, 1), (1, 2), (2, 2)), "None has a position"),
    ],
)
def test_an_area_without_a_radio_node_names_the_nearest(snapshot, area, message):
    reason = decide(snapshot, radio(area), OPTIONS).reason
    assert (reason.code, reason.limit, message in reason.message) == ("constraints", "area", True), reason.message


def test_a_function_runs_only_on_its_nodes(options):
    snapshot = network(node("cheap", 9), node("edge-1", 2, fixed=5))

    def decided(copies, *nodes):
        return decide(snapshot, request(copies, functions=[function("f", nodes=nodes)]), options)

    assert [placement.node for placement in decided(2, "edge-1", "gone").placements] == ["edge-1"]
    assert decided(3, "edge-1").reason.limit == "functions[0].nodes"
    assert "did you mean 'edge-1'" in decided(1, "edge1").reason.message


def test_a_node_that_moves_out_of_the_area_displaces_the_slice():
    asked = radio({"center": point(38.7, -9.1), "radius_km": 50})
    moved = world(PLACES | {"lisbon": (0, 0), "helsinki": (38.6, -9.1)})
    changes, _ = carried_out(repair, moved, [(asked, decide(world(), asked, OPTIONS))], shrunk=(), options=OPTIONS)
    assert (radios(changes["slice"].plan), "no longer lies in" in changes["slice"].cause) == ({"helsinki"}, True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: radio({"center": point(0, 0)}), "area.radius_km: is required"),
        (lambda: radio(polygon((0, 0), (0, 0), (1, 1))), "three different points"),
        (lambda: radio(polygon((0, 0), (1, 0), (1, 1)) | {"radius_km": 1}), "either a polygon"),
        (lambda: request(area={"center": point(0, 0), "radius_km": 1}), "there is none"),
    ],
)
def test_a_faulty_area_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
