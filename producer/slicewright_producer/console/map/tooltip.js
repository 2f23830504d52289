// Says what is under the pointer.

import { byId, h, render } from "../dom.js";
import { percent } from "../format.js";
import { nameOf } from "../network/usage.js";
import { listing } from "../parts.js";
import { state } from "../state.js";
import { clamp } from "./geometry.js";

const OFFSET = 16;

export function hideTooltip() {
  byId("tooltip").hidden = true;
}

export function showTooltip({ network, camera }, { node, edge }, spot, measure) {
  const name = (place) => network.nodes[place].id;
  const rows = state.usage?.at(edge ? edge.key : name(node)) ?? [];
  const tooltip = byId("tooltip");
  render(
    tooltip,
    h("strong", {}, edge ? `${name(edge.from)} – ${name(edge.to)}` : name(node)),
    camera.layout.guessed?.has(node) && h("small", {}, "No position; drawn near its neighbours"),
    listing(rows.map((row) => [nameOf(row), percent(measure.value(row))])),
  );
  tooltip.hidden = false;
  const { offsetWidth: width, offsetHeight: height } = tooltip;
  const above = spot.y + OFFSET + height > camera.height;
  const left = clamp(spot.x + OFFSET, 0, camera.width - width);
  tooltip.style.translate = `${left}px ${above ? spot.y - OFFSET - height : spot.y + OFFSET}px`;
}
