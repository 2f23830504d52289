// The panel beside the map, which shows whatever is selected.

import { byId, render } from "./dom.js";
import { linkDetails, nodeDetails } from "./network/details.js";
import { overview } from "./network/overview.js";
import { loaded } from "./parts.js";
import { sliceDetails } from "./slices/details.js";
import { mayBook, state, watch } from "./state.js";

const PANELS = { none: overview, slice: sliceDetails, node: nodeDetails, link: linkDetails, change: notChanged };
const PHONE = matchMedia("(max-width: 640px)");

/** The form stands in for this panel, once it has the request. */
function notChanged(selection) {
  return mayBook() ? loaded(() => null) : sliceDetails(selection);
}

export function startDetails() {
  const panel = byId("details");
  let opened = false;
  watch(["selection", "chosen", "view", "attempt", "network", "usage", "caller"], () => {
    render(panel, PANELS[state.selection.kind]?.(state.selection));
  });
  watch(["selection"], () => panel.parentElement.scrollTo(0, 0));
  addEventListener("hashchange", revealDetails);
  watch(["connection"], () => {
    if (!opened && state.connection === "live") revealDetails();
    opened ||= state.connection === "live";
  });
}

/** On a narrow screen the panel lies below the map, out of sight of the link or the search that led to it. */
export function revealDetails() {
  const aside = byId("details").parentElement;
  const { top } = aside.getBoundingClientRect();
  const inSight = top >= 0 && top < innerHeight * (PHONE.matches ? 0.25 : 0.8);
  if (state.selection.kind !== "none" && !inSight) aside.scrollIntoView();
}
