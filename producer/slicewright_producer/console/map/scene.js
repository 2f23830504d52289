// What the map shows, apart from where: each node's and link's colour, and what is lit.

import { count } from "../format.js";
import { footprint, isClosed, pairKey, unserved } from "../network/graph.js";
import { toneOf } from "./measures.js";

export function colouring(network, usage, measure) {
  const look = (place, drained) => {
    const rows = usage?.at(place) ?? [];
    const [impacted, booked] = [rows.some((row) => row.impacted), rows.some((row) => row.booked)];
    return { tone: toneOf(rows, measure, usage?.limit), impacted, booked, drained };
  };
  const drained = ({ links }) => links.every(isClosed);
  return {
    nodes: network.nodes.map((node) => look(node.id, isClosed(node))),
    edges: new Map([...network.edges].map(([key, edge]) => [key, look(key, drained(edge))])),
  };
}

/** `nodes` get a name and `ringed` ones a ring and a note; `lost` ones are unserved sites. `dim` fades all else. */
export function lighting(network, selection, plan) {
  const lit = (ids, ringed, hops, summary, lost = []) => {
    const known = (id) => network.index.has(id);
    return {
      nodes: new Set(ids.filter(known).map((id) => network.index.get(id))),
      ringed: new Map(ringed.filter(([id]) => known(id)).map(([id, note]) => [network.index.get(id), note])),
      edges: new Set(hops.map(({ source, target }) => pairKey(source, target))),
      lost: new Set(lost.filter(known).map((id) => network.index.get(id))),
      summary,
    };
  };
  if (plan?.status === "accepted") {
    const [{ hosts, shared, hops, nodes }, lost] = [footprint(plan), unserved(plan)];
    const notes = [...shared.map((id) => [id, hosts.get(id).join(" · ")]), ...lost.map((id) => [id, "not served"])];
    const sites = plan.sites && `${count(plan.sites.length - lost.length, "site")} served`;
    const parts = [shared.length && `hosts ${shared.join(", ")}`, sites, count(hops.length, "hop")];
    return { ...lit([...nodes, ...lost], notes, hops, `Lit: ${parts.filter(Boolean).join("; ")}`, lost), dim: true };
  }
  const { kind, id, source, target } = selection;
  if (kind === "node") return lit([id], [[id, ""]], [], `Lit: node ${id}`);
  if (kind === "link") return lit([source, target], [], [selection], `Lit: link ${source} to ${target}`);
  return lit([], [], [], `${count(network.nodes.length, "node")} and ${count(network.linkCount, "link")}`);
}
