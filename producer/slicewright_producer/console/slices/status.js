// A slice's status as the page names it.

import { badge } from "../parts.js";

export function statusBadge({ status, active }) {
  return badge(status === "accepted" && active === false ? "scheduled" : status);
}
