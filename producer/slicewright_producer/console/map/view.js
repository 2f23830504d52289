// Keeps the map in step with the state, redoing only what a change needs.

import { byId, emptyState, h, render } from "../dom.js";
import { footprint, networkOf } from "../network/graph.js";
import { inForm, isPicking, maySeeNetwork, planInView, state, update, viewData, watch } from "../state.js";
import { Camera } from "./camera.js";
import { startControls } from "./controls.js";
import { LAYOUTS, layoutsFor } from "./layouts/choice.js";
import { legend, scaleOf } from "./measures.js";
import { CROWD } from "./names.js";
import { paint } from "./paint.js";
import { project } from "./projection.js";
import { colouring, lighting } from "./scene.js";
import { hideTooltip } from "./tooltip.js";

const stage = byId("stage");
const canvas = stage.querySelector("canvas");
const scene = { network: null };
let preferredLayout;
let preferAlone = true;
let frame = null;

export function startMap() {
  watch(["network", "caller", "noTopology"], showNetwork);
  watch(["usage", "measure"], colour);
  watch(["selection", "chosen", "quote"], () => {
    const staysWhole = state.network && scene.network === state.network && !drawnAlone();
    if (staysWhole) light();
    else showNetwork();
  });
  watch(["view"], () => planInView()?.sites && light());
  watch(["selection", "view", "area", "picking"], showArea);
  byId("layouts").addEventListener("change", ({ target }) => {
    preferredLayout = target.value;
    showNetwork();
  });
  byId("measures").addEventListener("change", ({ target }) => update({ measure: target.value }));
  byId("alone").addEventListener("change", ({ target }) => {
    preferAlone = target.checked;
    showNetwork();
  });
  new ResizeObserver(resize).observe(stage);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", repaint);
  startControls(canvas, scene, moved);
}

function layoutOf(network) {
  const allowed = layoutsFor(network);
  return allowed.includes(preferredLayout) ? preferredLayout : allowed[0];
}

/** In the folded tiers of a large network a route is lost among the nodes, so a plan's own are laid out alone. */
function mayDrawAlone() {
  const [{ network }, plan] = [state, planInView()];
  const folded = plan?.status === "accepted" && network?.nodes.length > CROWD.nodes && layoutOf(network) === "tiers";
  return folded && footprint(plan).nodes.size <= CROWD.nodes;
}

const drawnAlone = () => preferAlone && mayDrawAlone();

function showNetwork() {
  const plan = planInView();
  const before = scene.network;
  const alone = maySeeNetwork() ? drawnAlone() : plan?.status === "accepted";
  scene.network = (alone && networkOf(plan, state.network)) || state.network;
  canvas.hidden = byId("zoom").hidden = byId("alone").hidden = !scene.network;
  byId("layouts").hidden = byId("measures").hidden = !state.network;
  byId("legend").hidden = !scene.network;
  byId("map-empty").hidden = Boolean(scene.network);
  if (!scene.network) {
    byId("map-summary").textContent = "";
    return render(byId("map-empty"), nothingToDraw());
  }
  arrange(before);
  light();
  colour();
}

function arrange(before) {
  const { network, camera, layoutName } = scene;
  const allowed = layoutsFor(network.whole ?? network);
  scene.layoutName = layoutOf(network.whole ?? network);
  for (const input of byId("layouts").elements) {
    input.disabled = !allowed.includes(input.value);
    input.checked = input.value === scene.layoutName;
  }
  scene.camera = new Camera(LAYOUTS[scene.layoutName](network), stage.clientWidth, stage.clientHeight);
  // Draining or resizing a node must not throw the user out of the corner they are watching.
  const same = before?.name === network.name && before.nodes.length === network.nodes.length;
  if (same && layoutName === scene.layoutName)
    Object.assign(scene.camera, { zoom: camera.zoom, centre: camera.centre });
  moved();
}

function colour() {
  for (const input of byId("measures").elements) input.checked = input.value === state.measure;
  if (!scene.network) return;
  scene.scale = scaleOf(state.measure, state.usage);
  scene.colours = colouring(scene.network, state.usage, scene.scale);
  render(byId("legend"), legend(scene));
  repaint();
}

function light() {
  const { network, camera, lit: before } = scene;
  if (!network) return;
  const lit = (scene.lit = lighting(network, state.selection, planInView()));
  byId("map-summary").textContent = lit.summary;
  render(byId("legend"), legend(scene));
  byId("alone").hidden = !mayDrawAlone();
  byId("alone").control.checked = preferAlone;
  byId("zoom-lit").disabled = !lit.nodes.size;
  const points = [...lit.nodes].map((node) => camera.layout.points[node]);
  const outOfSight = points.some((point) => !camera.sees(camera.toScreen(point)));
  if (outOfSight && stage.clientWidth && lit.summary !== before?.summary) camera.frame(points);
  moved();
}

function showArea() {
  scene.area = inForm() ? state.area : (viewData()?.request?.area ?? viewData()?.request?.sites?.area);
  canvas.classList.toggle("picking", isPicking());
  if (isPicking() && scene.layoutName !== "geography") {
    preferredLayout = "geography";
    showNetwork();
  }
  repaint();
}

function resize() {
  if (!scene.network || !stage.clientWidth) return;
  scene.camera.resize(stage.clientWidth, stage.clientHeight);
  moved();
}

function moved() {
  scene.projection = project(scene.network, scene.camera);
  hideTooltip();
  repaint();
}

function repaint() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    if (scene.network) paint(canvas, scene);
  });
}

function nothingToDraw() {
  if (state.noTopology) {
    return emptyState("No topology yet", "Load one with ", h("code", {}, "slicewright topology apply FILE"), ".");
  }
  if (maySeeNetwork()) return emptyState("Loading the network…");
  return emptyState("Choose an accepted slice", "A tenant's map shows where that slice runs, and nothing else.");
}
