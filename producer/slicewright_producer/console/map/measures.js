// What the colours mean: a figure for each place, sorted into five levels.

import { h } from "../dom.js";
import { money, number, percent } from "../format.js";
import { swatch } from "../network/gauge.js";
import { nameOf, taken } from "../network/usage.js";
import { SITE_STATES } from "../slices/sites.js";

/** Each makes a scale of the usage: its levels' `names`, and a place's `tone` and `figures`. Null until it is read. */
const MEASURES = {
  use: (usage) => byWorstShare(usage, "Reserved or booked", taken, [0.35, 0.55, 0.75, 0.9]),
  impact(usage) {
    const steps = [0.01, 0.1, 0.5, 1].map((share) => share * usage.limit);
    return byWorstShare(usage, "Impact probability", (row) => row.impact_probability, steps, " limit");
  },
  refused: (usage) => usage.refused && byRefusedIncome(usage),
};

export const scaleOf = (measure, usage) => usage && MEASURES[measure](usage);

const level = (value, steps) => `level-${steps.filter((step) => value > step).length}`;

function byWorstShare(usage, title, value, steps, last = "") {
  return {
    title,
    names: [...steps.map((step) => `≤ ${Number((100 * step).toPrecision(3))}%`), `> ${percent(steps.at(-1))}${last}`],
    tone(place) {
      const rows = usage.at(place);
      return rows.every((row) => row.drained) ? "idle" : level(Math.max(...rows.map(value)), steps);
    },
    figures: (place) => usage.at(place).map((row) => [nameOf(row), percent(value(row))]),
  };
}

/** In quarters of the most that one place refused. A request's income is divided among its rows, so they add up. */
function byRefusedIncome({ refused: { total, byPlace }, at }) {
  const sum = (rows = []) => rows.reduce((income, row) => income + row.refused_income, 0);
  const sums = [...byPlace.values()].map(sum);
  const most = sums.reduce((one, other) => Math.max(one, other), 0);
  const steps = [0, 0.25, 0.5, 0.75].map((share) => share * most);
  const elsewhere = sums.reduce((rest, income) => rest - income, total);
  return {
    title: "Income refused this month",
    names: ["none", ...(most ? [...steps.slice(1), most] : []).map((step) => `≤ ${money(step)}`)],
    note: elsewhere >= 0.005 && `${money(elsewhere)} at no one place`,
    tone: (place) => (byPlace.has(place) || at(place).length ? level(sum(byPlace.get(place)), steps) : "idle"),
    figures: (place) => (byPlace.get(place) ?? []).map((row) => [nameOf(row), `${money(row.refused_income)} refused`]),
  };
}

export function legend({ scale, lit, camera }) {
  const entry = (kind, name) => h("span", {}, swatch(kind), name);
  const key = (title, ...entries) => h("p", { class: "key" }, title && h("strong", {}, title), entries);
  const sites = Object.groupBy(lit.sites.values(), (state) => state);
  const siteEntry = ([state, { name }]) => sites[state] && entry(`site ${state}`, `${number(sites[state].length)} ${name}`);
  const guessed = camera.layout.guessed?.size;
  return [
    lit.sites.size > 0 && key("Sites", Object.entries(SITE_STATES).map(siteEntry)),
    !scale && lit.flaw && key(null, entry("ring flaw", lit.flaw)),
    scale && [
      key(
        scale.title,
        scale.names.map((name, place) => entry(`level-${place}`, name)),
        scale.note && h("span", {}, scale.note),
      ),
      key(
        null,
        entry("ring lit", "selected"),
        entry("ring impacted", "impacted"),
        entry("idle", "transit"),
        entry("ring drained", "closed"),
        lit.flaw && entry("ring flaw", lit.flaw),
        guessed > 0 && entry("guessed", `no position (${number(guessed)})`),
      ),
    ],
  ];
}
