// The selection lives in the address, so that it can be shared and the Back button works.

import { update } from "./state.js";

export const sliceAddress = (id) => `#${new URLSearchParams({ slice: id })}`;
export const nodeAddress = (id) => `#${new URLSearchParams({ node: id })}`;
export const linkAddress = (source, target) => `#${new URLSearchParams({ source, target })}`;

export function select(address) {
  if (address !== (location.hash || "#")) history.pushState(null, "", address);
  readAddress();
}

function readAddress() {
  update({ selection: parse(new URLSearchParams(location.hash.slice(1))) });
}

function parse(fields) {
  if (fields.has("new")) return { kind: "new" };
  if (fields.get("slice")) return { kind: "slice", id: fields.get("slice") };
  if (fields.get("node")) return { kind: "node", id: fields.get("node") };
  if (fields.get("source") && fields.get("target")) {
    return { kind: "link", source: fields.get("source"), target: fields.get("target") };
  }
  return { kind: "none" };
}

export function startSelection() {
  addEventListener("hashchange", readAddress);
  addEventListener("keydown", (event) => {
    if (event.key === "Escape" && !event.target.closest("dialog, #find")) select("#");
  });
  readAddress();
}
