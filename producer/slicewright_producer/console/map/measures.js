// What the colours mean: a place's worst resource, sorted into five levels.

import { h } from "../dom.js";
import { number, percent } from "../format.js";
import { swatch } from "../network/gauge.js";
import { taken } from "../network/usage.js";

export const MEASURES = {
  use: {
    title: "Reserved or booked",
    value: taken,
    steps: () => [0.35, 0.55, 0.75, 0.9],
  },
  impact: {
    title: "Impact probability",
    value: (row) => row.impact_probability,
    steps: (limit) => [limit / 100, limit / 10, limit / 2, limit],
    last: " limit",
  },
};

/** The name of the colour for a node's or a link's resources. */
export function toneOf(rows, measure, limit) {
  if (!rows.length || rows.every((row) => row.drained)) return "idle";
  const worst = Math.max(...rows.map(measure.value));
  return `level-${measure.steps(limit).filter((step) => worst > step).length}`;
}

export function legend(measure, limit, guessed) {
  const steps = measure.steps(limit);
  const names = [
    ...steps.map((step) => `≤ ${Number((100 * step).toPrecision(3))}%`),
    `> ${percent(steps.at(-1))}${measure.last ?? ""}`,
  ];
  const entry = (kind, name) => h("span", {}, swatch(kind), name);
  return [
    h(
      "p",
      { class: "key" },
      h("strong", {}, measure.title),
      names.map((name, level) => entry(`level-${level}`, name)),
    ),
    h(
      "p",
      { class: "key" },
      entry("ring lit", "selected"),
      entry("ring impacted", "impacted"),
      entry("idle", "transit"),
      entry("ring drained", "closed"),
      guessed > 0 && entry("guessed", `no position (${number(guessed)})`),
    ),
  ];
}
