// A layout from the links alone: distance on the page follows distance in hops.
//
// It lowers the stress by stochastic descent. A large network is measured against a few pivots instead of all pairs,
// which keeps the work linear. The same network always gives the same picture.

import { hopsFrom } from "../../network/graph.js";
import { mean } from "../geometry.js";

const PIVOT_TERMS = 80_000;
const LEAST_PIVOTS = 16;
const NEAR_TERMS = 24; // For each node.
const ROUNDS = 30;

export function byShape(network) {
  const random = seeded();
  const points = network.nodes.map(() => ({ x: random(), y: random() }));
  const terms = shuffled([...pivotTerms(network), ...nearTerms(network)], random);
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
  return { points: lyingFlat(points) };
}

/** Each next pivot is the node farthest from those so far. Islands keep a fixed distance. */
function pivotTerms(network) {
  const size = network.nodes.length;
  const nearest = new Array(size).fill(Infinity);
  const rows = [];
  let anchor = 0;
  while (rows.length < Math.min(size, Math.max(LEAST_PIVOTS, PIVOT_TERMS / size))) {
    const hops = hopsFrom(network, [anchor]);
    rows.push({ anchor, hops });
    // An island counts as near, or a few of them would take all the pivots.
    hops.forEach((far, node) => (nearest[node] = Math.min(nearest[node], far < 0 ? size / (1 + rows.length) ** 3 + 0.5 : far)));
    anchor = nearest.reduce((best, far, node) => (far > nearest[best] ? node : best), 0);
  }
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
  const angle = Math.atan2(2 * moment((x, y) => x * y), moment((x, y) => x * x - y * y)) / 2;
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
