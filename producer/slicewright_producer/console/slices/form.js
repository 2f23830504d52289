// The form that quotes and submits a request, or changes that of a slice.

import { byId, h, render } from "../dom.js";
import { sentence } from "../format.js";
import { badge } from "../parts.js";
import { select, sliceAddress } from "../selection.js";
import { call } from "../service/api.js";
import { inForm, mayBook, planInView, state, update, viewData, watch } from "../state.js";
import { localTime } from "../times.js";
import { startArea } from "./area.js";
import { sendResize } from "./details.js";
import { fill, inputFor, read, showParameters } from "./fields.js";
import { planDetails } from "./plan.js";
import { reasonDetails } from "./reason.js";

const form = byId("request");
const inputs = form.elements;
let edition = 0; // Counts edits, so that a slow quote is not shown beside other figures.
let changing = null; // The request of the slice that is being changed, as the form first had it.

export function startForm() {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    send(changing ? change : event.submitter === inputs.book ? book : quote);
  });
  form.addEventListener("invalid", ({ target }) => reveal(target), true);
  byId("extensions").addEventListener("click", ({ target }) => target.value && extend(Number(target.value)));
  startArea();
  form.addEventListener("input", ({ target }) => {
    if (target === inputs.template) chooseTemplate();
    showParameters();
    if (target !== inputs.slice) dropQuote();
    showProblem(null);
  });
  watch(["templates", "draft"], listTemplates);
  watch(["draft"], () => {
    if (!state.draft) return;
    changing = null;
    inputs.template.value = "";
    chooseTemplate();
    send(quote);
  });
  watch(["selection", "caller", "view", "chosen"], showForm);
  watch(["quote"], showQuote);
}

function showForm() {
  const { kind, id, fields } = state.selection;
  const request = kind === "change" && mayBook() ? (changing?.id === id ? changing : viewData()) : null;
  const [wasHidden, switched] = [form.hidden, request !== changing];
  changing = request;
  form.hidden = !inForm() || !state.caller || (kind === "change" && !request);
  byId("request-title").textContent = request ? `Change ${id}` : "New slice";
  form.querySelector(".close").href = request ? sliceAddress(id) : "#";
  for (const part of form.querySelectorAll(".new-only")) part.hidden = Boolean(request);
  inputs.quote.type = request ? "button" : "submit"; // Enter presses the first that submits.
  const terms = request ? planInView() : viewData(); // The slice's, or else the tenant's. A tariff sets the income.
  inputs.income.labels[0].hidden = inputs.income.disabled = Boolean(terms?.tariff);
  inputs.book.hidden = !mayBook();
  inputs.book.textContent = request ? "Apply" : "Submit";
  if (switched) {
    showProblem(null);
    dropQuote();
    if (request) fill(request);
    else if (inputs.template.selectedOptions.length && state.caller) chooseTemplate();
    if (request) byId("placing").open = false; // While it is open, a click on the map moves the area.
  }
  if (form.hidden || !(wasHidden || switched)) return;
  const sizing = request?.sites?.users ? inputs.success_probability : inputs.distribution;
  const first = !request ? inputs.template : fields.extend || request.periods ? inputs.end : sizing;
  reveal(first);
  first.focus();
}

function listTemplates() {
  const before = inputs.template.selectedOptions[0];
  const option = (value, text) => h("option", { value, "data-key": value }, text);
  // The form cannot say where an endpoint is, so it offers no template that leaves this open.
  const placed = ({ functions }) => functions.some((each) => each.instance || each.nodes || each.node_labels);
  const names = Object.keys(state.templates ?? {}).filter((name) => placed(state.templates[name]));
  render(
    inputs.template,
    names.map((name) => option(name, name)),
    state.draft && option("", `Like ${state.draft.id}`),
  );
  const after = inputs.template.selectedOptions[0];
  if (after && after !== before && !changing) chooseTemplate();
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
  render(byId("quote"));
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
  showSlice(plan.id);
}

/** Only what was edited is sent, so that another's change to the rest stands. */
async function change() {
  const [{ id }, request] = [changing, read()];
  const differs = (name) => name !== "id" && JSON.stringify(request[name]) !== JSON.stringify(changing[name]);
  const fields = Object.keys(request).filter(differs);
  try {
    if (fields.length) await sendResize(id, Object.fromEntries(fields.map((name) => [name, request[name] ?? null])));
  } catch (problem) {
    if (changing?.id !== id) return;
    if (!problem.reason) throw problem;
    const verdict = h("p", { class: "badges" }, badge("refused", "rejected"), "The slice is as it was.");
    render(byId("quote"), verdict, reasonDetails(problem.reason, takeOffer));
    return byId("quote").scrollIntoView({ block: "nearest" });
  }
  if (changing?.id === id) showSlice(id);
}

function showSlice(id) {
  select(sliceAddress(id));
  byId("details").querySelector(".close").focus();
}

/** Days are those of the calendar, so a slice ends at the same hour after a change of summer time. */
function extend(hours) {
  const end = inputs.end.value ? new Date(inputs.end.value) : new Date();
  inputs.end.value = localTime(hours < 24 ? +end + hours * 3_600_000 : end.setDate(end.getDate() + hours / 24));
  inputs.end.dispatchEvent(new Event("input", { bubbles: true }));
}

function reveal(input) {
  input.closest("details")?.setAttribute("open", "");
}

function takeOffer(changes) {
  fill({ ...read(), ...changes });
  dropQuote();
  (changing ? inputs.book : inputs.quote).focus();
  send(changing ? change : quote);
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
    reveal(input);
    input.focus();
    return `${input.labels[0].firstChild.data.trim()}: ${message}`;
  });
  byId("request-error").textContent = lines.join("\n") || (problem ? sentence(problem.message) : "");
}
