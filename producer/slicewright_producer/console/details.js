// The panel beside the map, which shows whatever is selected.

import { byId, render } from "./dom.js";
import { linkDetails, nodeDetails } from "./network/details.js";
import { overview } from "./network/overview.js";
import { sliceDetails } from "./slices/details.js";
import { state, watch } from "./state.js";

const PANELS = { none: overview, slice: sliceDetails, node: nodeDetails, link: linkDetails, new: () => null };

export function startDetails() {
  const panel = byId("details");
  watch(["selection", "chosen", "network", "usage", "caller"], () => {
    render(panel, PANELS[state.selection.kind](state.selection));
  });
  watch(["selection"], () => panel.parentElement.scrollTo(0, 0));
}
