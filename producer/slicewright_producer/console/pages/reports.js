// Whether promises were kept, and where the network ran out, in one month.

import { emptyState, h } from "../dom.js";
import { amount, count, hours, money, number, percent, zoned } from "../format.js";
import { placeLink } from "../network/details.js";
import { kindOf } from "../network/usage.js";
import { pagedTable } from "../paged-table.js";
import { badge, loaded, pageHeading, section, table, tiles } from "../parts.js";
import { pageAddress, select, sliceAddress } from "../selection.js";
import { state, update } from "../state.js";
import { billedMonth, monthChoices, monthName } from "./tenants.js";

// The worst comes first. Only `true` is a yes.
const VERDICTS = [
  { name: "broken", tone: "impacted" },
  { name: "not known", tone: "unknown" },
  { name: "kept", tone: "accepted" },
];
const rank = ({ kept }) => (kept === false ? 0 : kept === true ? 2 : 1);
const verdict = (row) => badge(VERDICTS[rank(row)].name, VERDICTS[rank(row)].tone);
const known = (value, show) => (value == null ? null : show(value));
const note = (text) => h("p", { class: "muted" }, text);

const report = (title, action, ...content) =>
  h("section", { class: "report", "aria-label": title }, h("header", {}, h("h2", {}, title), action), content);

export function reportsPage({ fields }) {
  const { tenant, month } = fields;
  return [
    pageHeading(
      monthName(fields),
      tenant ? `Reports for ${tenant}` : "Reports",
      tenant && !state.caller.tenant && h("a", { href: pageAddress("reports", { month }) }, "All tenants"),
      monthChoices(fields, (other) => pageAddress("reports", { tenant, month: other })),
    ),
    loaded(({ sla, bottlenecks }) => [
      new Date(sla.start) < new Date(sla.complete_from) &&
        note(`What came before ${zoned(sla.complete_from)} is no longer all on record.`),
      report("Promises", null, sla.slices.length ? promises(sla, fields) : emptyState("No slice ran in this month")),
      bottlenecks && report("Bottlenecks", mapButton(fields), refusals(bottlenecks), use(bottlenecks.use)),
    ]),
  ];
}

function promises({ slices, tenants }, fields) {
  const [broken, unknown, kept] = VERDICTS.map((_, place) => slices.filter((row) => rank(row) === place).length);
  const several = !state.caller.tenant && !fields.tenant && tenants.some((row) => row.tenant);
  const worstFirst = (one, other) => rank(one) - rank(other) || (other.short_share ?? 0) - (one.short_share ?? 0);
  const name = (row) => [h("a", { href: sliceAddress(row.id) }, row.id), several && h("small", {}, row.tenant)];
  const columns = [
    ["Slice", name],
    ["Promise", (row) => [verdict(row), row.estimated && h("small", {}, "estimated")]],
    ["Short", (row) => known(row.short_share, percent), "figure"],
    ["Allowed", (row) => known(row.promised_probability, (promise) => percent(1 - promise)), "figure"],
    ["Ran", (row) => hours(row.booked_hours), "figure minor"],
    ["Outage", (row) => hours(row.outage_hours), "figure minor"],
    ["Samples", (row) => number(row.samples), "figure minor"],
    ["Peak use", (row) => known(row.peak_share_used, percent), "figure minor"],
  ];
  const words = (row) => `${row.id} ${row.tenant ?? ""}`;
  const key = `${fields.month} ${fields.tenant}`;
  return [
    tiles(
      ["Broken", number(broken), "short more often than allowed"],
      ["Not known", number(unknown), "too few samples to tell"],
      ["Kept", number(kept), "shown by their samples"],
    ),
    pagedTable("Promises by slice", { key, columns, rows: slices.toSorted(worstFirst), words, hint: "Find a slice" }),
    several && section("By tenant", byTenant(tenants, fields.month)),
  ];
}

function byTenant(tenants, month) {
  const name = ({ tenant }) =>
    tenant ? h("a", { href: pageAddress("reports", { tenant, month }) }, tenant) : "Without a tenant";
  const columns = [
    ["Tenant", name],
    ["Promises", verdict],
    ["Broken", (row) => number(row.slices_broken), "figure"],
    ["Not known", (row) => number(row.slices_unknown), "figure"],
    ["Kept", (row) => number(row.slices_kept), "figure"],
    ["Ran", (row) => hours(row.booked_hours), "figure minor"],
    ["Outage", (row) => hours(row.outage_hours), "figure minor"],
  ];
  const rows = tenants.toSorted((one, other) => rank(one) - rank(other));
  return pagedTable("Promises by tenant", { columns, rows, words: (row) => row.tenant ?? "", hint: "Find a tenant" });
}

/** The map knows only the present month. */
function mapButton(fields) {
  const onclick = () => {
    update({ measure: "refused" });
    select("#");
  };
  return billedMonth(fields).month === billedMonth({}).month && h("button", { type: "button", onclick }, "Show on the map");
}

function refusals({ resources, total, unattributed, out_of_service: closed, estimated }) {
  const tile = (name, { refused, refused_income: income, waiting, refused_resizes: resizes }) => {
    const parts = [count(refused, "request"), waiting && `${number(waiting)} still waiting`];
    return [name, money(income), [...parts, resizes && count(resizes, "resize")].filter(Boolean).join(", ")];
  };
  const placed = (row) => row.node ?? row.source;
  const columns = [
    ["Place", (row) => [placeLink(row) ?? "No one place", h("small", {}, placed(row) ? kindOf(row) : row.resource)]],
    ["Income refused", (row) => money(row.refused_income), "figure"],
    ["Requests", (row) => number(row.refused), "figure"],
    ["Resizes", (row) => number(row.refused_resizes), "figure minor"],
    ["Capacity", (row) => known(row.capacity, (size) => amount(size, row.resource)), "figure minor"],
    ["Full now", (row) => known(row.full_share, percent), "figure"],
    ["Growth fills it", (row) => known(row.full_at, zoned), "figure minor"],
  ];
  const words = ({ node, source, target, resource }) => [node, source, target, resource].join(" ");
  return [
    tiles(
      tile("Refused for lack of room", total),
      ...(unattributed.refused || unattributed.refused_resizes ? [tile("Of that, in no row", unattributed)] : []),
      tile("Refused for drains and maintenance", closed),
    ),
    resources.length > 0 && pagedTable("Bottlenecks", { columns, rows: resources, words, hint: "Find a place" }),
    total.refused > 0 && note("A request's income is divided equally among the rows that it lacked."),
    estimated && note("The month cuts a day whose refusals were summed, so the figures are estimates."),
  ];
}

function use(rows) {
  const columns = [
    ["Resource", (row) => row.resource],
    ["Booked × hours", (row) => number(row.booked_hours), "figure"],
    ["With samples", (row) => percent(row.sampled_hours / row.booked_hours || 0), "figure"],
    ["Of that, used", (row) => known(row.used_share, percent), "figure"],
  ];
  return rows.length > 0 && section("Booked and used", table("Booked and used", columns, rows));
}
