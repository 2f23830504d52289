// Takes a node or link out, now or for a window, and puts it back. Nothing is applied before its dry run is shown.

import { byId, h, render } from "../dom.js";
import { count, sentence, zoned } from "../format.js";
import { tellFailure } from "../notice.js";
import { badge, listing, section } from "../parts.js";
import { pageAddress } from "../selection.js";
import { finished, Problem, versioned } from "../service/api.js";
import { mayOperate, watch } from "../state.js";
import { localTime, typedTime, zoneName } from "../times.js";
import { pairKey, placeName } from "./graph.js";

const HOUR = 3_600_000;
const CHANGES_SHOWN = 100;
const TONES = { degraded: "rejected", moved: "scheduled", healed: "accepted" }; // Any other effect is a warning.
const WORST_FIRST = ["rejected", "degraded", "scheduled", "accepted"];
const dialog = byId("maintenance");
const form = dialog.querySelector("form");
const inputs = form.elements;

let task = null; // { title, place, edit }. `edit` gives the new fields of a node or link.
let shown = null; // The dry run on view: { topology, version, report }.
let edition = 0; // Counts changes, so that a slow dry run is not shown for another question.

/** The section of a panel. `parts` are the node, or the links between two nodes. */
export function maintenance(place, parts) {
  const name = placeName(place);
  const button = (text, title, edit, label) => {
    const onclick = () => ask({ title, place, edit });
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

function ask(asked) {
  task = asked;
  const timed = asked.edit === withTypedWindow;
  const start = Date.now() + 24 * HOUR - new Date().getMinutes() * 60_000;
  [inputs.start.value, inputs.end.value] = [start, start + 2 * HOUR].map(localTime);
  inputs.times.hidden = inputs.times.disabled = !timed;
  byId("maintenance-title").textContent = asked.title;
  byId("maintenance-zone").textContent = `Times are in ${zoneName()}.`;
  show(null);
  dialog.showModal();
  if (!timed) attempt(preview);
}

async function attempt(action) {
  if (inputs.preview.ariaDisabled) return;
  const [asked, { title }] = [edition, task];
  const current = () => asked === edition && dialog.open;
  inputs.preview.ariaDisabled = inputs.apply.ariaDisabled = "true";
  byId("maintenance-error").textContent = "";
  try {
    await action(current);
  } catch (problem) {
    if (current()) show(null, sentence(problem.message));
    else if (action === apply) tellFailure(`“${title}”`, problem);
  }
}

const send = ({ topology, version }, options = "") =>
  finished(`v1/topology${options}`, { method: "PUT", body: topology, headers: { "If-Match": version } });

/** On the topology as it is now, so that nobody else's edit is undone. */
async function dryRun() {
  const { place, edit } = task;
  const { data: topology, version } = await versioned("v1/topology");
  const parts = place.node
    ? topology.nodes.filter(({ id }) => id === place.node)
    : topology.links.filter(({ source, target }) => pairKey(source, target) === pairKey(place.source, place.target));
  if (!parts.length) throw new Error("it is no longer part of the topology");
  for (const part of parts) Object.assign(part, edit(part));
  const run = { topology, version };
  return { ...run, report: await send(run, "?dry_run=true") };
}

async function preview(current) {
  render(byId("maintenance-report"), h("p", { class: "muted" }, "Working out what would happen…"));
  const run = await dryRun();
  if (current()) show(run);
}

/** Slices come and go while the operator reads, so what is applied must still have the outcome that was shown. */
async function apply(current) {
  const gist = ({ report }) => JSON.stringify(report.affected.map(({ id, effect }) => [id, effect]).sort());
  const run = await dryRun();
  if (!current()) throw new Error("the dialog was closed or changed first, so nothing was applied");
  if (gist(run) !== gist(shown)) return show(run, "The outcome has changed meanwhile. Nothing was applied yet.");
  await send(run);
  if (current()) dialog.close();
}

function show(run, error = "") {
  edition += 1;
  shown = run;
  if (!run && document.activeElement === inputs.apply) inputs.preview.focus();
  inputs.apply.disabled = !run;
  inputs.preview.ariaDisabled = inputs.apply.ariaDisabled = null; // Work for an earlier question holds up nothing.
  const begun = !inputs.times.disabled && new Date(inputs.start.value) < new Date();
  byId("maintenance-warning").hidden = !begun;
  byId("maintenance-warning").textContent = begun ? "This start has passed, so the maintenance begins at once." : "";
  byId("maintenance-error").textContent = error;
  render(byId("maintenance-report"), run && outcomes(run.report.affected));
}

/** The words are the service's, as on the command line. */
function outcomes(affected) {
  const tone = ({ effect }) => TONES[effect] ?? "degraded";
  const ranked = affected.toSorted((one, other) => WORST_FIRST.indexOf(tone(one)) - WORST_FIRST.indexOf(tone(other)));
  const groups = [...Map.groupBy(ranked, ({ effect }) => effect)];
  const sums = groups.map(([effect, some]) => `${count(some.length, "slice")} ${effect}`);
  const first = groups.flatMap(([, some]) => some).slice(0, CHANGES_SHOWN);
  const row = (change) => [[change.id, h("small", {}, sentence(change.detail))], badge(change.effect, tone(change))];
  return [
    h("strong", {}, `Dry run: ${sums.join(", ") || "no slice is affected"}.`),
    listing(first.map(row)),
    affected.length > first.length && h("p", { class: "muted" }, `and ${affected.length - first.length} more`),
  ];
}
