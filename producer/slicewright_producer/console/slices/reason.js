// Why a request was refused, and what would be accepted instead.

import { h } from "../dom.js";
import { amount, money, moneyUp, number, sentence } from "../format.js";
import { placeLink } from "../network/details.js";
import { partlyServed } from "../network/graph.js";
import { facts, listing, section } from "../parts.js";
import { state } from "../state.js";
import { settingText } from "./changes.js";

export const REASONS = {
  no_capacity: "Not enough capacity",
  background_protection: "The reserve is in the way",
  unprofitable: "Costs more than it earns",
  constraints: "A limit cannot be met",
  timeout: "Not decided in time",
  not_selected: "Left out of its batch",
  quota: "Beyond the tenant's limits",
  priced_out: "The room is worth more than it pays",
  internal_error: "Internal error",
};
const OFFERS = { fewer_users: "Fewer users", lower_probability: "A lower promise", later_start: "A later start" };

/** A slice that runs without some of its sites has a reason too, but was not refused. */
export const reasonTitle = (plan) =>
  partlyServed(plan) ? "Not every site is served" : REASONS[plan.reason.code];

/** `take` is given the fields of the request that an offer changes. */
export function reasonDetails(reason, take, title = REASONS[reason.code]) {
  const { shortfalls = [], counter_offers: offers, break_even_income: breakEven } = reason;
  return [
    h("div", { class: "callout" }, h("strong", {}, title), h("p", {}, sentence(reason.message))),
    facts(["Limit", reason.limit], ["Income that breaks even", breakEven && moneyUp(breakEven)]),
    shortfalls.length > 0 && section("What is short", listing(shortfalls.map(shortfall))),
    offers && section("Counter-offers", offers.length ? offers.map((one) => offer(one, take)) : noOffer()),
  ];
}

function shortfall({ resource, function: name, needed, available, node, source, target }) {
  const [what, where] = [name ? `${resource} for ${name}` : resource, placeLink({ node, source, target })];
  return [[what, where && h("small", {}, where)], `gets ${number(available)} of ${amount(needed, resource)}`];
}

/** Its `cost` is the provider's. Without an `income`, the request's own stands. */
function offer({ kind, message, cost, ...changes }, take) {
  const { income, ...fields } = changes;
  return h(
    "div",
    { class: "offer" },
    h(
      "div",
      {},
      h("strong", {}, OFFERS[kind]),
      Object.entries(fields).map((field) => h("p", {}, settingText(field))),
      h("p", {}, income === undefined ? "Price: as in the request" : `Price: ${money(income)}`),
      !state.caller?.tenant && h("p", { class: "muted" }, `Provider's cost: ${money(cost)}`),
    ),
    h("button", { type: "button", "aria-label": `Use offer: ${OFFERS[kind]}`, onclick: () => take(changes) }, "Use…"),
  );
}

const noOffer = () => h("p", { class: "muted" }, "None was found with fewer users, a lower promise or a later start.");
