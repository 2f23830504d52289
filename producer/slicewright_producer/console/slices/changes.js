// What a resize or an offer changes, from what to what, and the price.

import { h } from "../dom.js";
import { count, hundredths, money, number, zoned } from "../format.js";
import { state } from "../state.js";
import { areaText, demandText, sitesText } from "./request.js";

const SITES_NAMED = 3;
const inPercent = (share) => `${hundredths(share)}%`;
const exactly = (value) => value.toLocaleString("en", { maximumSignificantDigits: 12 });
const periodText = (period) => `${demandText(period)} from ${zoned(period.start)} to ${zoned(period.end)}`;

// The name of a field, and how its value is written.
const FIELDS = new Map(
  Object.entries({
    users: ["Users", (users) => demandText({ users })],
    "users.distribution": ["Kind of users"],
    "users.count": ["Number of users"],
    "users.mean": ["Mean users"],
    "users.n": ["Subscribers"],
    "users.p": ["Active", inPercent],
    sites: ["Sites", (sites) => [sitesText(sites), demandText({ sites })].filter(Boolean).join("; ")],
    periods: ["Periods", (periods) => periods.map(periodText).join("; ")],
    area: ["Area", areaText],
    "sites.area": ["Area of the sites", areaText],
    "sites.node_labels": ["Labels of the sites"],
    "sites.shares": ["Shares of the sites", sharesText],
    success_probability: ["Promise", inPercent],
    income: ["Price", money],
    start: ["Start", zoned],
    end: ["End", zoned],
    wait_until: ["Waits until", zoned],
    max_delay_ms: ["Delay budget", (delay) => `${exactly(delay)} ms`],
    survives: ["Survives the loss of", (what) => `any ${what}`],
    allow_single_points: ["Single points allowed"],
    description: ["Description"],
    "plan.copies": ["Size booked"],
    "plan.cost": ["Provider's cost", money],
  }),
);

/** Sites with the commonest share are only counted, so that those that differ can be found. */
function sharesText(shares) {
  const groups = [...Map.groupBy(Object.entries(shares), ([, share]) => share).values()];
  const usual = groups.reduce((most, group) => (group.length > most.length ? group : most), []);
  const counted = usual.length > SITES_NAMED;
  const named = groups.filter((group) => !counted || group !== usual).flat();
  const rest = counted ? [`${number(usual[0][1])} at each of ${count(usual.length, "site")}`] : [];
  return [...named.map(([site, share]) => `${number(share)} at ${site}`), ...rest].join(", ");
}

export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** The fields in which two requests differ, in the form that the service gives its changes. */
export function differences(before, after) {
  const fields = Object.keys({ ...before, ...after }).filter((field) => field !== "id");
  const changes = fields.map((field) => ({ field, from: before[field], to: after[field] }));
  return changes.filter(({ from, to }) => !same(from, to));
}

/** Each change in words. The provider's cost is not what a tenant pays, so a tenant does not get it. */
export function changeTexts({ changes, changes_omitted: omitted = 0 }, most = Infinity) {
  const shown = changes.filter(({ field }) => !(state.caller?.tenant && field === "plan.cost"));
  const rest = Math.max(0, shown.length - most) + omitted;
  return [...shown.slice(0, most).map(changeText), ...(rest ? [`and ${number(rest)} more`] : [])];
}

export const changeList = (texts) => h("ul", { class: "changes" }, texts.map((text) => h("li", {}, text)));

/** A field with the value that an offer gives it. */
export function settingText([field, value]) {
  const [name, spell] = wording(field);
  return `${name}: ${spell(value)}`;
}

function changeText({ field, from, to }) {
  const [name, spell] = wording(field);
  if (from === undefined && to === undefined) return `${name}: changed`; // Too long to be kept.
  return `${name}: ${[from, to].map((value) => (value === undefined ? "none" : spell(value))).join(" → ")}`;
}

function wording(field) {
  const [, period, inner] = /^periods\[(\d+)\]\.(.+)$/.exec(field) ?? [];
  const [, site, users] = /^sites\.users\.(.+)\.(\w+)$/.exec(field) ?? [];
  const [, shared] = /^sites\.shares\.(.+)$/.exec(field) ?? [];
  if (shared) return [`Share of ${shared}`, plainly];
  if (period) return qualified(inner, `in period ${Number(period) + 1}`);
  if (site && FIELDS.has(`users.${users}`)) return qualified(`users.${users}`, `at ${site}`);
  const [name, spell = plainly] = FIELDS.get(field) ?? [field.replace(/^labels\./, "Label ")];
  return [name, spell];
}

function qualified(field, where) {
  const [name, spell] = wording(field);
  return [`${name} ${where}`, spell];
}

function plainly(value) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return exactly(value);
  if (typeof value === "string") return value;
  const entry = ([key, each]) => (Array.isArray(value) ? plainly(each) : `${key}=${plainly(each)}`);
  return Object.entries(value).map(entry).join(", ") || "none";
}

/** Under a tariff, the price of a slice without an end is not all that it will pay. */
export function priceBasis({ tariff, end, periods }) {
  if (!tariff) return "As stated in the request.";
  if (end || periods) return "By the tariff.";
  return `By the tariff, for ${count(tariff.horizon_hours, "hour")}. It is billed for as long as it runs.`;
}

/** What the tenant pays for a quoted plan, beside what it paid `before`. */
export function price(plan, before = plan.income) {
  return h(
    "p",
    { class: "price" },
    h("strong", {}, `Price: ${[...new Set([before, plan.income].map((each) => money(each)))].join(" → ")}`),
    h("small", {}, priceBasis(plan)),
  );
}
