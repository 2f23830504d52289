// A slice's own use against what it booked, and the resize that this suggests.

import { chart } from "../chart.js";
import { h } from "../dom.js";
import { count, percent } from "../format.js";
import { measured } from "../pages/load.js";
import { section } from "../parts.js";
import { demandText } from "./request.js";
import { reviewResize } from "./resize.js";

const OFF_PLAN = "Its packets leave the planned way. Those that do are not measured, and have no booked room.";

export function use(usage, mayResize) {
  const { id, samples, series, suggestion } = usage;
  const offPlan = usage.off_plan && h("p", { class: "callout note" }, OFF_PLAN);
  if (!samples) return section("Use", offPlan, h("p", { class: "muted" }, "The slice has reported none."));
  const share = (rate, total) => `${percent(rate)} of ${count(total, "sample")}`;
  const recent = usage.recent_samples > 0 && usage.recent_samples !== samples;
  const lately = recent ? ` (lately ${share(usage.recent_exceed_rate, usage.recent_samples)})` : "";
  const missed = `${share(usage.exceed_rate, samples)} exceeded the booking${lately}`;
  const outdated = usage.resized && !usage.recent_samples ? " None has come since the resize." : "";
  return section(
    "Use, in copies of the chain",
    offPlan,
    series.length > 0 && chart("Use against the booking", { ...plotted(series), height: 150 }),
    h("p", { class: "muted" }, `${missed}; the promise allows ${percent(1 - usage.promised_probability)}.`, outdated),
    ...(usage.sites ?? [])
      .filter((site) => site.at_risk)
      .map((site) => h("p", {}, `Site ${site.node} is at risk: short in ${share(site.exceed_rate, site.samples)}.`)),
    suggestion &&
      h(
        "div",
        { class: "offer" },
        h("div", {}, h("strong", {}, "Suggested size"), h("p", {}, demandText(suggestion))),
        mayResize &&
          h("button", { type: "button", onclick: () => reviewResize(id, suggestion) }, "Resize as suggested…"),
      ),
  );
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
