// A plan with sites: who is served and from where, in as many rows for a thousand sites as for ten.

import { h } from "../dom.js";
import { count, number, shareCut } from "../format.js";
import { nodeLink } from "../network/details.js";
import { atOwnSite, unserved } from "../network/graph.js";
import { listing, section } from "../parts.js";

const SHOWN = 20;

export function servedText(plan) {
  const [all, lost] = [plan.sites.length, unserved(plan).length];
  return lost ? `${number(all - lost)} of ${count(all, "site")}` : count(all, "site");
}

export const servedShare = (plan) => `${shareCut(plan.served_share)} of the users`;

export const sizeText = ({ copies, sites }) =>
  sites ? `${count(copies, "instance")} at the sites` : count(copies, "copy", "copies");

export function unservedNames(plan) {
  const lost = unserved(plan);
  const links = lost.slice(0, SHOWN).map((node, place) => [place > 0 && ", ", nodeLink(node)]);
  return lost.length > 0 && [links, lost.length > SHOWN && ` and ${number(lost.length - SHOWN)} more`];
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
