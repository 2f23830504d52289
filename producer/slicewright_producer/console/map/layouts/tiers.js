// One band for each tier, with children below their parents. A long tier is folded into columns.

import { hopsFrom } from "../../network/graph.js";
import { mean } from "../geometry.js";

const USUAL_ORDER = ["central", "core", "regional", "aggregation", "edge", "access", "radio", ""];
const BAND_PADDING = 2.6; // In lines of nodes, above and below.

export const tierOf = (node) => node.labels.tier ?? "";

export function byTier(network) {
  const tiers = orderedTiers(network);
  const level = [];
  tiers.forEach(({ members }, depth) => members.forEach((node) => (level[node] = depth)));
  untangle(tiers, level, network.neighbours);

  const widest = Math.max(24, Math.floor(Math.sqrt(2.5 * network.nodes.length)));
  const points = [];
  const bands = [];
  const lineOf = [];
  let narrowest = 1;
  let top = 0;
  let columns = 1;
  for (const { name, members, whole } of tiers) {
    const lines = linesFor(members.length, widest, columns);
    columns = Math.ceil(members.length / lines);
    members.forEach((node, place) => {
      lineOf[node] = place % lines;
      points[node] = { x: (Math.floor(place / lines) + 0.5) / columns, y: top + BAND_PADDING + lineOf[node] };
    });
    const bottom = top + 2 * BAND_PADDING + lines - 1;
    bands.push({ name: name || "no tier", size: members.length, whole, top, bottom });
    narrowest = Math.min(narrowest, 1 / columns);
    top = bottom;
  }

  function bend(from, to) {
    const [a, b] = [points[from], points[to]];
    const middle = { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 };
    if (a.y === b.y) return { x: middle.x, y: a.y - BAND_PADDING * Math.min(1.8, 0.4 + 3 * Math.abs(a.x - b.x)) };
    const lower = a.y > b.y ? from : to;
    const throughColumn =
      Math.abs(a.x - b.x) < narrowest / 4 && (lineOf[lower] > 0 || Math.abs(level[from] - level[to]) > 1);
    return throughColumn ? { x: middle.x + narrowest, y: points[lower].y - 0.5 } : null;
  }

  return {
    points,
    bands,
    bend,
    stretch: true,
    corners: [
      { x: 0, y: 1 },
      { x: 1, y: top - 1 },
    ],
  };
}

/** A few more lines are worth it when they put each column right below one of the tier above. */
function linesFor(size, widest, columnsAbove) {
  const least = Math.ceil(size / widest);
  const aligned = size / columnsAbove;
  return least > 1 && Number.isInteger(aligned) && aligned <= 2 * least ? aligned : least;
}

/** By their usual names, or else by distance from the smallest tier, which is taken for the core. */
function orderedTiers(network) {
  if (network.whole) {
    const own = ({ name, members }) => {
      const kept = [...network.nodes.keys()].filter((node) => tierOf(network.nodes[node]) === name);
      return { name, members: kept, whole: members.length };
    };
    return orderedTiers(network.whole).map(own).filter(({ members }) => members.length);
  }
  const groups = Map.groupBy(network.nodes.keys(), (node) => tierOf(network.nodes[node]));
  const tiers = [...groups].map(([name, members]) => ({ name, members }));
  const usual = ({ name }) => USUAL_ORDER.indexOf(name.toLowerCase());
  const core = tiers.reduce((least, tier) => (tier.members.length < least.members.length ? tier : least));
  const hops = hopsFrom(network, core.members);
  const distance = ({ members }) => mean(members.map((node) => (hops[node] < 0 ? hops.length : hops[node])));
  const rank = tiers.every((tier) => usual(tier) >= 0) ? usual : distance;
  return tiers.sort((one, other) => rank(one) - rank(other));
}

/** Sorts each tier by the mean place of its neighbours, sweeping down and up, which removes most crossings. */
function untangle(tiers, level, neighbours) {
  const place = [];
  const number = (members) => members.forEach((node, rank) => (place[node] = (rank + 0.5) / members.length));
  for (const { members } of tiers) number(members);
  for (const downward of [true, false, true, false]) {
    for (const { members } of downward ? tiers : tiers.toReversed()) {
      const pull = (node) => {
        const guides = neighbours[node].filter(
          (other) => Math.sign(level[node] - level[other]) === (downward ? 1 : -1),
        );
        return guides.length ? mean(guides.map((other) => place[other])) : place[node];
      };
      const pulls = new Map(members.map((node) => [node, pull(node)]));
      number(members.sort((one, other) => pulls.get(one) - pulls.get(other)));
    }
  }
}
