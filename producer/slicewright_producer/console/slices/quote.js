// The answer to the form's quote.

import { h } from "../dom.js";
import { probability } from "../format.js";
import { badge, facts, section } from "../parts.js";
import { state } from "../state.js";
import { changeList, changeTexts, price } from "./changes.js";
import { planDetails } from "./plan.js";
import { reasonDetails } from "./reason.js";

/** `changes` are those from the request that an offer was made for. */
export function quoteDetails(plan, changes, takeOffer) {
  const accepted = plan.status === "accepted";
  const verdict = badge(accepted ? "would be accepted" : "would be rejected", plan.status);
  const texts = changeTexts({ changes: changes.filter(({ field }) => !(plan.tariff && field === "income")) });
  return [
    h("p", { class: "badges" }, verdict, h("span", { class: "muted" }, "Nothing is booked.")),
    accepted && price(plan),
    texts.length > 0 && section("Changed from the refused request", changeList(texts)),
    state.caller?.tenant ? forTenant(plan, takeOffer) : planDetails(plan, takeOffer),
  ];
}

/** The price is already above it. */
function forTenant({ reason, promised_probability: promised, sites, single_points: points }, takeOffer) {
  if (reason) return reasonDetails(reason, takeOffer);
  return facts(
    ["Promise", `${probability(promised)}${sites ? " at each site" : ""}`],
    ["Sites", sites?.length],
    ["Does not survive the loss of", points?.map(pointName).join(", ")],
  );
}

const pointName = ({ node, source, target, risk_group: group }) => node ?? group ?? `${source} – ${target}`;
