// What has happened to a slice, newest first.

import { h } from "../dom.js";
import { sentence, zoned } from "../format.js";
import { partlyServed } from "../network/graph.js";
import { listing, section } from "../parts.js";
import { changeTexts } from "./changes.js";
import { sizeText } from "./sites.js";

const SIZED = ["slice.accepted", "slice.resized", "slice.moved", "slice.healed"];
const EXPLAINED = ["slice.rejected", "slice.failed", "slice.waiting", "slice.degraded"];
const DONE_BY_ACTOR = ["slice.submitted", "slice.resized", "slice.confirmed", "slice.released"];
const DECIDED = ["slice.accepted", "slice.rejected", "slice.failed", "slice.waiting", "slice.resize_refused"];
const CHANGES_SHOWN = 12;

export function history({ events, complete }) {
  const rest = !complete && h("p", { class: "muted" }, "Earlier events are no longer kept.");
  return section("History", listing(events.toReversed().map(entry)), rest);
}

function entry(event) {
  const { type, time, actor } = event;
  const small = (text) => text && h("small", {}, text);
  return [[title(event), notes(event).map(small)], [zoned(time), actor && `${byWhom(type)} ${actor}`].map(small)];
}

/** Named after its type, so that a new kind of event needs nothing here. */
function title({ type, plan }) {
  // This event also warns a slice that keeps its place.
  if (type === "slice.degraded" && plan.status === "accepted") return partlyServed(plan) ? "Partly served" : "Warned";
  return sentence(type.replace("slice.", "").replaceAll("_", " ")).slice(0, -1);
}

/** The service decides and moves; the actor only gave it cause to. */
function byWhom(type) {
  if (DONE_BY_ACTOR.includes(type)) return "by";
  return DECIDED.includes(type) ? "asked by" : "after a call by";
}

function notes(event) {
  const { type, plan, reason, message, changes } = event;
  if (changes) return changes.length ? changeTexts(event, CHANGES_SHOWN) : ["Nothing changed"];
  const why = [message, (reason ?? (EXPLAINED.includes(type) ? plan.reason : null))?.message].filter(Boolean);
  return why.length ? why.map(sentence) : [SIZED.includes(type) && plan.copies !== undefined && sizeText(plan)];
}
