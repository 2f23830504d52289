// The form that quotes and submits a request, or changes that of a slice.

import { byId, h, render } from "../dom.js";
import { sentence } from "../format.js";
import { tellFailure } from "../notice.js";
import { badge } from "../parts.js";
import { query, select, sliceAddress } from "../selection.js";
import { call, Problem, slicePath, versioned } from "../service/api.js";
import { findPlan } from "../service/loads.js";
import { inForm, mayBook, planInView, state, update, viewData, watch } from "../state.js";
import { localTime } from "../times.js";
import { startArea } from "./area.js";
import { changeTexts, differences } from "./changes.js";
import { edits, fill, inputFor, lasting, read, showParameters, unfold } from "./fields.js";
import { quoteDetails } from "./quote.js";
import { reasonDetails } from "./reason.js";
import { quoteResize, reviewResize } from "./resize.js";

const form = byId("request");
const inputs = form.elements;
let edition = 0; // Counts edits, so that a slow quote is not shown beside other figures.
let sitting = 0; // Counts closings, so that a late answer is not taken for one to what the form holds now.
let changing = null; // The request of the slice that is being changed, as the form first had it.
let refused = null; // The request that the form's offer was made for.
let template = null; // The name of the one that the form was filled from; empty for a draft.
let quoting = false; // Whether the form waits for an answer that changes nothing, and that an edit makes useless.
let unanswered = null; // The name last submitted, while it is not known whether the service has it.

export function startForm() {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    send(changing ? change : event.submitter === inputs.book ? book : quote);
  });
  form.addEventListener("invalid", ({ target }) => reveal(target), true);
  byId("extensions").addEventListener("click", ({ target }) => target.value && extend(Number(target.value)));
  byId("new-slice").addEventListener("click", () => {
    if (!state.draft) return;
    leave(); // An offer that was left, and its tenant, are no part of a new slice.
    startAfresh();
  });
  startArea();
  form.addEventListener("input", ({ target }) => {
    if (target === inputs.template) chooseTemplate(lasting(template === ""));
    if (target === inputs.tenant) showTerms();
    showParameters();
    if (target !== inputs.slice) dropQuote();
    if (target !== inputs.slice && quoting) leave();
    showProblem(null);
  });
  watch(["templates", "draft"], listTemplates);
  watch(["draft"], () => {
    if (!state.draft) return;
    changing = null;
    leave();
    inputs.template.value = inputs.slice.value = "";
    chooseTemplate();
    send(quoteDraft);
  });
  watch(["selection", "caller", "view", "chosen"], showForm);
  watch(["network"], () => render(byId("end-choices"), state.network?.nodes.map(({ id }) => choice(id))));
  watch(["quote"], showQuote);
}

const choice = (value) => h("option", { value });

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
  inputs.book.hidden = !mayBook();
  inputs.book.textContent = request ? "Review…" : "Submit";
  if (switched || (form.hidden && !wasHidden)) leave();
  if (switched && request) {
    dropQuote();
    fill(request);
    byId("placing").open = false; // While it is open, a click on the map moves the area.
  } else if (switched) startAfresh();
  showTerms();
  if (form.hidden || !(wasHidden || switched)) return;
  if (!request) unfold();
  const sizing = [inputs.distribution, inputs.count, inputs.success_probability].find(
    (input) => !input.disabled && !input.labels[0].hidden,
  );
  const first = !request ? inputs.template : fields.extend || request.periods ? inputs.end : sizing;
  reveal(first);
  first.focus();
}

/** The tenant that an operator asks for. */
const owner = () => (inputs.tenant.disabled ? "" : inputs.tenant.value.trim());

/** A tariff sets the income: the slice's, or else the tenant's. */
function showTerms() {
  const tenants = (!changing && viewData()?.tenants) || [];
  inputs.tenant.labels[0].hidden = inputs.tenant.disabled = Boolean(changing || state.caller?.tenant);
  render(byId("tenant-choices"), tenants.map(({ name }) => choice(name)));
  const terms = changing ? planInView() : tenants.find(({ name }) => name === (state.caller?.tenant ?? owner()));
  inputs.income.labels[0].hidden = inputs.income.disabled = Boolean(terms?.tariff);
}

function listTemplates() {
  const before = inputs.template.selectedOptions[0];
  const option = (value, text) => h("option", { value, "data-key": value }, text);
  // The form can say where a line's ends are, but not where those of any other template are.
  const placed = ({ functions }) => functions.some((each) => each.instance || each.nodes || each.node_labels);
  const names = Object.keys(state.templates ?? {}).filter((name) => name === "line" || placed(state.templates[name]));
  render(
    inputs.template,
    names.map((name) => option(name, name)),
    state.draft && option("", `Like ${state.draft.id}`),
  );
  const after = inputs.template.selectedOptions[0];
  if (after && after !== before && !changing) chooseTemplate();
}

