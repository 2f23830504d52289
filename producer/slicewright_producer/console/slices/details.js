// The panel of one slice.

import { emptyState, h } from "../dom.js";
import { badge, heading } from "../parts.js";
import { select } from "../selection.js";
import { call } from "../service/api.js";
import { mayBook, state, update } from "../state.js";
import { planDetails } from "./plan.js";
import { askToRelease } from "./release.js";
import { statusBadge } from "./status.js";

const NOTES = {
  pending: "The request is stored, and waits for a worker.",
  degraded: "It lost its room when the topology changed, and is placed again when room appears.",
  released: "It holds nothing now.",
  expired: "Its time is over, and it holds nothing now.",
};
const RELEASABLE = ["pending", "accepted", "degraded"];

export function sliceDetails({ id }) {
  const title = heading("Slice", id);
  if (state.chosen?.id !== id) return title;
  const { plan, error } = state.chosen;
  if (!plan) return [title, emptyState("Nothing has this name", "Finished slices are kept for a limited time.")];
  const release = h("button", { type: "button", class: "danger quiet", onclick: () => askToRelease(id) }, "Release…");
  const retry = h("button", { type: "button", class: "quiet", onclick: () => redraft(id, {}) }, "Quote again");
  return [
    title,
    h(
      "p",
      { class: "badges" },
      statusBadge(plan),
      plan.tenant && badge(`tenant: ${plan.tenant}`, "label"),
      mayBook() && RELEASABLE.includes(plan.status) && release,
      plan.status === "rejected" && retry,
    ),
    NOTES[plan.status] && h("p", { class: "muted" }, NOTES[plan.status]),
    error && h("p", { class: "error", role: "alert" }, error),
    planDetails(plan, (changes) => redraft(id, changes)),
  ];
}

/** Opens the form on the slice's own request, with these changes. */
async function redraft(id, changes) {
  try {
    const request = await call(`v1/requests/${encodeURIComponent(id)}`);
    update({ draft: { ...request, ...changes } });
    select("#new");
  } catch (problem) {
    update({ chosen: { ...state.chosen, error: `The request could not be opened: ${problem.message}.` } });
  }
}
