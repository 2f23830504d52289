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
  watch(["selection", "chosen", "view", "attempt", "network", "usage", "caller"], () => {
    render(panel, PANELS[state.selection.kind]?.(state.selection));
  });
  watch(["selection"], () => panel.parentElement.scrollTo(0, 0));
  // On a phone the panel lies below the list and the map, out of sight of the link that was followed.
  addEventListener("hashchange", () => {
    if (PHONE.matches && state.selection.kind !== "none") panel.parentElement.scrollIntoView();
  });
}
