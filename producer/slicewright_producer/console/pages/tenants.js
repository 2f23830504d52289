// Each tenant against its quota, and what it owes.

import { emptyState, h } from "../dom.js";
import { amount, count, hours, money, number, rate } from "../format.js";
import { badge, choices, facts, listing, loaded, pageHeading, section, tiles } from "../parts.js";
import { address, pageAddress, sliceAddress } from "../selection.js";
import { state } from "../state.js";

const SLICES_SHOWN = 100;
const MONTH = new Intl.DateTimeFormat(undefined, { year: "numeric", month: "long", timeZone: "UTC" });
const NO_BILL = { owed: 0, cost: 0, earnings: 0, upcoming: 0 };

/** Bills are by the month in UTC, as on the command line. */
export function billedMonth(fields) {
  const date = /^2\d{3}-(0[1-9]|1[0-2])$/.test(fields.month) ? new Date(fields.month) : new Date();
  const after = (months) =>
    new Date(Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + months)).toISOString().slice(0, "2040-01".length);
  return { previous: after(-1), month: after(0), next: after(1) };
}

export const monthName = (fields) => `${MONTH.format(new Date(billedMonth(fields).month))}, in UTC`;

/** `addressIn` gives the address of the same view in another month. */
export function monthChoices(fields, addressIn) {
  const { previous, next } = billedMonth(fields);
  const moves = Object.entries({ Earlier: previous, "This month": null, Later: next });
  return choices("Month", ...moves.map(([name, month]) => [name, addressIn(month)]));
}

const addressOf = (tenant, month) => (tenant ? address({ tenant, month }) : pageAddress("tenants", { month }));

export function tenantsPage({ fields }) {
  return [
    pageHeading(
      `Quotas from now on · Money for ${monthName(fields)}`,
      fields.tenant ?? (state.caller.tenant ? "Your account" : "Tenants"),
      monthChoices(fields, (month) => addressOf(fields.tenant, month)),
    ),
    loaded(({ tenants, bill }) => {
      const limits = new Map(tenants.map((tenant) => [tenant.name, tenant]));
      const bills = new Map(bill.tenants.map((one) => [one.tenant, one]));
      const names = [...new Set([...limits.keys(), ...bills.keys()])].sort();
      const shown = names.filter((name) => !fields.tenant || name === fields.tenant);
      const cards = shown.map((name) => card(name, limits.get(name), bills.get(name) ?? NO_BILL, fields.month));
      return [
        totals(bill.total),
        new Date(bill.start) < new Date(bill.complete_from) &&
          h("p", { class: "muted" }, "Some slices of this month may be past their retention."),
        cards.length
          ? h("div", { class: "cards" }, cards)
          : emptyState("Nothing to show", "No limits and no bookings."),
        bill.slices?.length > 0 && sliceBills(bill.slices),
      ];
    }),
  ];
}

/** Cost and earnings are the provider's. */
function totals({ owed, cost, earnings, upcoming, slices }) {
  const provider = [
    ["Cost", money(cost), "of the hours that ran"],
    ["Earnings", money(earnings), "owed, less the cost"],
  ];
  return tiles(["Owed", money(owed), count(slices, "slice")], ...(state.caller.tenant ? [] : provider), [
    "Upcoming",
    money(upcoming),
    "if nothing changes",
  ]);
}

function card(name, tenant, bill, month) {
  return h(
    "article",
    { "data-key": name ?? "", "aria-label": name ?? "Without a tenant" },
    h("h2", {}, name ? h("a", { href: addressOf(name, month) }, name) : "Without a tenant"),
    tenant && quotas(tenant),
    facts(
      ["Owed", money(bill.owed)],
      ["Earnings", !state.caller.tenant && money(bill.earnings)],
      ["Upcoming", money(bill.upcoming)],
      ["Tariff", tenant?.tariff && tariff(tenant.tariff)],
      ["Highest priority", tenant?.max_priority?.toString()],
      ["Longest booking", tenant?.max_duration_hours && `${number(tenant.max_duration_hours)} h`],
      ["Longest hold", tenant?.max_hold_seconds && `${number(tenant.max_hold_seconds / 60)} min`],
      ["Waiting requests", tenant?.max_waiting != null && number(tenant.max_waiting)],
      ["Requests a second", tenant?.requests_per_second && number(tenant.requests_per_second)],
      ["Prefixes", tenant?.prefixes && (tenant.prefixes.join(", ") || "none")],
    ),
  );
}

function quotas({ quota, booked }) {
  const [allowed, held] = [quota?.resources ?? {}, booked.resources].map((each) => new Map(Object.entries(each)));
  const resources = [...new Set([...allowed.keys(), ...held.keys()])].sort();
  return [
    share("slices", booked.slices, quota?.slices),
    resources.map((resource) => share(resource, held.get(resource) ?? 0, allowed.get(resource))),
  ];
}

function share(name, held, limit) {
  const limited = limit !== undefined;
  const figure = limited ? `${number(held)} of ${amount(limit, name)}` : `${amount(held, name)}, no limit`;
  const warning = held > limit ? badge("over", "impacted") : held === limit && badge("full", "stale");
  const width = held >= limit ? 100 : (100 * held) / limit;
  return h(
    "div",
    { role: "group", "aria-label": name },
    h("div", { class: "gauge-name" }, name, warning, h("span", { class: "muted" }, figure)),
    limited && h("div", { class: "gauge-bar" }, h("span", { class: "booked", style: `width: ${width}%` })),
  );
}

function tariff({ per_slice: once, per_hour: hourly, per_user_hour: perUser, per_unit_hour: units }) {
  const perUnit = Object.entries(units).map(([resource, price]) => [`${resource}-hour`, price]);
  const rates = [["slice", once], ["hour", hourly], ["user-hour", perUser], ...perUnit].filter(([, price]) => price);
  return rates.map(([unit, price]) => `${rate(price)} per ${unit}`).join(", ") || "free";
}

function sliceBills(slices) {
  const first = slices.toSorted((one, other) => other.owed - one.owed).slice(0, SLICES_SHOWN);
  const row = ({ id, owed, billed_hours: billed }) => [
    h("a", { href: sliceAddress(id) }, id),
    `${money(owed)} for ${hours(billed)}`,
  ];
  const rest = slices.length - first.length;
  return section("Owed by slice", listing(first.map(row)), rest > 0 && h("p", { class: "muted" }, `and ${rest} more`));
}
