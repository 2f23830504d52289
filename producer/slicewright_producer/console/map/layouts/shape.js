// A layout from the links alone: distance on the page follows distance in hops.
//
// It lowers the stress by stochastic descent. A large network is measured against a few pivots instead of all pairs,
// which keeps the work linear. The same network always gives the same picture.

import { hopsFrom } from "../../network/graph.js";
import { mean, onSpiral } from "../geometry.js";

const PIVOT_TERMS = 80_000;
const LEAST_PIVOTS = 16;
const NEAR_TERMS = 24; // For each node.
const ROUNDS = 30;
const BROOD = 5;
const HUDDLE_HOPS = 0.06;

export function byShape({ neighbours }) {
  // Many leaves on one node would have no room at their true distance, so they huddle around it instead.
  const isLeaf = (node) => neighbours[node].length === 1;
  const broods = neighbours.map((around) => around.filter(isLeaf)).map((all) => (all.length >= BROOD ? all : []));
  const huddled = new Set(broods.flat());
  const core = [...neighbours.keys()].filter((node) => !huddled.has(node));
  const rank = new Map(core.map((node, place) => [node, place]));
  const among = core.map((node) => neighbours[node].flatMap((other) => rank.get(other) ?? []));
  const points = [];
  relaxed({ neighbours: among }).forEach((point, place) => {
    const family = [core[place], ...broods[core[place]]];
    family.forEach((node, turn) => (points[node] = onSpiral(point, turn, HUDDLE_HOPS)));
  });
  return { points };
}

function relaxed(network) {
  const random = seeded();
  const points = network.neighbours.map(() => ({ x: random(), y: random() }));
  const terms = shuffled([...pivotTerms(network, random), ...nearTerms(network)], random);
  const longest = terms.reduce((most, { hops }) => Math.max(most, hops), 1);
  for (let round = 0; round < ROUNDS; round++) {
    const rate = longest ** 2 * (0.05 / longest ** 2) ** (round / (ROUNDS - 1));
    for (const { node, anchor, hops } of terms) {
      const [point, fixed] = [points[node], points[anchor]];
      const [dx, dy] = [point.x - fixed.x, point.y - fixed.y];
      const length = Math.sqrt(dx * dx + dy * dy) || 1;
      const pull = (Math.min(1, rate / (hops * hops)) * (length - hops)) / length / 2;
      point.x -= pull * dx;
      point.y -= pull * dy;
    }
  }
  return lyingFlat(points);
}

/** Every node keeps its distance from each pivot. Islands keep a fixed one. */
function pivotTerms(network, random) {
  const nodes = shuffled([...network.neighbours.keys()], random);
  const pivots = nodes.slice(0, Math.max(LEAST_PIVOTS, PIVOT_TERMS / nodes.length));
  const rows = pivots.map((anchor) => ({ anchor, hops: hopsFrom(network, [anchor]) }));
  const apart = 2 + 0.6 * rows.reduce((most, { hops }) => hops.reduce((a, b) => Math.max(a, b), most), 0);
  return rows.flatMap(({ anchor, hops }) =>
    Array.from(hops, (far, node) => ({ node, anchor, hops: far < 0 ? apart : far })).filter((term) => term.hops),
  );
}

/** Neighbours attract, and nodes with a common neighbour keep apart. */
function nearTerms({ neighbours }) {
  return neighbours.flatMap((around, hub) =>
    around.flatMap((node, place) => {
      const siblings = Math.min(around.length - 1, Math.ceil(NEAR_TERMS / neighbours[node].length));
      const sibling = (_, step) => ({ node, anchor: around[(place + step + 1) % around.length], hops: 2 });
      return [{ node, anchor: hub, hops: 1 }, ...Array.from({ length: siblings }, sibling)];
    }),
  );
}

/** Turned so that the longest axis is horizontal, like the screen. */
function lyingFlat(points) {
  const [x0, y0] = [mean(points.map(({ x }) => x)), mean(points.map(({ y }) => y))];
  const moment = (term) => mean(points.map(({ x, y }) => term(x - x0, y - y0)));
  const angle =
    Math.atan2(
      2 * moment((x, y) => x * y),
      moment((x, y) => x * x - y * y),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(({ x, y }) => ({ x: x * cos + y * sin, y: y * cos - x * sin }));
}

function seeded() {
  let seed = 1;
  return () => (seed = (seed * 48271) % 2147483647) / 2147483647;
}

function shuffled(items, random) {
  for (let last = items.length - 1; last > 0; last--) {
    const other = Math.floor(random() * (last + 1));
    [items[last], items[other]] = [items[other], items[last]];
  }
  return items;
}
