// What a slice asks for, in words.

import { h } from "../dom.js";
import { count, hundredths, number, percent, position, zoned } from "../format.js";
import { badge, facts, section } from "../parts.js";

export function usersText({ distribution, count: fixed, mean, n, p, counts, probabilities }) {
  if (distribution === "fixed") return count(fixed, "user");
  if (distribution === "poisson") return `${number(mean)} users on average`;
  if (distribution === "binomial") return `${count(n, "subscriber")}, ${number(hundredths(p))}% active`;
  const average = counts.reduce((sum, users, place) => sum + users * probabilities[place], 0);
  return `${number(average)} users on average, at most ${number(Math.max(...counts))}`;
}

export function requestDetails(request, plan) {
  const { users, periods, coverage, area, survives, labels = {}, description, priority, traffic } = request;
  const shares = coverage && Object.entries(coverage.shares).map(([name, share]) => `${name} ${percent(share)}`);
  return section(
    "Request",
    description && h("p", { class: "description" }, description),
    facts(
      ["Users", periods ? [...new Set(periods.map((part) => usersText(part.users)))].join("; ") : usersText(users)],
      ["Survives", survives && `the loss of any ${survives}`],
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

function areaText({ polygon, center, radius_km: radius }) {
  return polygon ? `a polygon of ${polygon.length} corners` : `${number(radius)} km around ${position(center)}`;
}
