// Carries a request into the form's fields and back.

import { byId, h, render } from "../dom.js";
import { hundredths } from "../format.js";
import { Problem } from "../service/api.js";
import { state } from "../state.js";
import { localTime, typedTime } from "../times.js";
import { areaFields, readPlace, showArea } from "./area.js";
import { inMegabits, isLine } from "./request.js";

const PARAMETERS = { fixed: ["count"], poisson: ["mean"], binomial: ["n", "p"] };
const ALIASES = {
  ...{ id: "slice", hold_seconds: "hold", periods: "end", coverage: "covered", polygon: "corners" },
  ...{ sites: "spread", users: "distribution" },
};
// What a template is chosen for. All else that was typed outlasts a change of template.
const TEMPLATES_OWN = ["distribution", "count", "mean", "n", "p", "income", "success_probability"];
const form = byId("request");
const inputs = form.elements;
const typed = (name) => inputs[name].value.trim() || undefined;

// For each part of a request: the values of its inputs, and its fields as those inputs now have them.
const PARTS = [
  [userFields, () => ({ users: readUsers() })],
  [({ income }) => ({ income }), () => ({ income: inputs.income.valueAsNumber })],
  [(request) => ({ success_probability: hundredths(request.success_probability) }), readPromise],
  [endFields, readEnds],
  [({ start }) => ({ start: localTime(start) }), () => ({ start: typedTime(inputs.start) })],
  [({ end, periods }) => ({ end: localTime(periods?.at(-1).end ?? end) }), readEnd],
  [
    ({ hold_seconds: held }) => ({ hold: held && held / 60 }),
    () => ({ hold_seconds: typed("hold") && 60 * typed("hold") }),
  ],
  [(request) => ({ wait_until: localTime(request.wait_until) }), () => ({ wait_until: typedTime(inputs.wait_until) })],
  [({ max_delay_ms }) => ({ max_delay_ms }), () => ({ max_delay_ms: typed("max_delay_ms") && +typed("max_delay_ms") })],
  [({ survives, allow_single_points: allowed }) => ({ survives, allow_single_points: allowed || "" }), readProtection],
  [coverageFields, () => ({ coverage: readCoverage() })],
  [areaFields, () => readPlace(base)],
  [({ description }) => ({ description }), () => ({ description: typed("description") })],
  [({ labels }) => ({ labels: lines(labels, String) }), () => ({ labels: pairs("labels", /^([^=]+)=(.*)$/, String) })],
];

// The form shows only part of a request, and rounds its times. Whatever the user leaves alone is sent as it came.
let base = {};
let filled = [];

/** What was typed since the form was filled, as [name, value]. */
export const edits = () => values().filter(([name, value]) => filled.flat().find(([of]) => of === name)[1] !== value);

/** What stays when another template is chosen. Of a request that is no template, that is also what it came with. */
export function lasting(fromRequest) {
  const given = fromRequest ? values().filter(([, value]) => value) : [];
  return [...given, ...edits()].filter(([name]) => !TEMPLATES_OWN.includes(name));
}

const values = () => filled.flat().map(([name]) => [name, inputs[name].value]);

/** `kept` are values for inputs, as from `edits`, to put on top of the request. */
export function fill(request, kept = []) {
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
  for (const [name, value] of kept) inputs[name].value = value;
  if (!inputs.covered.value) inputs.covered.value = ""; // The function that was kept may be none of these.
  const [line, megabits] = [isLine(request), inMegabits(request)];
  const offer = (name, offered) => (inputs[name].labels[0].hidden = inputs[name].disabled = !offered);
  inputs.distribution.options[0].hidden = Boolean(inputs.distribution.value);
  inputs.distribution.disabled = Boolean(periods || sites?.users);
  inputs.distribution.labels[0].hidden = megabits;
  inputs.count.labels[0].firstChild.data = megabits ? "Mbit/s each way " : "Number of users ";
  offer("start", !periods);
  offer("area", !sites?.users && !sites?.shares && (sites || functions.some(({ instance }) => instance?.wireless)));
  offer("survives", !sites || sites.area);
  offer("covered", !line && (!sites || sites.area));
  showParameters();
  unfold();
}

/** Opens the sections that hold something and closes the others, so that nothing is sent unseen. */
export function unfold() {
  const holds = (input) => input.value && !input.disabled;
  for (const part of form.querySelectorAll("details")) {
    part.open = [...part.querySelectorAll("input, select, textarea")].some(holds);
  }
  if (!inputs.one_end.disabled) byId("placing").open = true; // A line is ordered by its delay and protection.
}

/** Shows the inputs that belong to what is chosen. */
export function showParameters() {
  const given = (name) => !inputs[name].disabled && inputs[name].value;
  const chosen = [
    ...[inputs.distribution.value, given("area"), given("area") && "drawn", given("covered") && "coverage"],
    ...[given("survives") && "protected", base.functions && isLine(base) && "line"],
  ];
  for (const label of form.querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = !chosen.includes(label.dataset.for);
  }
  showArea();
  warnOfPastStart();
}

/** The start that a running slice came with is no mistake. */
function warnOfPastStart() {
  const { value, disabled } = inputs.start;
  const running = state.selection.kind === "change" && value === localTime(base.start);
  const passed = !disabled && !running && new Date(value) < new Date();
  byId("start-warning").hidden = !passed;
  byId("start-warning").textContent = passed ? "This start has passed, so the slice begins at once." : "";
}

/** The request as the form has it, without an id. A part that this request has no use for is left as it came. */
export function read() {
  const changed = ([name, value]) => inputs[name].value !== value && !inputs[name].disabled;
  const edited = PARTS.filter((_, part) => filled[part].some(changed));
  return Object.assign({ ...base, id: undefined }, ...edited.map(([, fields]) => fields()));
}

/** The input that a field named by the service was typed into, if any. */
export function inputFor(field) {
  const steps = field.split(/[.[]/);
  if (steps[0] === "functions" && isLine(base)) return inputs[steps[1] === "1]" ? "other_end" : "one_end"];
  const names = steps[0] === "labels" ? ["labels"] : steps.toReversed();
  const found = names.map((name) => inputs.namedItem(Object.hasOwn(ALIASES, name) ? ALIASES[name] : name));
  return found.find((input) => input?.labels?.length && !input.disabled);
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

function readPromise() {
  const promise = inputs.success_probability.valueAsNumber;
  if (promise <= 0 || promise >= 100) throw Problem.at("success_probability", "must be above 0 and below 100");
  return { success_probability: `${promise}%` };
}

function endFields(request) {
  const [one, other] = isLine(request) ? request.functions.map(({ nodes }) => nodes?.[0]) : [];
  return { one_end: one, other_end: other };
}

function readEnds() {
  const nodes = ["one_end", "other_end"].map((name) => {
    const node = typed(name);
    if (!node) throw Problem.at(name, "is required");
    if (state.network && !state.network.index.has(node)) throw Problem.at(name, `there is no node “${node}”`);
    return node;
  });
  if (nodes[0] === nodes[1]) throw Problem.at("other_end", "must be another node");
  return { functions: base.functions.map((end, place) => ({ ...end, nodes: [nodes[place]] })) };
}

function readProtection() {
  const survives = typed("survives");
  return { survives, allow_single_points: survives && typed("allow_single_points") && true };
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
