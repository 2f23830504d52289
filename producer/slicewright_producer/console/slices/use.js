// A slice's own use against what it booked, and the resize that this suggests.

import { chart } from "../chart.js";
import { h } from "../dom.js";
import { count, money, percent } from "../format.js";
import { measured } from "../pages/load.js";
import { section } from "../parts.js";
import { demandText } from "./request.js";

/** `resize` is given the suggestion, and is absent for a caller who may not change the slice. */
export function use(usage, resize) {
  const { samples, series, suggestion } = usage;
  if (!samples) return section("Use", h("p", { class: "muted" }, "The slice has reported none."));
  const share = (rate, total) => `${percent(rate)} of ${count(total, "sample")}`;
  const recent = usage.recent_samples > 0 && usage.recent_samples !== samples;
  const lately = recent ? ` (lately ${share(usage.recent_exceed_rate, usage.recent_samples)})` : "";
  const missed = `${share(usage.exceed_rate, samples)} exceeded the booking${lately}`;
  const outdated = usage.resized && !usage.recent_samples ? " None has come since the resize." : "";
  return section(
    "Use, in copies of the chain",
    series.length > 0 && chart("Use against the booking", { ...plotted(series), height: 150 }),
    h("p", { class: "muted" }, `${missed}; the promise allows ${percent(1 - usage.promised_probability)}.`, outdated),
    ...(usage.sites ?? [])
      .filter((site) => site.at_risk)
      .map((site) => h("p", {}, `Site ${site.node} is at risk: short in ${share(site.exceed_rate, site.samples)}.`)),
    suggestion &&
      h(
        "div",
        { class: "offer" },
        h("div", {}, h("strong", {}, "Suggested size"), h("p", {}, describe(suggestion))),
        resize && h("button", { type: "button", onclick: () => resize(suggestion) }, "Resize as suggested"),
      ),
  );
}

function describe({ income, ...changes }) {
  return [demandText(changes), income && `income ${money(income)}`].filter(Boolean).join("; ");
}

function plotted(series) {
  const times = series.map(({ time }) => Date.parse(time));
  const end = times.at(-1) + (times.at(-1) - times.at(-2) || 60_000);
  const booked = [...series.map((point, place) => [times[place], point.booked]), [end, series.at(-1).booked]];
  const lines = [
    { label: "Peak", colour: "level-3", points: measured(series, "peak") },
    { label: "Used", colour: "level-2", points: measured(series, "used") },
    { label: "Booked", colour: "accent", stepped: true, points: booked },
  ];
  return { lines, range: [times[0], end] };
}
