// Carries a request into the form's fields and back.

import { byId } from "../dom.js";
import { hundredths } from "../format.js";

const PARAMETERS = { fixed: ["count"], poisson: ["mean"], binomial: ["n", "p"] };
const form = byId("request");
const inputs = form.elements;

// The form shows only part of a request, and rounds its times. Whatever the user leaves alone is sent as it came.
let base = {};
let filled = {};

export function fill(request) {
  base = request;
  const { users, periods } = request;
  const editable = !periods && users.distribution in PARAMETERS;
  const size = users?.count ?? users?.n ?? users?.mean ?? 100;
  filled = {
    distribution: editable ? users.distribution : "",
    count: Math.round(size),
    mean: size,
    n: Math.round(size),
    p: hundredths(users?.p ?? 0.9),
    success_probability: hundredths(request.success_probability),
    income: request.income,
    start: localTime(request.start),
    end: localTime(request.end),
  };
  for (const [name, value] of Object.entries(filled)) inputs[name].value = value;
  inputs.distribution.options[0].hidden = editable;
  inputs.distribution.disabled = byId("timing").hidden = Boolean(periods);
  byId("timing").open = Boolean(request.start || request.end);
  showParameters();
}

export function showParameters() {
  for (const label of form.querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = label.dataset.for !== inputs.distribution.value;
  }
}

/** The request as the form has it, without an id. */
export function read() {
  const request = { ...base, id: undefined, income: inputs.income.valueAsNumber };
  const edited = (name) => inputs[name].value !== String(filled[name]);
  const value = (name) => (name === "p" ? `${inputs.p.valueAsNumber}%` : inputs[name].valueAsNumber);
  const distribution = inputs.distribution.value;
  if (distribution) {
    request.users = {
      distribution,
      ...Object.fromEntries(PARAMETERS[distribution].map((name) => [name, value(name)])),
    };
  }
  if (edited("success_probability")) request.success_probability = `${inputs.success_probability.valueAsNumber}%`;
  for (const name of ["start", "end"].filter(edited)) {
    request[name] = inputs[name].value ? new Date(inputs[name].value).toISOString() : undefined;
  }
  return request;
}

/** The input that a field named by the service was typed into, if any. */
export function inputFor(field) {
  return inputs.namedItem(field === "id" ? "slice" : field.replace(/^users\./, ""));
}

function localTime(time) {
  if (!time) return "";
  const date = new Date(time);
  return new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, "2040-01-01T00:00".length);
}
