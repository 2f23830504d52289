// The panel of one slice.

import { emptyState, h } from "../dom.js";
import { sentence, zoned } from "../format.js";
import { partlyServed, singlePointsOf } from "../network/graph.js";
import { badge, heading } from "../parts.js";
import { address, select, tenantAddress } from "../selection.js";
import { call, slicePath } from "../service/api.js";
import { mayBook, state, update, viewData } from "../state.js";
import { history } from "./history.js";
import { planDetails } from "./plan.js";
import { askToRelease } from "./release.js";
import { requestDetails } from "./request.js";
import { statusBadge, statusName } from "./status.js";
import { use } from "./use.js";

const NOTES = {
  pending: "The request is stored, and waits for a worker.",
  waiting: "It is booked as soon as there is room.",
  degraded: "It lost its room when the topology changed, and is placed again when room appears.",
  released: "It holds nothing now.",
  expired: "Its time is over, and it holds nothing now.",
};
const OFFER_NOTE = " An offer makes a new request, and leaves this one waiting.";
const LIVE = ["accepted", "degraded"];

export function sliceDetails({ id }) {
  const title = heading("Slice", id);
  if (state.chosen?.id !== id) return title;
  const { plan } = state.chosen;
  if (!plan) return [title, emptyState("Nothing has this name", "Finished slices are kept for a limited time.")];
  const [more, live, note] = [
    state.selection.kind === "slice" ? viewData() : null,
    LIVE.includes(plan.status),
    NOTES[statusName(plan)],
  ];
  const offered = plan.status === "pending" && plan.reason?.counter_offers?.length > 0;
  return [
    title,
    h(
      "p",
      { class: "badges" },
      statusBadge(plan),
      live && more?.usage.at_risk && badge("at risk", "impacted"),
      live && plan.unprotected && badge("unprotected", "degraded"),
      live && singlePointsOf(plan).length > 0 && badge("single points", "degraded"),
      partlyServed(plan) && badge("partly served", "degraded"),
      plan.tenant && h("a", { class: "badge", href: tenantAddress(plan.tenant) }, `tenant: ${plan.tenant}`),
    ),
    actions(plan, live),
    note && h("p", { class: "muted" }, note, offered && OFFER_NOTE),
    live && plan.held_until && warning(`It expires on ${zoned(plan.held_until)} unless it is confirmed.`),
    live && plan.must_move_by && warning(`Maintenance closes its place on ${zoned(plan.must_move_by)}.`),
    outcome(id),
    planDetails(plan, (changes) => redraft(id, changes), [
      more && requestDetails(more.request, plan),
      more && (live || more.usage.samples > 0) && use(more.usage, live && mayBook()),
    ]),
    more && history(more.history),
  ];
}

const warning = (text) => h("p", { class: "callout note" }, text);

function actions({ id, status, held_until: held, end }, live) {
  const button = (text, onclick, kind) => h("button", { type: "button", class: kind, "data-key": text, onclick }, text);
  const link = (text, fields) => h("a", { class: "button", href: address({ change: id, ...fields }) }, text);
  const confirm = () => act(id, () => call(slicePath(id, "confirmations"), { method: "PUT" }));
  return h(
    "p",
    { class: "buttons", "data-key": "actions" },
    mayBook() && [
      live && held && button("Confirm", confirm, "primary"),
      live && [link("Resize"), end && link("Extend", { extend: "1" })],
      (live || status === "pending") && button("Release…", () => askToRelease(id), "danger quiet"),
    ],
    status === "rejected" && button("Quote again", () => redraft(id, {})),
  );
}

/** What became of the last thing that was asked here. */
function outcome(id) {
  if (state.attempt?.id !== id) return null;
  const { problem } = state.attempt;
  return h(
    "div",
    { role: "alert", class: "outcome", "data-key": "outcome" },
    h("p", { class: problem ? "error" : "muted" }, problem ? sentence(problem.message) : "Working…"),
  );
}

async function act(id, action) {
  if (state.attempt?.id === id && !state.attempt.problem) return;
  update({ attempt: { id } });
  try {
    await action();
    update({ attempt: null });
  } catch (problem) {
    update({ attempt: { id, problem } });
    document.querySelector(".outcome")?.scrollIntoView({ block: "nearest" });
  }
}

/** Opens the form on the slice's own request, with these changes. */
function redraft(id, changes) {
  return act(id, async () => {
    update({ draft: { ...(await call(slicePath(id, "requests"))), ...changes } });
    select("#new");
  });
}
