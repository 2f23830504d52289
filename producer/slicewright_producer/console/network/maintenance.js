// Takes a node or link out, now or for a window, and puts it back. Nothing is applied before its dry run is shown.

import { byId, h, render } from "../dom.js";
import { count, localised, sentence, zoned } from "../format.js";
import { badge, listing, section } from "../parts.js";
import { pageAddress } from "../selection.js";
import { finished, open, Problem } from "../service/api.js";
import { mayOperate, watch } from "../state.js";
import { localTime, typedTime, zoneName } from "../times.js";
import { pairKey, placeName, partlyServed } from "./graph.js";

const HOUR = 3_600_000;
const CHANGES_SHOWN = 100;
const OUTCOMES = { degraded: "rejected", moved: "scheduled", healed: "accepted" }; // The tone of each, worst first.
const dialog = byId("maintenance");
const form = dialog.querySelector("form");
const inputs = form.elements;

let task = null; // { place, edit }. `edit` gives the new fields of a node or link.
let shown = null; // The dry run on view: { topology, version, report }.
let edition = 0; // Counts changes, so that a slow dry run is not shown for another question.

/** The section of a panel. `parts` are the node, or the links between two nodes. */
export function maintenance(place, parts) {
  const name = placeName(place);
  const button = (text, title, edit, label) => {
    const onclick = () => ask(title, { place, edit });
    return mayOperate() && h("button", { type: "button", "aria-label": label, onclick }, text);
  };
  const coming = parts.flatMap((part) => part.maintenance ?? []).filter(({ end }) => new Date(end) > new Date());
  const windows = [...new Map(coming.map((one) => [spelled(one), one]))];
  const row = ([text, one]) => [text, button("Cancel…", `Cancel a window of ${name}`, without(one), `Cancel ${text}`)];
  return section(
    "Maintenance",
    windows.length ? listing(windows.map(row)) : h("p", { class: "muted" }, "No window is planned."),
    h(
      "p",
      { class: "buttons" },
      parts.some((part) => part.drained)
        ? button("Put back…", `Put ${name} back`, () => ({ drained: false }))
        : button("Drain…", `Drain ${name} now`, () => ({ drained: true })),
      button("Plan a window…", `Plan a window for ${name}`, withTypedWindow),
      h("a", { href: pageAddress("calendar", place) }, "Its calendar"),
    ),
  );
}

const spelled = ({ start, end }) => `${zoned(start)} to ${zoned(end)}`;

const without = (gone) => (part) => {
  const kept = part.maintenance?.filter(({ start, end }) => start !== gone.start || end !== gone.end);
  return { maintenance: kept?.length ? kept : undefined };
};

function withTypedWindow(part) {
  const [start, end] = [inputs.start, inputs.end].map(typedTime);
  if (end <= start) throw Problem.at("end", "must be after the start");
  if (new Date(end) <= new Date()) throw Problem.at("end", "is in the past");
  return { maintenance: [...(part.maintenance ?? []), { start, end }] };
}

export function startMaintenance() {
  inputs.cancel.addEventListener("click", () => dialog.close());
  form.addEventListener("input", () => show(null));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(event.submitter === inputs.apply ? apply : preview);
  });
  watch(["caller"], () => mayOperate() || dialog.close());
  addEventListener("hashchange", () => dialog.close());
}

function ask(title, asked) {
  task = asked;
  const timed = asked.edit === withTypedWindow;
  const start = Date.now() + 24 * HOUR - new Date().getMinutes() * 60_000;
  [inputs.start.value, inputs.end.value] = [start, start + 2 * HOUR].map(localTime);
  inputs.times.hidden = inputs.times.disabled = !timed;
  byId("maintenance-title").textContent = title;
  byId("maintenance-zone").textContent = `Times are in ${zoneName()}.`;
  show(null);
  dialog.showModal();
  if (!timed) attempt(preview);
}

async function attempt(action) {
  if (inputs.preview.ariaDisabled) return;
  const asked = edition;
  inputs.preview.ariaDisabled = inputs.apply.ariaDisabled = "true";
  byId("maintenance-error").textContent = "";
  try {
    await action(() => asked === edition);
  } catch (problem) {
    if (asked === edition) show(null, sentence(problem.message));
  } finally {
    inputs.preview.ariaDisabled = inputs.apply.ariaDisabled = null;
  }
}

const send = ({ topology, version }, options = "") =>
  finished(`v1/topology${options}`, { method: "PUT", body: topology, headers: { "If-Match": version } });

/** On the topology as it is now, so that nobody else's edit is undone. */
async function dryRun() {
  const { place, edit } = task;
  const response = await open("v1/topology");
  const topology = await response.json();
  const parts = place.node
    ? topology.nodes.filter(({ id }) => id === place.node)
    : topology.links.filter(({ source, target }) => pairKey(source, target) === pairKey(place.source, place.target));
  if (!parts.length) throw new Error("it is no longer part of the topology");
  for (const part of parts) Object.assign(part, edit(part));
  const run = { topology, version: response.headers.get("ETag") };
  return { ...run, report: await send(run, "?dry_run=true") };
}

async function preview(current) {
  render(byId("maintenance-report"), h("p", { class: "muted" }, "Working out what would happen…"));
  const run = await dryRun();
  if (current()) show(run);
}

/** Slices come and go while the operator reads, so what is applied must still have the outcome that was shown. */
async function apply(current) {
  const gist = ({ report }) => JSON.stringify(report.affected.map(({ id, outcome }) => [id, outcome]).sort());
  const run = await dryRun();
  if (!current() || !dialog.open) return;
  if (gist(run) !== gist(shown)) return show(run, "The outcome has changed meanwhile. Nothing was applied yet.");
  await send(run);
  if (current()) dialog.close();
}

function show(run, error = "") {
  edition += 1;
  shown = run;
  if (!run && document.activeElement === inputs.apply) inputs.preview.focus();
  inputs.apply.disabled = !run;
  byId("maintenance-error").textContent = error;
  render(byId("maintenance-report"), run && outcomes(run.report.affected));
}

function outcomes(affected) {
  const groups = Object.keys(OUTCOMES).map((kind) => [kind, affected.filter(({ outcome }) => outcome === kind)]);
  const sums = groups.filter(([, some]) => some.length).map(([kind, some]) => `${count(some.length, "slice")} ${kind}`);
  const first = groups.flatMap(([, some]) => some).slice(0, CHANGES_SHOWN);
  const row = ({ id, outcome, cause, plan }) => [
    [id, h("small", {}, localised(plan.reason?.message ?? cause))],
    badge(outcome === "degraded" && partlyServed(plan) ? "loses sites" : outcome, OUTCOMES[outcome]),
  ];
  return [
    h("strong", {}, `Dry run: ${sums.join(", ") || "no slice is affected"}.`),
    listing(first.map(row)),
    affected.length > first.length && h("p", { class: "muted" }, `and ${affected.length - first.length} more`),
  ];
}
