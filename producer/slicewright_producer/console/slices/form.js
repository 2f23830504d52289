// The form that quotes and submits a request.

import { byId, h, render } from "../dom.js";
import { sentence } from "../format.js";
import { badge } from "../parts.js";
import { select, sliceAddress } from "../selection.js";
import { call } from "../service/api.js";
import { mayBook, state, update, watch } from "../state.js";
import { fill, inputFor, read, showParameters } from "./fields.js";
import { planDetails } from "./plan.js";

const form = byId("request");
const inputs = form.elements;
let edition = 0; // Counts edits, so that a slow quote is not shown beside other figures.

export function startForm() {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    send(event.submitter === inputs.book ? book : quote);
  });
  form.addEventListener("input", ({ target }) => {
    if (target === inputs.template) chooseTemplate();
    if (target === inputs.distribution) showParameters();
    if (target !== inputs.slice) dropQuote();
    showProblem(null);
  });
  watch(["templates", "draft"], listTemplates);
  watch(["draft"], () => {
    if (!state.draft) return;
    inputs.template.value = "";
    chooseTemplate();
    send(quote);
  });
  watch(["selection", "caller"], () => {
    const wasHidden = form.hidden;
    form.hidden = state.selection.kind !== "new" || !state.caller;
    inputs.book.hidden = !mayBook();
    if (wasHidden && !form.hidden) inputs.template.focus();
  });
  watch(["quote"], showQuote);
}

function listTemplates() {
  const before = inputs.template.selectedOptions[0];
  const option = (value, text) => h("option", { value, "data-key": value }, text);
  const names = Object.keys(state.templates ?? {});
  render(
    inputs.template,
    names.map((name) => option(name, name)),
    state.draft && option("", `Like ${state.draft.id}`),
  );
  const after = inputs.template.selectedOptions[0];
  if (after && after !== before) chooseTemplate();
}

function chooseTemplate() {
  const name = inputs.template.value;
  fill(name ? state.templates[name] : state.draft);
  suggestName();
  dropQuote();
}

/** The name stays the same until it is used, so that sending again after a lost answer books only once. */
function suggestName() {
  const stem = [...(inputs.template.value || state.draft.id)].slice(0, 80).join("");
  inputs.slice.placeholder = `${stem}-${Math.random().toString(36).slice(2, 6)}`;
}

function dropQuote() {
  edition += 1;
  update({ quote: null });
}

async function send(action) {
  if (inputs.book.ariaDisabled) return;
  // Not `disabled`, which would drop the focus.
  inputs.book.ariaDisabled = inputs.quote.ariaDisabled = "true";
  showProblem(null);
  try {
    await action();
  } catch (problem) {
    showProblem(problem);
  } finally {
    inputs.book.ariaDisabled = inputs.quote.ariaDisabled = null;
  }
}

async function quote() {
  const asked = edition;
  const answer = await call("v1/quotes?counter_offers=true", { method: "POST", body: read() });
  if (answer.job) throw new Error("no worker has answered yet; try again");
  if (asked === edition) update({ quote: answer });
}

async function book() {
  const id = inputs.slice.value.trim() || inputs.slice.placeholder;
  const plan = await call("v1/slices?counter_offers=true", { method: "POST", body: { ...read(), id } });
  inputs.slice.value = "";
  suggestName();
  dropQuote();
  select(sliceAddress(plan.id));
  byId("details").querySelector(".close").focus();
}

function takeOffer(changes) {
  fill({ ...read(), ...changes });
  dropQuote();
  inputs.quote.focus();
  send(quote);
}

function showQuote() {
  const plan = state.quote;
  if (!plan) return render(byId("quote"));
  const verdict = plan.status === "accepted" ? "would be accepted" : "would be rejected";
  const note = h("span", { class: "muted" }, "Nothing is booked.");
  render(byId("quote"), h("p", { class: "badges" }, badge(verdict, plan.status), note), planDetails(plan, takeOffer));
  byId("quote").firstChild.scrollIntoView({ block: "nearest" });
}

function showProblem(problem) {
  for (const input of inputs) input.ariaInvalid = null;
  const faults =
    problem?.code === "id_conflict" ? [{ field: "id", message: "is taken by another request" }] : problem?.errors;
  const lines = (faults ?? []).map(({ field, message }) => {
    const input = inputFor(field);
    if (!input) return `${field}: ${message}`;
    input.ariaInvalid = "true";
    input.focus();
    return `${input.labels[0].firstChild.data.trim()}: ${message}`;
  });
  byId("request-error").textContent = lines.join("\n") || (problem ? sentence(problem.message) : "");
}
