// Which layouts a network allows, and which suits it best.
//
// A layout gives each node a point. It may add `bands` or a `grid` to draw behind them, `bend` to curve a link
// around other nodes, and `stretch` when its two axes may be scaled apart. A layout by coordinates can `place` a
// position and `locate` a point, and says which nodes' places it `guessed`.

import { byGeography } from "./geography.js";
import { byShape } from "./shape.js";
import { byTier, tierOf } from "./tiers.js";

export const LAYOUTS = { tiers: byTier, geography: byGeography, shape: byShape };

const MOST_TIERS = 12;

/** The best comes first. */
export function layoutsFor({ nodes, edges }) {
  const tiers = new Set(nodes.map(tierOf)).size;
  const placed = nodes.filter((node) => node.position).length;
  const sideways = [...edges.values()].filter(({ from, to }) => tierOf(nodes[from]) === tierOf(nodes[to])).length;
  const merit = {
    geography: placed < 2 ? 0 : placed >= nodes.length / 2 ? 4 : 1,
    // Rows only show a hierarchy when most links run between them.
    tiers: tiers < 2 || tiers > MOST_TIERS ? 0 : sideways <= edges.size / 5 ? 3 : 1,
    shape: 2,
  };
  return Object.keys(merit)
    .filter((name) => merit[name])
    .sort((one, other) => merit[other] - merit[one]);
}
