// The pieces that every panel of details is made of.

import { emptyState, h } from "./dom.js";
import { sentence } from "./format.js";
import { state, viewData } from "./state.js";

export function heading(kind, name) {
  return h(
    "div",
    { class: "heading" },
    h("div", {}, h("span", { class: "eyebrow" }, kind), h("h2", {}, name)),
    kind !== "Network" && h("a", { class: "close", href: "#", "aria-label": "Close" }, "×"),
  );
}

export function pageHeading(note, title, ...controls) {
  return h("div", { class: "page-heading" }, h("div", {}, h("h2", {}, title), h("small", {}, note)), controls);
}

/** Links in a row, each [text, address, whether it is the present one]. */
export function choices(name, ...links) {
  const link = ([text, href, current]) => h("a", { href, "aria-current": current && "true" }, text);
  return h("nav", { class: "switch", "aria-label": name }, links.map(link));
}

/** What `show` makes of the data of the present address, or why there is none. */
export function loaded(show) {
  if (viewData()) return show(viewData());
  const error = state.view?.address === state.selection.address && state.view.error;
  return error ? emptyState("This cannot be shown", sentence(error)) : emptyState("Loading…");
}

export const section = (title, ...content) => h("section", { "data-key": title }, h("h3", {}, title), content);
export const badge = (text, tone = text) => h("span", { class: `badge ${tone}` }, text);

/** Rows of [name, value]; one without a value is left out. */
export function facts(...rows) {
  const shown = rows.filter(([, value]) => value);
  return h(
    "dl",
    { class: "facts" },
    shown.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

/** Headline figures, each [name, value, note]. */
export function tiles(...figures) {
  const tile = ([name, value, note]) => h("div", {}, h("dt", {}, name), h("dd", {}, value, h("small", {}, note)));
  return h("dl", { class: "tiles" }, figures.map(tile));
}

/** Rows of [what, figure]. */
export function listing(rows) {
  const item = ([what, figure]) => h("li", {}, h("span", {}, what), h("span", { class: "muted" }, figure));
  return h("ul", { class: "listing" }, rows.map(item));
}

/** Each of `columns` is [title, what it shows of a row, its class]. A "minor" one gives way on a phone. */
export function table(name, columns, rows) {
  const titles = columns.map(([title, , kind]) => h("th", { scope: "col", class: kind }, title));
  const cells = (row) => columns.map(([, show, kind]) => h("td", { class: kind }, show(row) ?? "–"));
  const body = rows.map((row) => h("tr", {}, cells(row)));
  return h("table", { class: "rows", "aria-label": name }, h("thead", {}, h("tr", {}, titles)), h("tbody", {}, body));
}
