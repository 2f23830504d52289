// A plan with sites: who is served and from where, in as many rows for a thousand sites as for ten.

import { h } from "../dom.js";
import { count, number, percent, probability, shareCut } from "../format.js";
import { nodeLink } from "../network/details.js";
import { atOwnSite, unserved } from "../network/graph.js";
import { pagedTable } from "../paged-table.js";
import { badge, listing, section } from "../parts.js";
import { viewData } from "../state.js";

const SHOWN = 20;
const USES_TOLD = 10;
const BY_NAME = new Intl.Collator("en", { numeric: true });

/** The worst comes first. */
export const SITE_STATES = {
  lost: { name: "not served", tone: "impacted" },
  risky: { name: "at risk", tone: "degraded" },
  served: { name: "served", tone: "accepted" },
};

export function servedText(plan) {
  const [all, lost] = [plan.sites.length, unserved(plan).length];
  return lost ? `${number(all - lost)} of ${count(all, "site")}` : count(all, "site");
}

export const servedShare = (plan) => `${shareCut(plan.served_share)} of the users`;

export const sizeText = ({ copies, sites }) =>
  sites ? `${count(copies, "instance")} at the sites` : count(copies, "copy", "copies");

/** A live plan's sites, each with its `state` and what is known of its use. The service tells that of the worst ten. */
export function sitesOf(plan) {
  if (!["accepted", "degraded"].includes(plan?.status)) return [];
  const uses = new Map(viewData()?.usage?.sites?.map((use) => [use.node, use]));
  return (plan.sites ?? []).map((site) => {
    const use = uses.get(site.node);
    return { ...site, use, state: !site.served ? "lost" : use?.at_risk ? "risky" : "served" };
  });
}

export function siteTable(plan) {
  const order = Object.keys(SITE_STATES);
  const short = ({ use }) => use?.exceed_rate ?? 0;
  const rows = sitesOf(plan).sort(
    (one, other) =>
      order.indexOf(one.state) - order.indexOf(other.state) ||
      short(other) - short(one) ||
      one.success_probability - other.success_probability ||
      BY_NAME.compare(one.node, other.node),
  );
  if (!rows.length) return null;
  const sampled = rows.filter(({ use }) => use);
  const columns = [
    ["Site", ({ node }) => nodeLink(node)],
    ["State", ({ state }) => badge(SITE_STATES[state].name, SITE_STATES[state].tone)],
    ["Gets", (site) => (site.served ? probability(site.success_probability) : null), "figure"],
    sampled.length > 0 && ["Short", ({ use }) => (use?.samples ? percent(use.exceed_rate) : null), "figure"],
  ].filter(Boolean);
  const words = ({ node, state }) => `${node} ${SITE_STATES[state].name}`;
  const partial = sampled.length >= USES_TOLD && rows.length > sampled.length;
  const more = sampled.every(({ use }) => use.at_risk) && " More may be at risk.";
  return section(
    "Sites, worst first",
    pagedTable("Sites", { key: plan.id, columns, rows, words, hint: "Find a site or a state" }),
    partial && h("small", {}, "Use is shown for the ten worst sites only.", more),
  );
}

export function siteAllocation(part) {
  const lost = new Set(unserved(part));
  const hosts = [...Map.groupBy(part.placements, (one) => one.function)].flatMap((each) => hostRows(...each, lost));
  const links = [...Map.groupBy(part.routes, ({ source, target }) => `${source} → ${target}`)].map(linkRow);
  return [
    hosts.length > 0 && section("Hosts", listing(hosts)),
    links.length > 0 && section("Virtual links", listing(links)),
  ];
}

function hostRows(name, placed, lost) {
  const instances = (some) =>
    some[0].endpoint ? `Endpoint ${name}` : `${number(some.reduce((sum, one) => sum + one.instances, 0))} × ${name}`;
  if (placed.length > 1 && placed.every(atOwnSite)) {
    const each = range(placed.map((one) => one.instances));
    return [[`At ${count(placed.length, "site")}`, placed[0].endpoint ? instances(placed) : `${instances(placed)}, ${each} each`]];
  }
  const serves = ({ sites = {} }) => Object.keys(sites).filter((site) => !lost.has(site)).length;
  const ranked = placed.map((one) => [one, serves(one)]).sort(([, a], [, b]) => b - a);
  const row = ([one, sites]) => [nodeLink(one.node), `${instances([one])} for ${count(sites, "site")}`];
  const rest = ranked.slice(SHOWN).map(([one]) => one);
  const more = rest.length ? [[count(rest.length, "more host"), instances(rest)]] : [];
  return [...ranked.slice(0, SHOWN).map(row), ...more];
}

function linkRow([name, routes]) {
  const hops = routes.reduce((sum, { path }) => sum + path.length - 1, 0);
  const units = range(routes.map((route) => route.units));
  const way = hops ? `over ${count(hops, "link")}` : "within its hosts";
  return [[name, h("small", {}, way)], `${units} ${units === "1" ? "unit" : "units"}`];
}

function range(values) {
  const [least, most] = [Math.min, Math.max].map((pick) => values.reduce((one, other) => pick(one, other)));
  return least === most ? number(least) : `${number(least)} to ${number(most)}`;
}
