// One resource's load against its reserve and its bookings.

import { chart } from "../chart.js";
import { h } from "../dom.js";
import { amount, count, percent } from "../format.js";
import { gauge } from "../network/gauge.js";
import { nameOf, ownerOf } from "../network/usage.js";
import { choices, loaded, pageHeading, tiles } from "../parts.js";
import { address, pageAddress } from "../selection.js";
import { state } from "../state.js";
import { zoneName } from "../times.js";

const SPANS = { 1: "Hour", 24: "Day", 168: "Week", 720: "30 days" };
const SILENCE = 6; // A pause of this many usual ones is drawn as a gap.
const [HOUR, POINTS] = [3_600_000, 300]; // The service sums samples by the hour, or into so many points.

export const loadSpan = ({ hours }) => (Object.hasOwn(SPANS, hours) ? Number(hours) : 24);

export function loadPage({ place, fields }) {
  const resource = place?.node ? fields.resource : "bandwidth";
  const named = (row) => row.resource === resource && Object.entries(place).every(([key, id]) => row[key] === id);
  const row = place && state.usage?.rows.find(named);
  const to = (hours) => pageAddress("load", { ...place, resource: fields.resource, hours });
  const spans = Object.entries(SPANS).map(([hours, name]) => [name, to(hours), +hours === loadSpan(fields)]);
  const owner = place && ownerOf(place);
  const where = place && h("a", { href: address(owner ? { node: owner } : place) }, owner ?? nameOf(place));
  return [
    pageHeading(`Load · Times in ${zoneName()}`, place ? [`${resource} on `, where] : "", choices("Length", ...spans)),
    loaded((data) => [
      verdict(data, resource),
      chart("Load, reserve and bookings", { ...plotted(data), height: 320 }),
      h("p", { class: "muted" }, "The reserve is the present one, also over the past. Bookings lie on top of it."),
      row && gauge(nameOf(row), row),
    ]),
  ];
}

function verdict({ points, above_reserve: above }, resource) {
  if (!points.length) return h("p", { class: "callout note" }, "There are no samples in this time.");
  const samples = points.reduce((sum, point) => sum + point.samples, 0);
  const mean = points.reduce((sum, point) => sum + point.mean * point.samples, 0) / samples;
  return tiles(
    ["Above the reserve", percent(above), state.usage && `of samples; the limit is ${percent(state.usage.limit)}`],
    ["Mean", amount(mean, resource), count(samples, "sample")],
    ["Peak", amount(Math.max(...points.map(({ peak }) => peak)), resource), "in this time"],
  );
}

function plotted({ points, steps, capacity, ...times }) {
  const [start, end, now] = [times.start, times.end, times.now].map(Date.parse);
  const held = (value) => [...steps.map((step) => [Date.parse(step.start), value(step)]), [end, value(steps.at(-1))]];
  const both = ({ reserve, booked }) => (booked === undefined ? null : reserve + booked);
  const lines = [
    { label: "Peak", colour: "level-3", points: measured(points, "peak") },
    { label: "Load", colour: "level-2", points: measured(points, "mean") },
    { label: "Reserve", colour: "background-load", stepped: true, filled: true, points: held((s) => s.reserve) },
    { label: "Reserve + booked", colour: "accent", stepped: true, points: held(both) },
    { label: "Capacity", colour: "bad", stepped: true, dashed: true, points: held(() => capacity) },
  ];
  return { lines, range: [start, end], now };
}

/** The points of a line, broken where samples are missing. */
export function measured(points, field) {
  const times = points.map(({ time }) => Date.parse(time));
  const pauses = times.slice(1).map((time, place) => time - times[place]);
  // Older samples are kept more coarsely, so each side has its own pace. One other hole nearby does not set it.
  const pace = (some) => some.toSorted((a, b) => a - b)[(some.length - 1) >> 1] ?? 0;
  const coarsest = Math.max(HOUR, (times.at(-1) - times[0]) / POINTS);
  const isHole = (place) => {
    const usual = Math.max(pace(pauses.slice(Math.max(0, place - 3), place)), pace(pauses.slice(place + 1, place + 4)));
    return pauses[place] > SILENCE * Math.min(usual || coarsest, coarsest);
  };
  return points.flatMap((point, place) => {
    const gap = place > 0 && isHole(place - 1) ? [[times[place - 1] + 1, null]] : [];
    return [...gap, [times[place], point[field]]];
  });
}
