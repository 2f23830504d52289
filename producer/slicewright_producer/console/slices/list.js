// The list of slices, newest first, a page at a time.

import { byId, emptyState, h, render } from "../dom.js";
import { count, money, probability, zoned } from "../format.js";
import { footprint, partlyServed } from "../network/graph.js";
import { badge } from "../parts.js";
import { sliceAddress } from "../selection.js";
import { mayBook, state, update, watch } from "../state.js";
import { reasonTitle } from "./reason.js";
import { servedShare, servedText } from "./sites.js";
import { statusBadge } from "./status.js";

export function startList() {
  const turn = (cursors) => update({ query: { ...state.page.query, cursors } });
  byId("status-filter").addEventListener("change", ({ target }) => {
    update({ query: { status: target.value, cursors: [] } });
  });
  byId("older").addEventListener("click", () => turn([...state.page.query.cursors, state.page.next]));
  byId("newer").addEventListener("click", () => turn(state.page.query.cursors.slice(0, -1)));
  byId("slice-list").addEventListener("keydown", moveFocus);
  watch(["page", "selection", "noTopology"], show);
  watch(["query"], () => {
    byId("status-filter").value = state.query.status;
    byId("slice-list").scrollTo(0, 0);
  });
}

function show() {
  const { page } = state;
  const turned = page?.query.cursors.length ?? 0;
  byId("pages").hidden = !turned && !page?.next;
  byId("newer").disabled = !turned;
  byId("older").disabled = !page?.next;
  byId("page-number").textContent = `Page ${turned + 1}`;
  render(byId("slice-list"), page && (page.slices.length ? rows(page.slices) : nothing(page.query)));
}

/** The list is one stop for Tab; the arrow keys move within it. */
function rows(plans) {
  const chosen = plans.find(({ id }) => state.selection.kind === "slice" && id === state.selection.id);
  const row = (plan) =>
    h(
      "a",
      {
        href: sliceAddress(plan.id),
        "aria-current": plan === chosen && "true",
        tabindex: plan === (chosen ?? plans[0]) ? 0 : -1,
      },
      h("strong", { title: plan.id }, plan.id),
      state.page.query.status === "at_risk" ? badge("at risk", "impacted") : statusBadge(plan),
      h("span", { class: "muted" }, [!state.caller.tenant && plan.tenant, gist(plan)].filter(Boolean).join(" · ")),
    );
  return h(
    "ul",
    {},
    plans.map((plan) => h("li", { "data-key": plan.id }, row(plan))),
  );
}

function gist(plan) {
  if (partlyServed(plan)) return `${servedText(plan)} · ${servedShare(plan)}`;
  if (plan.reason) return reasonTitle(plan);
  if (plan.status === "pending") return "Waiting for a worker";
  const { tenant } = state.caller;
  if (plan.status !== "accepted") return `${tenant ? "Price" : "Income"} ${money(plan.income)}`;
  if (plan.held_until) return `Expires ${zoned(plan.held_until)}`;
  const sum = tenant ? `price ${money(plan.income)}` : `cost ${money(plan.cost)}`;
  return `${probability(plan.promised_probability)} · ${reach(plan)} · ${sum}`;
}

function reach(plan) {
  if (plan.sites) return servedText(plan);
  const { hosts, endpoints } = footprint(plan);
  return hosts.size ? count(hosts.size, "host") : count(endpoints.size, "endpoint");
}

function nothing({ status, cursors }) {
  if (cursors.length) return emptyState("No older slices", "Those that were here have moved on.");
  if (status) return emptyState(status === "at_risk" ? "No slices at risk" : `No ${status} slices`, "They appear here as soon as there are any.");
  const advice = ["Choose New slice, or run ", h("code", {}, "slicewright submit"), "."];
  return emptyState("No slices yet", mayBook() && !state.noTopology ? advice : "They appear here as they arrive.");
}

function moveFocus(event) {
  const links = [...event.currentTarget.querySelectorAll("a")];
  const place = links.indexOf(event.target);
  const next = links[{ ArrowDown: place + 1, ArrowUp: place - 1, Home: 0, End: links.length - 1 }[event.key]];
  if (!next) return;
  event.preventDefault();
  next.focus();
}
