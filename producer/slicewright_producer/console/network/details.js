// The panels of one node and of one link.

import { emptyState, h } from "../dom.js";
import { amount, count, money, number, percent, position, rate } from "../format.js";
import { badge, facts, heading, listing, section } from "../parts.js";
import { linkAddress, nodeAddress, pageAddress } from "../selection.js";
import { maySeeNetwork, state } from "../state.js";
import { gauge } from "./gauge.js";
import { isClosed, membersOf, pairKey } from "./graph.js";
import { holders } from "./holders.js";
import { maintenance } from "./maintenance.js";
import { nameOf, taken } from "./usage.js";

const LINKS_SHOWN = 100;
const MEMBERS_SHOWN = 8;

/** A node's name, as a link for those who may follow it. */
export const nodeLink = (id) => (maySeeNetwork() ? h("a", { href: nodeAddress(id) }, id) : id);

/** Likewise for whatever names a node, or the two ends of a link. Null if it names neither. */
export function placeLink({ node, source, target }, between = "→") {
  if (node || (source && source === target)) return nodeLink(node ?? source);
  if (!source) return null;
  const name = `${source} ${between} ${target}`;
  return maySeeNetwork() ? h("a", { href: linkAddress(source, target) }, name) : name;
}

export function nodeDetails({ id }) {
  const place = state.network?.index.get(id);
  if (place === undefined) return [heading("Node", id), missing("node")];
  const node = state.network.nodes[place];
  const labels = Object.entries(node.labels).map(([name, value]) => badge(`${name}: ${value}`, "label"));
  const others = state.network.neighbours[place].map((other) => state.network.nodes[other].id);
  return [
    heading("Node", id),
    h("p", { class: "badges" }, closure([node]), !node.position && badge("no position"), labels),
    Object.keys(node.capacity).length ? gauges(id) : h("p", { class: "muted" }, "This node only forwards traffic."),
    facts(
      ["Fixed cost for each slice", Object.keys(node.capacity).length && money(node.fixed_cost)],
      ["Position", node.position && position(node.position)],
    ),
    riskGroups([node]),
    maintenance({ node: id }, [node]),
    holders(),
    section(count(others.length, "link"), linksOf(id, others)),
  ];
}

export function linkDetails({ source, target }) {
  const key = pairKey(source, target);
  const links = state.network?.edges.get(key)?.links;
  const title = heading("Link", `${source} – ${target}`);
  if (!links) return [title, missing("link")];
  const each = (describe) => links.map(describe).join(" and ");
  return [
    title,
    h("p", { class: "badges" }, closure(links)),
    gauges(key),
    facts(
      ["Ends", [nodeLink(source), ", ", nodeLink(target)]],
      ["Delay", each((link) => `${number(link.delay_ms)} ms`)],
      ["Cost of 1 Gbit/s", each((link) => rate(link.unit_cost))],
    ),
    riskGroups(links),
    maintenance({ source, target }, links),
    holders(),
  ];
}

/** What else fails together with these. */
function riskGroups(parts) {
  const row = (name) => {
    const others = membersOf(state.network, name).filter((member) => !parts.includes(member));
    const links = others.slice(0, MEMBERS_SHOWN).map((member, place) => {
      return [place > 0 && ", ", member.id ? nodeLink(member.id) : placeLink(member, "–")];
    });
    const rest = others.length > MEMBERS_SHOWN && ` and ${number(others.length - MEMBERS_SHOWN)} more`;
    return [[name, h("small", {}, others.length ? ["Fails with ", links, rest] : "Nothing else is in it")]];
  };
  const names = [...new Set(parts.flatMap((part) => part.risk_groups ?? []))];
  return names.length > 0 && section("Risk groups", listing(names.map(row)));
}

function closure(parts) {
  if (parts.some((part) => part.drained)) return badge("drained");
  return parts.some(isClosed) && badge("in maintenance", "drained");
}

function gauges(place) {
  const chart = ({ node, source, target, resource }) => pageAddress("load", { node, source, target, resource });
  return state.usage?.at(place).map((row) => gauge(nameOf(row), row, h("a", { href: chart(row) }, "Load over time")));
}

function linksOf(id, others) {
  const rows = others.slice(0, LINKS_SHOWN).map((other) => {
    const key = pairKey(id, other);
    const size = amount(state.network.edges.get(key).links[0].bandwidth, "bandwidth");
    const use = Math.max(0, ...(state.usage?.at(key) ?? []).map(taken));
    return [h("a", { href: linkAddress(id, other) }, `to ${other}`), `${percent(use)} of ${size}`];
  });
  const rest = others.length - rows.length;
  return [listing(rows), rest > 0 && h("p", { class: "muted" }, `and ${number(rest)} more`)];
}

function missing(kind) {
  if (!maySeeNetwork()) return emptyState("Not for this token", "Resources need a read or admin token.");
  return state.network && emptyState(`No such ${kind}`, "It is not part of the present topology.");
}