function chooseTemplate(kept) {
  [template, refused] = [inputs.template.value, null];
  fill(template ? state.templates[template] : state.draft, kept);
  suggestName();
  dropQuote();
}

/** Leaves nothing of the last request in the form. */
function startAfresh() {
  inputs.slice.value = inputs.tenant.value = "";
  unanswered = null;
  update({ draft: null });
  if (inputs.template.selectedOptions.length && state.templates) chooseTemplate();
  showTerms();
}

/** What is under way goes on without the form. */
function leave() {
  sitting += 1;
  setBusy(false);
  showProblem(null);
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

function setBusy(busy) {
  quoting = false;
  byId("request-busy").hidden = !busy;
  inputs.book.ariaDisabled = inputs.quote.ariaDisabled = busy ? "true" : null; // Not `disabled`: it drops the focus.
}

const chosenName = () => inputs.slice.value.trim() || inputs.slice.placeholder;

/** `action` is given a test of whether the form is still open on the same request. */
async function send(action) {
  if (inputs.book.ariaDisabled) return;
  const began = sitting;
  const onView = () => began === sitting;
  const what = changing ? `The resize of ${changing.id}` : action === book && `The request ${chosenName()}`;
  setBusy(true);
  showProblem(null);
  try {
    await action(onView);
  } catch (problem) {
    if (onView()) showProblem(problem);
    else if (what) tellFailure(what, problem);
  } finally {
    if (onView()) setBusy(false);
  }
}

const route = (name) => `v1/${name}?${query({ counter_offers: true, tenant: owner() })}`;

async function quote() {
  const asked = edition;
  quoting = true;
  const answer = await call(route("quotes"), { method: "POST", body: read() });
  if (answer.job) throw new Error("no worker has answered yet; try again");
  if (asked === edition) update({ quote: answer });
}

/** A draft is for the tenant whose request it came from, so without that tenant's name there is no draft. */
async function quoteDraft() {
  const { draft } = state;
  try {
    const [plan, request] = await Promise.all(["slices", "requests"].map((part) => call(slicePath(draft.id, part))));
    if (state.draft !== draft) return;
    inputs.tenant.value = plan.tenant ?? "";
    refused = template === "" ? request : null;
  } catch (problem) {
    if (state.draft === draft) startAfresh();
    throw problem;
  }
  showTerms();
  await quote();
}

async function book(onView) {
  const [id, path, request] = [chosenName(), route("slices"), read()];
  // The service takes the same request under the same name for a repeat, and answers with the old slice.
  const old = id !== unanswered && (await findPlan(id));
  if (old) throw Problem.at("id", `is taken by a slice that is ${old.status}; choose another`);
  unanswered = id;
  const plan = await call(path, { method: "POST", body: { ...request, id } });
  unanswered = null;
  if (onView() || (form.hidden && chosenName() === id)) startAfresh();
  if (onView()) showSlice(plan.id);
}

/** Only what was edited is sent, and not if someone else has changed the same since the form was opened. */
async function change(onView) {
  const [opened, asked] = [changing, edition];
  const { id } = opened;
  const body = Object.fromEntries(differences(opened, read()).map(({ field, to }) => [field, to ?? null]));
  if (!Object.keys(body).length) throw new Error("nothing was changed");
  const { data: current, version } = await versioned(slicePath(id, "requests"));
  const clashes = differences(opened, current).filter(({ field }) => Object.hasOwn(body, field));
  if (clashes.length) {
    if (onView()) fill((changing = current), edits());
    const theirs = changeTexts({ changes: clashes }).join("; ");
    throw new Error(`someone changed the slice while this form was open (${theirs}). Nothing was applied`);
  }
  try {
    const quoted = await quoteResize(id, body, version);
    if (!onView()) throw new Error("the form was closed before the change was reviewed, so nothing was applied");
    if (asked === edition) reviewResize(id, body, { quoted, done: () => showSlice(id) });
  } catch (problem) {
    if (!problem.reason || !onView()) throw problem;
    if (asked !== edition) return;
    const verdict = h("p", { class: "badges" }, badge("refused", "rejected"), "The slice is as it was.");
    render(byId("quote"), verdict, reasonDetails(problem.reason, takeOffer));
    byId("quote").scrollIntoView({ block: "nearest" });
  }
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
  refused = read();
  fill({ ...refused, ...changes });
  dropQuote();
  (changing ? inputs.book : inputs.quote).focus();
  send(changing ? change : quote);
}

function showQuote() {
  const plan = state.quote;
  if (!plan) return render(byId("quote"));
  render(byId("quote"), quoteDetails(plan, refused ? differences(refused, read()) : [], takeOffer));
  byId("quote").querySelector(".price, .callout").scrollIntoView({ block: "nearest" });
}

function showProblem(problem) {
  for (const input of inputs) input.ariaInvalid = null;
  const faults =
    problem?.code === "id_conflict" ? [{ field: "id", message: "is taken by another request; choose another" }] : problem?.errors;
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
