"""The layouts and number formats, called directly in the browser."""

import json
import math
import random
from itertools import combinations, pairwise
from typing import get_args

import pytest

from slicewright.model.plan import ReasonCode
from slicewright.model.topology import Topology
from tests.support import EXAMPLES

ARRANGE = """async ([topology, wanted]) => {
  const { buildNetwork } = await import("/console/network/graph.js");
  const { LAYOUTS, layoutsFor } = await import("/console/map/layouts/choice.js");
  const { Camera } = await import("/console/map/camera.js");
  const network = buildNetwork(JSON.parse(topology));
  const name = wanted ?? layoutsFor(network)[0];
  const camera = new Camera(LAYOUTS[name](network), 800, 600);
  return JSON.stringify([name, camera.layout.points.map((point) => camera.toScreen(point))]);
}"""


@pytest.fixture(scope="module")
def page(browser, service):
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(service.url)
        yield page


def arrange(page, nodes, links=(), layout=None):
    """The layout's name, and each node's place on a canvas of 800 by 600, where all must be in sight."""
    topology = Topology(nodes=nodes, links=[{"source": a, "target": b, "bandwidth": 1} for a, b in links])
    name, points = json.loads(page.evaluate(ARRANGE, [topology.model_dump_json(exclude_none=True), layout]))
    assert all(0 <= point["x"] <= 800 and 0 <= point["y"] <= 600 for point in points)
    return name, {node.id: (point["x"], point["y"]) for node, point in zip(topology.nodes, points, strict=True)}


def least_gap(places):
    return min(math.dist(a, b) for a, b in combinations(places.values(), 2))


def at(name, latitude, longitude):
    return {"id": name, "position": {"latitude": latitude, "longitude": longitude}}


@pytest.mark.parametrize("size", [98, 1002])
def test_nodes_by_tier_do_not_overlap_and_children_stay_below_their_parent(page, size):
    tree = json.loads((EXAMPLES / f"fat-tree-{size}.json").read_text())
    links = [(link["source"], link["target"]) for link in tree["links"]]
    name, places = arrange(page, tree["nodes"], links)
    assert name == "tiers"
    assert least_gap(places) > 10
    assert all(places[upper][1] < places[lower][1] for upper, lower in links)
    assert all(places[upper][0] == places[lower][0] for upper, lower in links if lower.startswith("radio"))


def test_tiers_with_other_names_are_ordered_from_the_core(page):
    tiers = {"a": "leaf", "b": "leaf", "c": "leaf", "m": "spine", "n": "spine", "z": "gateway"}
    nodes = [{"id": name, "labels": {"tier": tier}} for name, tier in tiers.items()]
    _, places = arrange(page, nodes, ["zm", "zn", "ma", "mb", "nc"])
    assert places["z"][1] < places["m"][1] < places["a"][1]


def test_coordinates_cross_the_date_line_and_place_the_nodes_that_have_none(page):
    nodes = [at("sydney", -34, 151), at("twin", -34, 151), at("hawaii", 21, -158), {"id": "hut"}, {"id": "island"}]
    name, places = arrange(page, nodes, [("sydney", "hut"), ("hut", "hawaii")])
    assert name == "geography"
    assert places["sydney"][0] < places["hut"][0] < places["hawaii"][0]
    assert places["hawaii"][1] < places["sydney"][1]
    assert least_gap(places) > 10


def test_a_ring_without_tiers_or_coordinates_comes_out_round(page):
    names = [f"n{number}" for number in range(30)]
    name, places = arrange(page, [{"id": name} for name in names], pairwise([*names, names[0]]))
    radii = [math.dist(place, (400, 300)) for place in places.values()]
    assert name == "shape"
    assert min(radii) > 0.9 * max(radii)


@pytest.mark.parametrize("links", [[], ["ab"], ["ab", "cd", "de"], ["ab", "ac", "ad", "ae", "af"]], ids=str)
def test_islands_and_stars_keep_their_nodes_apart(page, links):
    assert least_gap(arrange(page, [{"id": name} for name in "abcdef"], links)[1]) > 20


def test_a_single_node_is_in_the_middle(page):
    assert arrange(page, [{"id": "a"}])[1] == {"a": (400, 300)}


def test_a_probability_is_never_rounded_up(page):
    cases = {0.9: "90%", 0.57: "57%", 0.9995: "99.95%", 0.995999: "99.59%", 0.9999996: "99.99996%", 1: "100%"}
    cases |= {0.9925: "99.25%", 0.955: "95.5%", 0.999999999999: "99.9999999999%"}
    script = "async (shares) => shares.map((await import('/console/format.js')).probability)"
    assert page.evaluate(script, list(cases)) == list(cases.values())


def test_a_gauges_stretches_fill_its_capacity_and_leave_the_free_figure(page):
    rng, rows = random.Random(1), []
    for _ in range(200):
        row = {name: rng.uniform(0, 8) for name in ("background_mean", "reserve", "booked")}
        room = max(0, 10 - row["booked"] - row["reserve"] * rng.choice([1, 0.5]))  # Some hours keep less.
        rows.append(row | {"capacity": 10, "free": rng.choice([room, 0])})
    script = "async (rows) => rows.map((await import('/console/network/gauge.js')).stretches)"
    for row, parts in zip(rows, page.evaluate(script, rows), strict=True):
        assert (parts["free"], sum(parts.values())) == (row["free"], pytest.approx(10))
        assert min(parts.values()) >= 0


def test_every_reason_has_a_title(page):
    titles = page.evaluate("async () => (await import('/console/slices/reason.js')).REASONS")
    assert set(titles) == set(get_args(ReasonCode))
