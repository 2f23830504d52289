// Resizes a slice, once the user has seen the service's quote: every field that changes, and the new price.

import { byId, h, render } from "../dom.js";
import { sentence } from "../format.js";
import { tellFailure } from "../notice.js";
import { finished, slicePath, versioned } from "../service/api.js";
import { findTenant } from "../service/loads.js";
import { changeList, changeTexts, price, same } from "./changes.js";
import { reasonDetails } from "./reason.js";

const dialog = byId("resize");
const applyButton = byId("resize-apply");
let task = null; // { id, body, done, quoted } while the dialog is open. Work for any other is late.

const send = (id, body, version, options = "") =>
  finished(`${slicePath(id)}?counter_offers=true${options}`, { method: "PUT", body, headers: { "If-Match": version } });

const tariffOf = async ({ tenant }) => tenant && (await findTenant(tenant))?.tariff;

/** The quote, with the version of the slice and the tenant's tariff that it holds for. It changes nothing. */
export async function quoteResize(id, body, version) {
  version ??= (await versioned(slicePath(id, "requests"))).version;
  const quote = await send(id, body, version, "&dry_run=true");
  return { ...quote, version, tariff: await tariffOf(quote.plan) };
}

/** `quoted` is from `quoteResize`, if the caller has it. `done` is called once the resize is applied. */
export function reviewResize(id, body, { quoted, done } = {}) {
  task = { id, body, done };
  byId("resize-title").textContent = `Resize ${id}?`;
  if (!dialog.open) dialog.showModal();
  if (quoted) show(quoted);
  else requote(task);
}

export function startResize() {
  byId("resize-cancel").addEventListener("click", () => dialog.close());
  applyButton.addEventListener("click", () => applyButton.ariaDisabled || apply(task));
  dialog.addEventListener("close", () => dialog.open || (task = null));
  addEventListener("hashchange", () => dialog.close());
}

const onView = (asked) => asked === task && dialog.open;

async function requote(asked, why) {
  show(null, why, h("p", { class: "muted" }, "Working out the price…"));
  try {
    const quoted = await quoteResize(asked.id, asked.body);
    if (onView(asked)) show(quoted, why);
  } catch (problem) {
    if (onView(asked)) showProblem(problem);
  }
}

async function apply(asked) {
  const { id, body, quoted, done } = asked;
  applyButton.ariaDisabled = "true";
  try {
    if (!same(await tariffOf(quoted.plan), quoted.tariff)) return outdated(asked, "the tariff has changed meanwhile");
    await send(id, body, quoted.version);
    if (!onView(asked)) return;
    dialog.close();
    done?.();
  } catch (problem) {
    if (problem.code === "slice_changed") outdated(asked, "the slice has changed meanwhile");
    else if (onView(asked)) showProblem(problem, quoted);
    else tellFailure(`The resize of ${id}`, problem);
  }
}

function outdated(asked, why) {
  if (onView(asked)) requote(asked, `${sentence(why)} Nothing was applied yet.`);
  else tellFailure(`The resize of ${asked.id}`, new Error(why));
}

function showProblem({ reason, message }, quoted) {
  if (!reason) return show(quoted, sentence(message));
  const { id, body, done } = task;
  const take = (changes) => reviewResize(id, { ...body, ...changes }, { done });
  show(null, "It is refused, and the slice is as it was.", reasonDetails(reason, take));
}

function show(quoted, error = "", instead = null) {
  task.quoted = quoted;
  applyButton.ariaDisabled = quoted ? null : "true";
  byId("resize-error").textContent = error;
  render(byId("resize-quote"), quoted ? quoteDetails(quoted) : instead);
  if (!dialog.contains(document.activeElement)) byId("resize-cancel").focus();
}

function quoteDetails(quote) {
  const texts = changeTexts({ ...quote, changes: quote.changes.filter(({ field }) => field !== "income") });
  return [price(quote.plan, quote.previous_income), texts.length > 0 && changeList(texts)];
}
