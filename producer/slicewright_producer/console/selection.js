// The selection lives in the address, so that it can be shared and the Back button works.

import { update } from "./state.js";

/** Fields without a value are left out. */
export const query = (fields) => `${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`;
export const address = (fields) => `#${query(fields)}`;
export const sliceAddress = (id) => address({ slice: id });
export const nodeAddress = (id) => address({ node: id });
export const linkAddress = (source, target) => address({ source, target });
export const tenantAddress = (name) => address({ tenant: name });
export const pageAddress = (page, fields = {}) => [`#${page}`, query(fields)].filter(Boolean).join("&");

export function select(address) {
  if (address !== (location.hash || "#")) history.pushState(null, "", address);
  readAddress();
}

/** `place` names a node or a link as the service's routes do, and `fields` are all that the address holds. */
function readAddress() {
  const fields = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const { node, source, target } = fields;
  const place = node ? { node } : source && target ? { source, target } : null;
  update({ selection: { ...parse(fields, place), place, fields, address: location.hash } });
}

function parse(fields, place) {
  const page = ["new", "calendar", "tenants", "load", "reports"].find((name) => name in fields);
  if (page) return { kind: page };
  if (fields.tenant) return { kind: "tenants" };
  if (fields.change) return { kind: "change", id: fields.change };
  if (fields.slice) return { kind: "slice", id: fields.slice };
  if (place) return place.node ? { kind: "node", id: place.node } : { kind: "link", ...place };
  return { kind: "none" };
}

export function startSelection() {
  addEventListener("hashchange", readAddress);
  addEventListener("keydown", (event) => {
    if (event.key === "Escape" && !event.target.closest("dialog, #find")) select("#");
  });
  readAddress();
}
