// Says what is under the pointer.

import { byId, h, render } from "../dom.js";
import { listing } from "../parts.js";
import { SITE_STATES } from "../slices/sites.js";
import { clamp } from "./geometry.js";

const OFFSET = 16;

export function hideTooltip() {
  byId("tooltip").hidden = true;
}

export function showTooltip({ network, camera, scale, lit }, { node, edge }, spot) {
  const name = (place) => network.nodes[place].id;
  const tooltip = byId("tooltip");
  render(
    tooltip,
    h("strong", {}, edge ? `${name(edge.from)} – ${name(edge.to)}` : name(node)),
    camera.layout.guessed?.has(node) && h("small", {}, "No position; drawn near its neighbours"),
    lit.sites.has(node) && h("small", {}, `Site: ${SITE_STATES[lit.sites.get(node)].name}`),
    listing(scale?.figures(edge ? edge.key : name(node)) ?? []),
  );
  tooltip.hidden = false;
  const { offsetWidth: width, offsetHeight: height } = tooltip;
  const above = spot.y + OFFSET + height > camera.height;
  const left = clamp(spot.x + OFFSET, 0, camera.width - width);
  tooltip.style.translate = `${left}px ${above ? spot.y - OFFSET - height : spot.y + OFFSET}px`;
}
