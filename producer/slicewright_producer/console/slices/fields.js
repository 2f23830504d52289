// Carries a request into the form's fields and back.

import { byId, h, render } from "../dom.js";
import { hundredths } from "../format.js";
import { Problem } from "../service/api.js";
import { state } from "../state.js";
import { localTime, typedTime } from "../times.js";
import { areaFields, readArea, showArea } from "./area.js";

const PARAMETERS = { fixed: ["count"], poisson: ["mean"], binomial: ["n", "p"] };
const ALIASES = { id: "slice", hold_seconds: "hold", periods: "end", coverage: "covered", polygon: "corners" };
const form = byId("request");
const inputs = form.elements;
const typed = (name) => inputs[name].value.trim() || undefined;

// For each part of a request: the values of its inputs, and its fields as those inputs now have them.
const PARTS = [
  [userFields, () => ({ users: readUsers() })],
  [({ income }) => ({ income }), () => ({ income: inputs.income.valueAsNumber })],
  [
    (request) => ({ success_probability: hundredths(request.success_probability) }),
    () => ({ success_probability: `${inputs.success_probability.valueAsNumber}%` }),
  ],
  [({ start }) => ({ start: localTime(start) }), () => ({ start: typedTime(inputs.start) })],
  [({ end, periods }) => ({ end: localTime(periods?.at(-1).end ?? end) }), readEnd],
  [
    ({ hold_seconds: held }) => ({ hold: held && held / 60 }),
    () => ({ hold_seconds: typed("hold") && 60 * typed("hold") }),
  ],
  [(request) => ({ wait_until: localTime(request.wait_until) }), () => ({ wait_until: typedTime(inputs.wait_until) })],
  [({ survives }) => ({ survives }), () => ({ survives: typed("survives") })],
  [coverageFields, () => ({ coverage: readCoverage() })],
  [areaFields, () => ({ area: readArea() })],
  [({ description }) => ({ description }), () => ({ description: typed("description") })],
  [({ labels }) => ({ labels: lines(labels, String) }), () => ({ labels: pairs("labels", /^([^=]+)=(.*)$/, String) })],
];

// The form shows only part of a request, and rounds its times. Whatever the user leaves alone is sent as it came.
let base = {};
let filled = [];

export function fill(request) {
  base = request;
  const { periods, functions, sites } = request;
  const option = (value, text = value) => h("option", { value }, text);
  const labels = new Set(state.network?.nodes.flatMap((node) => Object.keys(node.labels)));
  render(inputs.covered, option("", "None"), ...functions.map(({ name }) => option(name)));
  render(byId("node-labels"), ...[...labels].map((name) => option(name)));
  filled = PARTS.map(([show]) =>
    Object.entries(show(request)).map(([name, value]) => {
      inputs[name].value = value ?? "";
      return [name, inputs[name].value];
    }),
  );
  inputs.distribution.options[0].hidden = Boolean(inputs.distribution.value);
  inputs.distribution.disabled = Boolean(periods || sites?.users);
  inputs.start.labels[0].hidden = Boolean(periods);
  byId("placing").hidden = Boolean(sites); // None of it goes with sites.
  byId("timing").open = Boolean(request.start || request.end || request.hold_seconds || request.wait_until);
  byId("placing").open = Boolean(request.survives || request.coverage || request.area);
  showParameters();
}

/** Shows the inputs that belong to what is chosen. */
export function showParameters() {
  const chosen = [inputs.distribution.value, inputs.area.value, inputs.covered.value && "coverage"];
  for (const label of form.querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = !chosen.includes(label.dataset.for);
  }
  showArea();
}

/** The request as the form has it, without an id. */
export function read() {
  const edited = PARTS.filter((_, part) => filled[part].some(([name, value]) => inputs[name].value !== value));
  return Object.assign({ ...base, id: undefined }, ...edited.map(([, fields]) => fields()));
}

/** The input that a field named by the service was typed into, if any. */
export function inputFor(field) {
  const steps = field.split(/[.[]/);
  if (steps[0] === "sites") return undefined;
  const names = steps[0] === "labels" ? ["labels"] : steps.toReversed();
  const found = names.map((name) => inputs.namedItem(Object.hasOwn(ALIASES, name) ? ALIASES[name] : name));
  return found.find((input) => input?.labels?.length);
}

function userFields({ users, periods }) {
  const size = users?.count ?? users?.n ?? users?.mean ?? 100;
  return {
    distribution: !periods && users?.distribution in PARAMETERS ? users.distribution : "",
    count: Math.round(size),
    mean: size,
    n: Math.round(size),
    p: hundredths(users?.p ?? 0.9),
  };
}

function readUsers() {
  const distribution = inputs.distribution.value;
  const value = (name) => [name, name === "p" ? `${inputs.p.valueAsNumber}%` : inputs[name].valueAsNumber];
  return distribution ? { distribution, ...Object.fromEntries(PARAMETERS[distribution].map(value)) } : base.users;
}

function readEnd() {
  const [end, { periods }] = [typedTime(inputs.end), base];
  return periods ? { periods: periods.with(-1, { ...periods.at(-1), end }) } : { end };
}

function coverageFields({ coverage }) {
  return { covered: coverage?.function, label: coverage?.label, shares: lines(coverage?.shares, hundredths) };
}

function readCoverage() {
  if (!inputs.covered.value) return undefined;
  const shares = pairs("shares", /^(.+)=([^=%]+)%?$/, (share) => `${share}%`);
  return { function: inputs.covered.value, label: typed("label"), shares };
}

function lines(values, spell) {
  const entries = Object.entries(values ?? {});
  return entries.map(([name, value]) => `${name}=${spell(value)}`).join("\n");
}

function pairs(name, pattern, convert) {
  const found = new Map();
  for (const line of inputs[name].value.split("\n").filter((text) => text.trim())) {
    const [, key, value] = pattern.exec(line.trim())?.map((text) => text.trim()) ?? [];
    if (!key) throw Problem.at(name, `expected a name, = and a value, got “${line}”`);
    if (found.has(key)) throw Problem.at(name, `“${key}” is given twice`);
    found.set(key, convert(value));
  }
  return found.size ? Object.fromEntries(found) : undefined;
}
