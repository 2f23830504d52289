// What the map shows, apart from where: each node's and link's colour, and what is lit.

import { count } from "../format.js";
import { footprint, isClosed, membersOf, pairKey, singlePointsOf } from "../network/graph.js";
import { SITE_STATES, sitesOf } from "../slices/sites.js";

const MOST_TAGGED = 6; // More sites in trouble than this would be hidden by their own tags.

export function colouring(network, usage, scale) {
  const look = (place, drained) => {
    const rows = usage?.at(place) ?? [];
    const [impacted, booked] = [rows.some((row) => row.impacted), rows.some((row) => row.booked)];
    return { tone: scale?.tone(place) ?? "idle", impacted, booked, drained };
  };
  const drained = ({ links }) => links.every(isClosed);
  return {
    nodes: network.nodes.map((node) => look(node.id, isClosed(node))),
    edges: new Map([...network.edges].map(([key, edge]) => [key, look(key, drained(edge))])),
  };
}

/**
 * `nodes` get a name, `ringed` ones a ring and a note, and `sites` the mark of their state. `flawed` nodes and edges
 * are what `flaw` says. `dim` fades all else.
 */
export function lighting(network, selection, plan) {
  const { ids = [], notes = [], hops = [], sites = [], flaws = [], ...rest } = subject(network, selection, plan);
  const numbered = (pairs) =>
    new Map(pairs.filter(([id]) => network.index.has(id)).map(([id, value]) => [network.index.get(id), value]));
  const ends = flaws.flatMap(({ node, source, target }) => node ?? [source, target]);
  const flawed = ({ node, source, target }) => (node ? network.index.get(node) : pairKey(source, target));
  return {
    nodes: new Set(numbered([...ids, ...ends].map((id) => [id])).keys()),
    ringed: numbered(notes),
    edges: new Set(hops.map(({ source, target }) => pairKey(source, target))),
    sites: numbered(sites.map(({ node, state }) => [node, state])),
    flawed: new Set(flaws.map(flawed)),
    ...rest,
  };
}

function subject(network, selection, plan) {
  if (plan?.status === "accepted") return booking(network, plan);
  const short = ["rejected", "pending", "degraded"].includes(plan?.status) && shortage(plan);
  if (short) return short;
  const { kind, id, source, target } = selection;
  if (kind === "node") return { ids: [id], notes: [[id, ""]], summary: `Lit: node ${id}` };
  if (kind === "link") return { ids: [source, target], hops: [selection], summary: `Lit: link ${source} to ${target}` };
  return { summary: `${count(network.nodes.length, "node")} and ${count(network.linkCount, "link")}` };
}

function booking(network, plan) {
  const [{ hosts, endpoints, shared, hops, nodes }, sites] = [footprint(plan), sitesOf(plan)];
  const roles = (id) => [...(endpoints.get(id) ?? []).map((name) => `endpoint ${name}`), ...(hosts.get(id) ?? [])];
  const troubled = sites.filter(({ state }) => state !== "served");
  const tagged = troubled.length > MOST_TAGGED ? [] : troubled.map(({ node, state }) => [node, SITE_STATES[state].name]);
  const flaws = singlePointsOf(plan).flatMap((point) =>
    point.risk_group ? membersOf(network, point.risk_group).map((part) => ({ ...part, node: part.id })) : point,
  );
  const named = (name, among) => {
    const ids = shared.filter((id) => among.has(id));
    return ids.length && `${name} ${ids.join(", ")}`;
  };
  const served = plan.sites && `${count(sites.filter((site) => site.served).length, "site")} served`;
  const parts = [named("hosts", hosts), named("endpoints", endpoints), served, count(hops.length, "hop")];
  return {
    ids: [...nodes, ...sites.map(({ node }) => node)],
    notes: [...shared.map((id) => [id, roles(id).join(" · ")]), ...tagged],
    hops,
    sites,
    flaws,
    flaw: flaws.length > 0 && "single point",
    summary: `Lit: ${parts.filter(Boolean).join("; ")}`,
    dim: true,
  };
}

/** The places that a slice cannot do without, and that lack room for it. */
function shortage(plan) {
  const flaws = (plan.reason?.shortfalls ?? [])
    .filter(({ node, source }) => node ?? source)
    .map((short) => (short.source === short.target ? { ...short, node: short.node ?? short.source } : short));
  const sites = sitesOf(plan);
  if (!flaws.length && !sites.length) return null;
  const atNodes = Map.groupBy(flaws.filter(({ node }) => node), ({ node }) => node);
  const lacks = (all) => `lacks ${[...new Set(all.map(({ resource }) => resource))].join(", ")}`;
  const names = new Set(flaws.map(({ node, source, target }) => node ?? `${source} to ${target}`));
  return {
    ids: sites.map(({ node }) => node),
    notes: [...atNodes].slice(0, MOST_TAGGED).map(([id, all]) => [id, lacks(all)]),
    sites,
    flaws,
    flaw: flaws.length > 0 && "lacks room",
    summary: flaws.length ? `Lit: short at ${[...names].join(", ")}` : "Lit: no site served",
    dim: true,
  };
}
