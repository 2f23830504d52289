// A plan: its promise, cost and proof, and where it runs. A tenant gets its price in place of the provider's figures.

import { h } from "../dom.js";
import { count, duration, money, number, percent, probability, zoned } from "../format.js";
import { nodeLink, placeLink } from "../network/details.js";
import { facts, listing, section, tiles } from "../parts.js";
import { state } from "../state.js";
import { priceBasis } from "./changes.js";
import { reasonDetails, reasonTitle } from "./reason.js";
import { servedShare, servedText, siteAllocation, siteTable, sizeText } from "./sites.js";

/** `more` goes between the figures and the hosts. */
export function planDetails(plan, takeOffer, more) {
  const [placed, provider] = [plan.cost !== undefined, !state.caller?.tenant];
  // Without a place, a plan does not show whether it counts copies or the instances at sites.
  const sizeName = plan.sites ? "Instances for all sites" : placed ? "Copies of the chain" : "Size needed";
  return [
    plan.reason && reasonDetails(plan.reason, takeOffer, reasonTitle(plan)),
    placed && tiles(promiseTile(plan), ...(provider ? costTiles(plan) : [priceTile(plan)])),
    siteTable(plan),
    facts(
      ["Promise", !placed && probability(plan.promised_probability)],
      ["Served", placed && plan.sites && `${servedText(plan)}, ${servedShare(plan)}`],
      [provider ? "Income" : "Price", (provider || !placed) && income(plan)],
      ["Earnings", provider && placed && money(plan.income - plan.cost)],
      ["Cost per hour", provider && plan.cost_per_hour && money(plan.cost_per_hour)],
      [sizeName, plan.copies && number(plan.copies)],
      ["Safety factor γ", placed && !plan.sites && plan.gamma !== undefined && number(plan.gamma)],
      ["Start", plan.start && zoned(plan.start)],
      ["End", plan.end && zoned(plan.end)],
      ["Decided in", plan.solve_seconds && duration(plan.solve_seconds)],
    ),
    more,
    plan.periods ? plan.periods.map(period) : allocation(plan),
  ];
}

const income = (plan) => [money(plan.income), plan.tariff && h("small", {}, priceBasis(plan))];
const priceTile = (plan) => ["Price", money(plan.income), priceBasis(plan)];

function promiseTile({ sites, promised_probability: promised, success_probability: achieved }) {
  return [sites ? "Per site" : "Promise", probability(promised), `gets ${probability(achieved)}`];
}

function costTiles({ cost, cost_lower_bound: bound }) {
  const gap = cost > 0 ? Math.max(0, cost - bound) / cost : 0;
  return [
    ["Cost", money(cost), `bound ${money(bound)}`],
    gap < 1e-6 ? ["Proved gap", "0%", "optimal"] : ["Proved gap", percent(gap), "at most"],
  ];
}

function period(part, place) {
  const lacking = new Date(part.end) <= new Date() ? "over" : "no place";
  const cost = () => (state.caller?.tenant ? "" : `, cost ${money(part.cost)}`);
  const size = part.cost === undefined ? lacking : `${sizeText(part)}${cost()}`;
  const served = part.sites && part.cost !== undefined ? `, serving ${servedText(part)}` : "";
  const summary = h("p", {}, `${zoned(part.start)} to ${zoned(part.end)}: ${size}${served}`);
  return section(`Period ${place + 1}`, summary, allocation(part));
}

function allocation(part) {
  if (part.sites) return siteAllocation(part);
  const { placements, routes } = part;
  const { ends = [], running = [] } = Object.groupBy(placements, (one) => (one.endpoint ? "ends" : "running"));
  const hosts = [...Map.groupBy(running, ({ node }) => node)].map(([node, held]) => [
    nodeLink(node),
    held.map((one) => `${one.instances} × ${one.function}`).join(", "),
  ]);
  return [
    ends.length > 0 && section("Endpoints", listing(ends.map((one) => [nodeLink(one.node), one.function]))),
    singlePoints(part.single_points),
    hosts.length > 0 && section("Hosts", listing(hosts)),
    routes.length > 0 && section("Routes", listing(routes.map(route))),
  ];
}

function singlePoints(points = []) {
  const kind = ({ node, source }) => (node ? "node" : source ? "link" : "risk group");
  const rows = points.map((point) => [placeLink(point, "–") ?? point.risk_group, kind(point)]);
  const meaning = h("p", { class: "callout note" }, "The slice does not survive the loss of these. No plan could.");
  return rows.length > 0 && section("Single points", meaning, listing(rows));
}

function route({ source, target, path, units }) {
  const way =
    path.length > 1 ? path.map((node, step) => [step > 0 && " › ", nodeLink(node)]) : ["within ", nodeLink(path[0])];
  return [[`${source} → ${target}`, h("small", {}, way)], count(units, "unit")];
}
