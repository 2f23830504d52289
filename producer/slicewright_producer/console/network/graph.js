// A topology as the map needs it: nodes by number, and one edge for each pair that is joined.

/** The same for both directions. No name holds a tab. */
export const pairKey = (one, other) => (one < other ? `${one}\t${other}` : `${other}\t${one}`);

export const placeName = ({ node, source, target }) => node ?? `${source} – ${target}`;

/** Whether a node or link is drained, or within a maintenance window. */
export function isClosed({ drained, maintenance = [] }) {
  return drained || maintenance.some(({ start, end }) => new Date(start) <= Date.now() && Date.now() < new Date(end));
}

export function buildNetwork({ name, nodes, links }) {
  const index = new Map(nodes.map(({ id }, place) => [id, place]));
  const neighbours = nodes.map(() => []);
  const edges = new Map();
  for (const link of links) {
    const key = pairKey(link.source, link.target);
    if (!edges.has(key)) {
      const [from, to] = [index.get(link.source), index.get(link.target)];
      edges.set(key, { key, from, to, links: [] });
      neighbours[from].push(to);
      neighbours[to].push(from);
    }
    edges.get(key).links.push(link);
  }
  return { name, nodes, index, neighbours, edges, linkCount: links.length };
}

export const unserved = ({ sites = [] }) => sites.filter(({ served }) => !served).map(({ node }) => node);

export const partlyServed = (plan) => plan.status === "accepted" && unserved(plan).length > 0;

/** Whether a placement serves only the site that it is at. */
export const atOwnSite = ({ node, sites }) => Boolean(sites) && Object.keys(sites).every((site) => site === node);

/** Where a plan runs, in any of its periods: each host's functions, the hosts that sites share, and every hop. */
export function footprint(plan) {
  const parts = plan.periods ?? [plan];
  const placements = Map.groupBy(
    parts.flatMap((part) => part.placements),
    ({ node }) => node,
  );
  const hosts = new Map([...placements].map(([node, held]) => [node, [...new Set(held.map((one) => one.function))]]));
  const paths = parts.flatMap((part) => part.routes).map(({ path }) => path);
  const hops = paths.flatMap((path) => path.slice(1).map((target, step) => ({ source: path[step], target })));
  const shared = [...placements].filter(([, held]) => !held.every(atOwnSite)).map(([node]) => node);
  return { hosts, shared, hops, nodes: new Set([...hosts.keys(), ...paths.flat()]) };
}

/** As much of the network as a plan reveals, for a caller who may not read the topology. */
export function networkOf(plan) {
  const { nodes, hops } = footprint(plan);
  if (!nodes.size) return null;
  const ids = [...new Set([...nodes, ...unserved(plan)])];
  return buildNetwork({ name: plan.id, nodes: ids.map((id) => ({ id, labels: {} })), links: hops });
}

/** Hops from the nearest of `starts` to every node; -1 where there is no way. */
export function hopsFrom({ neighbours }, starts) {
  const hops = new Int32Array(neighbours.length).fill(-1);
  const queue = [...starts];
  for (const start of starts) hops[start] = 0;
  for (const node of queue) {
    for (const next of neighbours[node]) {
      if (hops[next] >= 0) continue;
      hops[next] = hops[node] + 1;
      queue.push(next);
    }
  }
  return hops;
}
