// One resource's capacity, divided into background, reserve, booked and free.

import { h } from "../dom.js";
import { amount, number, percent, rate, zoned } from "../format.js";
import { badge } from "../parts.js";

const STRETCHES = ["background", "reserve", "booked", "closed", "free"];

/**
 * Divides a row's capacity. `free` is the service's own figure, so the rest gives way to it: the reserve may be lower at
 * the hours of the highest booking, bookings may reach into it, and a drain or a maintenance window leaves nothing.
 */
export function stretches({ capacity, background_mean: mean, reserve, booked, free }) {
  const taken = Math.max(0, capacity - free);
  const held = Math.min(booked, taken);
  const kept = Math.min(reserve, taken - held);
  const background = Math.min(mean, kept); // The reserve includes it.
  return { background, reserve: kept - background, booked: held, closed: taken - held - kept, free };
}

export function bar(rows) {
  const parts = rows.map(stretches);
  const sizes = STRETCHES.map((kind) => parts.reduce((sum, part) => sum + part[kind], 0));
  const whole = sizes.reduce((sum, size) => sum + size) || 1;
  const stretch = (kind, place) => h("span", { class: kind, style: `width: ${(100 * sizes[place]) / whole}%` });
  return h("div", { class: "gauge-bar", "aria-hidden": "true" }, STRETCHES.map(stretch));
}

export const swatch = (kind) => h("i", { class: `swatch ${kind}` });

export function gauge(name, row, link) {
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
    bar([row]),
    h(
      "dl",
      {},
      figure("Background", `${number(row.background_mean)} ± ${number(row.background_std)}`),
      figure("Reserve", number(row.reserve)),
      figure("Booked", number(row.booked)),
      figure("Free", number(row.free)),
    ),
    h("p", { class: "muted" }, notes(row).filter(Boolean).join(" · "), link && [" · ", link]),
  );
}

function notes(row) {
  return [
    `Impact ${percent(row.impact_probability)}`,
    row.booked_now !== row.booked && `${number(row.booked_now)} booked now`,
    stretches(row).closed > 1e-6 && (row.drained ? "drained" : "maintenance leaves no room without an end"),
    row.impact_expected && `growth reaches the bookings on ${zoned(row.impact_expected)}`,
    row.price > 0 && `worth ${rate(Number(row.price.toPrecision(3)))} a unit and hour`,
    row.measured ? `${number(row.samples)} samples` : "background assumed",
    row.stale && `silent since ${zoned(row.last_sample)}`,
  ];
}
