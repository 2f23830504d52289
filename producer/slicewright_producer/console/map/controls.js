// Moves about the map by pointer, keyboard and buttons.

import { byId } from "../dom.js";
import { linkAddress, nodeAddress, select } from "../selection.js";
import { inForm, isPicking, maySeeNetwork, state, update } from "../state.js";
import { distanceKm } from "./area.js";
import { cheapest, distance } from "./geometry.js";
import { watchGestures } from "./gestures.js";
import { directionOf, nextNode, pick } from "./projection.js";
import { hideTooltip, showTooltip } from "./tooltip.js";

const ZOOM_STEP = 1.6;
const PAN_STEP = 80;

/** `moved` is called after each change to the scene's camera. */
export function startControls(canvas, scene, moved) {
  const move =
    (change) =>
    (...details) => {
      change(scene.camera, ...details);
      moved();
    };
  const pan = move((camera, dx, dy) => camera.pan(dx, dy));
  const zoom = move((camera, factor, pivot) => camera.zoomBy(factor, pivot));
  const fit = move((camera) => camera.fit());
  const frame = move((camera) => camera.frame([...scene.lit.nodes].map((node) => camera.layout.points[node])));
  const [zoomIn, zoomOut] = [() => zoom(ZOOM_STEP), () => zoom(1 / ZOOM_STEP)];

  watchGestures(canvas, {
    pan,
    zoom,
    point: (spot) => point(canvas, scene, spot),
    click: (spot) => click(scene, spot),
  });
  const buttons = { "zoom-in": zoomIn, "zoom-out": zoomOut, "zoom-fit": fit, "zoom-lit": frame };
  for (const [id, action] of Object.entries(buttons)) byId(id).addEventListener("click", action);

  const keys = { "+": zoomIn, "=": zoomIn, "-": zoomOut, 0: fit };
  canvas.addEventListener("keydown", (event) => {
    const direction = directionOf(event.key);
    if (event.ctrlKey || event.metaKey || event.altKey || !(direction || keys[event.key])) return;
    event.preventDefault();
    if (!direction) keys[event.key]();
    else if (event.shiftKey) pan(-direction[0] * PAN_STEP, -direction[1] * PAN_STEP);
    else if (maySeeNetwork()) step(scene, direction);
  });
}

function point(canvas, scene, spot) {
  const found = spot && !isPicking() && pick(scene.projection, spot);
  canvas.classList.toggle("pointing", Boolean(found) && maySeeNetwork());
  if (found) showTooltip(scene, found, spot);
  else hideTooltip();
}

function click({ network, projection, camera }, spot) {
  if (!maySeeNetwork()) return;
  if (isPicking() && camera.layout.locate) {
    const [here, nearby] = [spot, { ...spot, x: spot.x + PAN_STEP }].map((at) =>
      camera.layout.locate(camera.fromScreen(at)),
    );
    return update({ picked: { ...here, nearbyKm: distanceKm(here, nearby) } });
  }
  const found = pick(projection, spot);
  if (found?.edge) select(linkAddress(found.edge.links[0].source, found.edge.links[0].target));
  else if (found) select(nodeAddress(network.nodes[found.node].id));
  else if (!inForm()) select("#");
}

/** The first step lands on the lit node or else the middle one; later ones go on from there. */
function step({ network, camera, projection, lit }, direction) {
  const { points } = projection;
  const [current] = lit.nodes;
  const centre = { x: camera.width / 2, y: camera.height / 2 };
  const node =
    state.selection.kind === "node" && current !== undefined
      ? nextNode(projection, points[current], direction)
      : (current ?? cheapest(points.keys(), (place) => distance(points[place], centre)));
  if (node !== undefined) select(nodeAddress(network.nodes[node].id));
}
