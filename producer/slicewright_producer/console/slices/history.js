// What has happened to a slice, newest first.

import { h } from "../dom.js";
import { localised, sentence, zoned } from "../format.js";
import { listing, section } from "../parts.js";
import { sizeText } from "./sites.js";

const SIZED = ["slice.accepted", "slice.resized", "slice.moved", "slice.healed"];
const EXPLAINED = ["slice.rejected", "slice.failed", "slice.waiting", "slice.degraded"];

export function history({ events, complete }) {
  const rest = !complete && h("p", { class: "muted" }, "Earlier events are no longer kept.");
  return section("History", listing(events.toReversed().map(entry)), rest);
}

/** Named after its type, so that a new kind of event needs nothing here. */
function entry({ type, time, plan, reason, message }) {
  const name = sentence(type.replace("slice.", "").replaceAll("_", " ")).slice(0, -1);
  const why = message ?? (reason ?? (EXPLAINED.includes(type) ? plan.reason : null))?.message;
  const size = SIZED.includes(type) && plan.copies !== undefined && sizeText(plan);
  return [[name, h("small", {}, why ? localised(why) : size)], h("small", {}, zoned(time))];
}
