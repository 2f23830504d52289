// The panel shown while nothing is selected: the whole network, and where it is tightest.

import { emptyState, h } from "../dom.js";
import { amount, count, number, percent, zoned } from "../format.js";
import { heading, listing, section, tiles } from "../parts.js";
import { linkAddress, nodeAddress } from "../selection.js";
import { state } from "../state.js";
import { bar, swatch } from "./gauge.js";
import { kindOf, nameOf, ownerOf, taken } from "./usage.js";

const ROWS_SHOWN = 6;

export function overview() {
  const { network, usage } = state;
  if (!network || !usage) return emptyState("Nothing selected", "Choose a slice to see its promise, price and hosts.");
  const impacted = usage.rows.filter((row) => row.impacted);
  const stale = usage.rows.filter((row) => row.stale);
  const growing = usage.rows.filter((row) => row.impact_expected);
  const impact = (row) => row.impact_probability;
  const highest = usage.rows.reduce((most, row) => Math.max(most, impact(row)), 0);
  return [
    heading("Network", network.name),
    tiles(
      ["Nodes", number(network.nodes.length), count(network.linkCount, "link")],
      ["Top impact", percent(highest), `limit ${percent(usage.limit)}`],
      ["Impacted", number(impacted.length), `of ${number(usage.rows.length)}`],
    ),
    impacted.length > 0 && section("Bookings reach into the reserve", worst(impacted, impact)),
    growing.length > 0 && section("Growth will reach bookings", soonest(growing)),
    section("Capacity", totals(usage.rows)),
    section("Fullest resources", worst(usage.rows, taken)),
    stale.length > 0 && section(`Silent telemetry: ${count(stale.length, "resource")}`, worst(stale, taken)),
  ];
}

function worst(rows, measure) {
  const first = rows.toSorted((one, other) => measure(other) - measure(one)).slice(0, ROWS_SHOWN);
  return listing(first.map((row) => [resourceLink(row), percent(measure(row))]));
}

function soonest(rows) {
  const first = rows.toSorted((one, other) => new Date(one.impact_expected) - new Date(other.impact_expected));
  return listing(first.slice(0, ROWS_SHOWN).map((row) => [resourceLink(row), zoned(row.impact_expected)]));
}

function resourceLink(row) {
  const node = ownerOf(row);
  if (node) return h("a", { href: nodeAddress(node) }, `${nameOf(row)} on ${node}`);
  return h("a", { href: linkAddress(row.source, row.target) }, nameOf(row));
}

function totals(rows) {
  const kinds = Map.groupBy(rows, kindOf);
  kinds.delete("loopback");
  const key = ["background", "reserve", "booked", "closed", "free"].map((kind) => h("span", {}, swatch(kind), kind));
  return [[...kinds].map(([kind, members]) => total(kind, members)), h("p", { class: "key" }, key)];
}

function total(kind, rows) {
  const fields = ["capacity", "free"];
  const sums = Object.fromEntries(fields.map((field) => [field, rows.reduce((sum, row) => sum + row[field], 0)]));
  const free = h("span", { class: "muted" }, `${number(sums.free)} of ${amount(sums.capacity, kind)} free`);
  return h("div", { class: "total" }, h("div", { class: "gauge-name" }, kind, free), bar(rows));
}
