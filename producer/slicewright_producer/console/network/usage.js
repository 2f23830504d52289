// The rows of /v1/resources, by the node or link that they belong to.

import { pairKey } from "./graph.js";

const isLoopback = (row) => !row.node && row.source === row.target;

/** The node that a row belongs to, unless it is a link's. */
export const ownerOf = (row) => (isLoopback(row) ? row.source : row.node);
export const kindOf = (row) => (isLoopback(row) ? "loopback" : row.resource);
export const nameOf = (row) => (ownerOf(row) ? kindOf(row) : `${row.source} → ${row.target}`);

/** The share of capacity that a new slice cannot have, leaving aside whether it is drained. */
export const taken = (row) => (row.capacity ? Math.min(1, (row.reserve + row.booked) / row.capacity) : 0);

const placeOf = (row) => ownerOf(row) ?? pairKey(row.source, row.target);

/** `bottlenecks` is that report, while the map is coloured by it. */
export function groupUsage({ resources, max_impact_probability }, bottlenecks) {
  const rows = resources.filter((row) => row.capacity || row.booked);
  const byPlace = Map.groupBy(rows, placeOf);
  const refusing = bottlenecks?.resources.filter((row) => (row.node ?? row.source) && row.refused_income > 0);
  return {
    limit: max_impact_probability,
    rows,
    at: (nodeOrPair) => byPlace.get(nodeOrPair) ?? [],
    refused: bottlenecks && { total: bottlenecks.total.refused_income, byPlace: Map.groupBy(refusing, placeOf) },
  };
}
