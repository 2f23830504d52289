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

export const singlePointsOf = (plan) => (plan.periods ?? [plan]).flatMap((part) => part.single_points ?? []);

/** Whether a placement serves only the site that it is at. */
export const atOwnSite = ({ node, sites }) => Boolean(sites) && Object.keys(sites).every((site) => site === node);

/** The nodes and links of a risk group, each pair of nodes once. */
export function membersOf({ nodes, edges }, group) {
  const inside = (part) => part.risk_groups?.includes(group);
  return [...nodes.filter(inside), ...[...edges.values()].flatMap(({ links }) => links.find(inside) ?? [])];
}

/** Where a plan runs, in any of its periods: the functions at each host and endpoint, what sites share, and every hop. */
export function footprint(plan) {
  const parts = plan.periods ?? [plan];
  const placements = parts.flatMap((part) => part.placements);
  const functionsAt = (some) =>
    new Map([...Map.groupBy(some, ({ node }) => node)].map(([id, held]) => [id, unique(held, "function")]));
  const paths = parts.flatMap((part) => part.routes).map(({ path }) => path);
  return {
    hosts: functionsAt(placements.filter((one) => !one.endpoint)),
    endpoints: functionsAt(placements.filter((one) => one.endpoint)),
    shared: unique(placements.filter((one) => !atOwnSite(one)), "node"),
    hops: paths.flatMap((path) => path.slice(1).map((target, step) => ({ source: path[step], target }))),
    nodes: new Set([...unique(placements, "node"), ...paths.flat()]),
  };
}

const unique = (items, field) => [...new Set(items.map((item) => item[field]))];

/** The part of `whole` that a plan uses. For a caller who may not read the topology, as much as the plan reveals. */
export function networkOf(plan, whole) {
  const { nodes, hops } = footprint(plan);
  if (!nodes.size) return null;
  const ids = new Set([...nodes, ...unserved(plan)]);
  if (!whole) return buildNetwork({ name: plan.id, nodes: [...ids].map((id) => ({ id, labels: {} })), links: hops });
  const pairs = new Set(hops.map(({ source, target }) => pairKey(source, target)));
  const links = [...pairs].flatMap((key) => whole.edges.get(key)?.links ?? []);
  const known = whole.nodes.filter(({ id }) => ids.has(id));
  return known.length ? { ...buildNetwork({ name: plan.id, nodes: known, links }), whole } : null;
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
