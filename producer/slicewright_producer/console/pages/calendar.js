// Bookings, holds, waiting requests and maintenance along time, under the room that is left.

import { chart } from "../chart.js";
import { emptyState, h } from "../dom.js";
import { amount, count, number, shareCut, zoned } from "../format.js";
import { swatch } from "../network/gauge.js";
import { placeName } from "../network/graph.js";
import { choices, loaded, pageHeading, section } from "../parts.js";
import { address, pageAddress, select, sliceAddress } from "../selection.js";
import { state } from "../state.js";
import { localDay, midnight, zoneName } from "../times.js";

const SPANS = { 1: "Day", 7: "Week", 28: "4 weeks" };
const KINDS = { booking: "booked", hold: "held", waiting: "waiting", degraded: "without a place" };
const DRAINED = "Nothing can be booked here until it is put back";
const COLOURS = ["accent", "level-1", "level-3", "good", "level-4", "idle"];
const TITLE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const WEEKDAY = new Intl.DateTimeFormat(undefined, { weekday: "short" });
const HOUR = new Intl.DateTimeFormat(undefined, { hour: "numeric" });

export function calendarRange({ from, days }) {
  const length = Object.hasOwn(SPANS, days) ? Number(days) : 7;
  const given = new Date(`${from}T12:00`);
  const start = midnight(Number.isNaN(given.getTime()) ? new Date() : given);
  return { start, end: midnight(start, length), days: length };
}

export function calendarPage({ place, fields }) {
  const range = calendarRange(fields);
  const { start, days } = range;
  const to = (changes) => pageAddress("calendar", { ...place, from: fields.from, days: fields.days, ...changes });
  const later = (spans) => to({ from: localDay(midnight(start, spans * days)) });
  const pick = ({ target }) => target.valueAsDate?.getFullYear() > 1970 && select(to({ from: target.value }));
  return [
    pageHeading(
      [place && ["Calendar of ", h("a", { href: address(place) }, placeName(place)), " · "], `Times in ${zoneName()}`],
      TITLE.formatRange(start, midnight(start, days - 1)),
      h("input", { type: "date", "aria-label": "First day", value: localDay(start), onchange: pick }),
      choices("Move in time", ["Earlier", later(-1)], ["Today", to({ from: null })], ["Later", later(1)]),
      choices("Length", ...Object.entries(SPANS).map(([span, name]) => [name, to({ days: span }), days === +span])),
    ),
    loaded((data) => [room(data, range), timeline(data, range, "all" in fields ? null : to({ all: "1" }))]),
  ];
}

function room({ room: kinds, steps, now }, { start, end }) {
  const shown = kinds.filter(({ capacity }) => capacity > 0);
  if (!shown.length) return null;
  const times = [...steps.map(Date.parse), +end];
  const lines = shown.map(({ resource, capacity, free }, place) => ({
    label: resource,
    colour: COLOURS[place % COLOURS.length],
    dashed: place % 2 === 1,
    stepped: true,
    points: times.map((time, step) => [time, (100 * (free[step] ?? free.at(-1))) / capacity]),
  }));
  const least = ({ resource, capacity, free }) =>
    h("li", {}, `${resource}: `, h("strong", {}, number(Math.min(...free))), ` of ${amount(capacity, resource)}`);
  const format = (share) => `${number(share)}%`;
  return section(
    "Room left",
    h(
      "div",
      { class: "room" },
      h("div", {}, h("span", { class: "muted" }, "At the least"), h("ul", {}, shown.map(least))),
      chart("Free share of capacity", { lines, range: [+start, +end], now: Date.parse(now), height: 170, format }),
    ),
  );
}

function timeline({ entries, maintenance, drained, counts, now }, range, more) {
  const share = (time) => (100 * (new Date(time) - range.start)) / (range.end - range.start);
  const span = (from, to) => {
    const [left, right] = [Math.max(0, share(from)), to ? Math.min(100, share(to)) : 100];
    return `left: ${left}%; width: ${right - left}%`;
  };
  const row = (kind, name, href, { start, end }, notes, when) =>
    h(
      "li",
      { "data-key": `${href} ${when ?? start}` },
      h("div", {}, h("a", { href, title: name }, name), h("small", {}, notes.filter(Boolean).join(" · "))),
      h(
        "div",
        { class: "track" },
        h("small", {}, when ?? `${zoned(start)} ${end ? `to ${zoned(end)}` : "until released"}`),
        h("span", { class: `stretch ${kind}`, style: span(start, end) }),
      ),
    );
  const closed = ({ start, end, ...place }) =>
    row("maintenance", placeName(place), address(place), { start, end }, ["maintenance"]);
  const out = (place) =>
    row("maintenance", placeName(place), address(place), { start: now }, ["drained"], DRAINED);
  const booked = (entry) => row(entry.kind, entry.id, sliceAddress(entry.id), entry, notesOf(entry));
  const edges = columnEdges(range);
  const columns = edges.slice(0, -1).map((edge, place) => ({ edge, style: span(edge, edges[place + 1]) }));
  const rest = Object.values(counts).reduce((sum, some) => sum + some, 0) - entries.length;
  return section(
    "Bookings",
    h(
      "p",
      { class: "key" },
      Object.entries(KINDS).map(([kind, name]) => h("span", {}, swatch(kind), `${number(counts[kind] ?? 0)} ${name}`)),
      !state.caller.tenant && h("span", {}, swatch("maintenance"), count(maintenance.length, "maintenance window")),
      drained.length > 0 && h("span", {}, swatch("maintenance"), `${number(drained.length)} drained`),
    ),
    h(
      "div",
      { class: `timeline days-${range.days}` },
      h(
        "div",
        { class: "columns", "aria-hidden": "true" },
        columns.map(({ edge, style }) => h("span", { style }, h("b", {}, columnName(edge, range.days)))),
        share(now) > 0 && share(now) < 100 && h("i", { class: "now", style: `left: ${share(now)}%` }),
      ),
      h("ul", {}, drained.map(out), maintenance.map(closed), entries.map(booked)),
      ![...entries, ...maintenance, ...drained].length &&
        emptyState("Nothing is booked", "Finished slices are not shown."),
    ),
    rest > 0 &&
      h("p", { class: "muted" }, `${number(rest)} more are not shown. `, more && h("a", { href: more }, "Show more")),
  );
}

const notesOf = ({ kind, until, tenant, must_move_by: moveBy, served_share: served }) => [
  !state.caller.tenant && tenant,
  until ? `${KINDS[kind]} until ${zoned(until)}` : KINDS[kind],
  served < 1 && `serves ${shareCut(served)} of the users`,
  moveBy && `must move by ${zoned(moveBy)}`,
];

/** By the local clock, so that a day on which it changes is as much narrower or wider as it is shorter or longer. */
function columnEdges({ start, end, days }) {
  if (days > 1) return Array.from({ length: days + 1 }, (_, day) => midnight(start, day));
  return [...Array.from({ length: 6 }, (_, part) => new Date(new Date(start).setHours(4 * part))), end];
}

function columnName(edge, days) {
  if (days === 1) return HOUR.format(edge);
  return days === 7 ? `${WEEKDAY.format(edge)} ${edge.getDate()}` : `${edge.getDate()}`;
}
