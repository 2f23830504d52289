// The slices on a node or link.

import { h } from "../dom.js";
import { amount, count } from "../format.js";
import { listing, section } from "../parts.js";
import { address, sliceAddress } from "../selection.js";
import { statusName } from "../slices/status.js";
import { state, viewData } from "../state.js";

export function holders() {
  const page = viewData();
  if (!page) return null;
  const { place, fields } = state.selection;
  const first = fields.after && h("a", { href: address(place) }, "First slices");
  const next = page.next && h("a", { href: address({ ...place, after: page.next }) }, "Next slices");
  return section(
    count(page.total, "slice"),
    page.total ? listing(page.slices.map(holder)) : h("p", { class: "muted" }, "Nothing is booked here."),
    h("p", { class: "key" }, first, next),
  );
}

function holder(slice) {
  const { id, tenant, functions, amounts } = slice;
  const notes = [tenant, statusName(slice), functions.join(", ") || "passes through"].filter(Boolean);
  const held = Object.entries(amounts).map(([name, value]) => h("small", {}, `${name} ${amount(value, name)}`));
  return [[h("a", { href: sliceAddress(id) }, id), h("small", {}, notes.join(" · "))], held];
}
