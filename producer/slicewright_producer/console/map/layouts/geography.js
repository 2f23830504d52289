// Nodes at their coordinates, in Mercator's projection, over a grid of degrees.

import { wrapped } from "../area.js";
import { bounds, mean, onSpiral } from "../geometry.js";

const RADIANS = Math.PI / 180;
const GRID_STEPS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30];

const southing = (latitude) => -Math.asinh(Math.tan(Math.max(-85, Math.min(85, latitude)) * RADIANS)) / RADIANS;
const latitudeAt = (y) => Math.atan(Math.sinh(-y * RADIANS)) / RADIANS;

export function byGeography({ nodes, neighbours }) {
  const west = westernEdge(nodes.flatMap(({ position }) => position?.longitude ?? []));
  const project = ({ latitude, longitude }) => ({ x: longitude + (longitude < west ? 360 : 0), y: southing(latitude) });
  const points = nodes.map(({ position }) => position && project(position));
  const box = bounds(points.filter(Boolean));
  const span = Math.max(box.width, box.height) || 0.01;
  placeAmongNeighbours(points, neighbours, { x: box.left, y: box.top + box.height + span / 10 });
  separate(points, span / (20 + 4 * Math.sqrt(nodes.length)));
  const middle = box.left + box.width / 2;
  return {
    points,
    grid: grid(box, span),
    guessed: new Set([...nodes.keys()].filter((node) => !nodes[node].position)),
    place: ({ latitude, longitude }) => ({ x: middle + wrapped(longitude - middle), y: southing(latitude) }),
    locate: ({ x, y }) => ({ latitude: latitudeAt(y), longitude: wrapped(x) }),
  };
}

/** The map is cut in the widest gap, so that a network across the date line stays whole. */
function westernEdge(longitudes) {
  longitudes.sort((one, other) => one - other);
  const gapBefore = (place) => longitudes[place] - (longitudes[place - 1] ?? longitudes.at(-1) - 360);
  return longitudes[
    [...longitudes.keys()].reduce((best, place) => (gapBefore(place) > gapBefore(best) ? place : best))
  ];
}

/** Nodes without coordinates go between their neighbours; those with no way to any go to `spare`. */
function placeAmongNeighbours(points, neighbours, spare) {
  const queue = [...points.keys()].filter((node) => points[node]);
  for (const node of queue) {
    for (const next of neighbours[node].filter((other) => !points[other])) {
      const known = neighbours[next].map((other) => points[other]).filter(Boolean);
      points[next] = { x: mean(known.map(({ x }) => x)), y: mean(known.map(({ y }) => y)) };
      queue.push(next);
    }
  }
  for (const node of points.keys()) points[node] ??= { ...spare };
}

/** Nodes at one site are laid on a small spiral, since no zoom would part them. */
function separate(points, step) {
  for (const site of Map.groupBy(points, ({ x, y }) => `${x.toFixed(5)} ${y.toFixed(5)}`).values()) {
    site.forEach((point, turn) => Object.assign(point, onSpiral(point, turn, step)));
  }
}

function grid({ left, top, width, height }, span) {
  const step = GRID_STEPS.find((size) => size >= span / 8) ?? GRID_STEPS.at(-1);
  const around = (middle) => Array.from({ length: 41 }, (_, place) => (Math.round(middle / step) + place - 20) * step);
  const name = (degrees, [positive, negative]) =>
    `${Number(Math.abs(degrees).toFixed(3))}°${degrees < 0 ? negative : positive}`;
  const middleLatitude = latitudeAt(top + height / 2);
  return {
    meridians: around(left + width / 2).map((x) => ({ x, name: name(wrapped(x), "EW") })),
    parallels: around(middleLatitude)
      .filter((latitude) => Math.abs(latitude) < 85)
      .map((latitude) => ({ y: southing(latitude), name: name(latitude, "NS") })),
  };
}
