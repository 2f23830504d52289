// What a slice asks for, in words.

import { h } from "../dom.js";
import { count, hundredths, number, percent, position, zoned } from "../format.js";
import { badge, facts, section } from "../parts.js";

export { areaText, sitesText };

function usersText(users) {
  const { distribution, count: fixed, mean, n, p, counts } = users;
  if (distribution === "fixed") return count(fixed, "user");
  if (distribution === "poisson") return `${number(mean)} users on average`;
  if (distribution === "binomial") return `${count(n, "subscriber")}, ${number(hundredths(p))}% active`;
  return `${number(meanOf(users))} users on average, at most ${number(Math.max(...counts))}`;
}

function meanOf({ count: fixed, mean, n, p, counts, probabilities }) {
  return counts?.reduce((sum, users, place) => sum + users * probabilities[place], 0) ?? fixed ?? mean ?? n * p;
}

/** The users of a request, or of a change to one. Empty if it names none. */
export function demandText({ users, periods, sites }) {
  if (periods) return [...new Set(periods.map((part) => usersText(part.users)))].join("; ");
  if (!sites?.users) return users ? usersText(users) : "";
  const total = Object.values(sites.users).reduce((sum, each) => sum + meanOf(each), 0);
  return `${number(total)} users on average, given site by site`;
}

function sitesText({ users, shares, node_labels: labels = {}, area, correlation = 1 }) {
  if (users) return `${number(Object.keys(users).length)} by name, with a correlation of ${number(correlation)}`;
  if (shares) return `${number(Object.keys(shares).length)} by name, each with its share`;
  const wanted = Object.entries(labels).map(([key, value]) => `${key}=${value}`);
  return [...wanted, area && areaText(area)].filter(Boolean).join(", ") || "every node that can be one";
}

/** Two endpoints, each at one node or yet to be given one. */
export function isLine({ functions, sites }) {
  const end = ({ instance = {}, node_labels: labels = {}, nodes = [] }) =>
    !Object.keys({ ...instance, ...labels }).length && nodes.length <= 1;
  return !sites && functions.length === 2 && functions.every(end);
}

/** Whether its users stand for 1 Mbit/s each way, as in the template `line`. */
export function inMegabits(request) {
  const { users, periods, links = [] } = request;
  const steady = ({ per_user: load }) => load?.mean === 0.001 && load.std === 0;
  return isLine(request) && !periods && users?.distribution === "fixed" && links.length === 2 && links.every(steady);
}

export function requestDetails(request, plan) {
  const { sites, coverage, area, survives, labels = {}, description, priority, traffic } = request;
  const shares = coverage && Object.entries(coverage.shares).map(([name, share]) => `${name} ${percent(share)}`);
  const ends = isLine(request) && request.functions.map(({ nodes }) => nodes[0]);
  return section(
    "Request",
    description && h("p", { class: "description" }, description),
    facts(
      ["Line", ends && ends.join(" – ")],
      inMegabits(request) ? ["Each way", `${number(request.users.count)} Mbit/s`] : ["Users", demandText(request)],
      ["Sites", sites && sitesText(sites)],
      ["Survives", survives && `the loss of any ${survives}`],
      ["Delay budget", delayText(request)],
      ["Coverage", coverage && `${coverage.function} by ${coverage.label}: ${shares.join(", ")}`],
      ["Area", area && areaText(area)],
      ["Priority", priority && `${priority}`],
      ["Prefixes", traffic?.prefixes.join(", ")],
      ["Waits until", plan.status === "pending" && request.wait_until && zoned(request.wait_until)],
    ),
    h(
      "p",
      { class: "badges" },
      Object.entries(labels).map(([key, value]) => badge(`${key}=${value}`, "label")),
    ),
  );
}

function delayText({ max_delay_ms: whole, links = [] }) {
  const limited = links.filter((link) => link.max_delay_ms != null);
  const each = limited.map(({ source, target, max_delay_ms: most }) => `${most} ms for ${source} → ${target}`);
  return [whole != null && `${whole} ms end to end`, ...each].filter(Boolean).join("; ");
}

function areaText({ polygon, center, radius_km: radius }) {
  return polygon ? `a polygon of ${polygon.length} corners` : `${number(radius)} km around ${position(center)}`;
}
