// One resource's capacity, divided into background, reserve, booked and free.

import { h } from "../dom.js";
import { amount, moment, number, percent } from "../format.js";
import { badge } from "../parts.js";

/** The reserve includes the background, so only its remainder gets a stretch of its own. */
export function bar({ capacity, background_mean: background, reserve, booked }) {
  const whole = Math.max(capacity, reserve + booked);
  const stretch = (kind, size) => h("span", { class: kind, style: `width: ${(100 * Math.max(0, size)) / whole}%` });
  return h(
    "div",
    { class: "gauge-bar", "aria-hidden": "true" },
    stretch("background", Math.min(background, reserve)),
    stretch("reserve", reserve - background),
    stretch("booked", booked),
  );
}

export const swatch = (kind) => h("i", { class: `swatch ${kind}` });

export function gauge(name, row) {
  const figure = (label, value) => h("div", {}, h("dt", {}, swatch(label.toLowerCase()), label), h("dd", {}, value));
  return h(
    "div",
    { class: "gauge", role: "group", "aria-label": name },
    h(
      "div",
      { class: "gauge-name" },
      h("strong", {}, name),
      row.impacted && badge("impacted"),
      row.stale && badge("stale"),
      h("span", { class: "muted" }, amount(row.capacity, row.resource)),
    ),
    bar(row),
    h(
      "dl",
      {},
      figure("Background", `${number(row.background_mean)} ± ${number(row.background_std)}`),
      figure("Reserve", number(row.reserve)),
      figure("Booked", number(row.booked)),
      figure("Free", number(row.free)),
    ),
    h("p", { class: "muted" }, notes(row).filter(Boolean).join(" · ")),
  );
}

function notes(row) {
  return [
    `Impact ${percent(row.impact_probability)}`,
    row.booked_now !== row.booked && `${number(row.booked_now)} booked now`,
    row.measured ? `${number(row.samples)} samples` : "background assumed",
    row.stale && `silent since ${moment(row.last_sample)}`,
  ];
}
