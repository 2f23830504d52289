// A slice's status as the page names it.

import { badge } from "../parts.js";

export function statusName({ status, active, held_until: held, reason }) {
  if (status === "pending" && reason) return "waiting";
  if (status !== "accepted") return status;
  return held ? "held" : active === false ? "scheduled" : status;
}

export const statusBadge = (plan) => badge(statusName(plan));
