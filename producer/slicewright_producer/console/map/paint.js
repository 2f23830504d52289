// Draws the map on a canvas, which stays quick with thousands of nodes.

import { paintArea } from "./area.js";
import { paintBackdrop, paintBandNames } from "./backdrop.js";
import { clamp, distance } from "./geometry.js";
import { paintNames } from "./names.js";

const FADED = 0.45;
const INK = 0.07;
const SLACK = 30;

/** `scene` holds the network, the camera, its projection, the colouring and the lighting. */
export function paint(canvas, scene) {
  const { camera } = scene;
  const [width, height] = [camera.width, camera.height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineCap = pen.lineJoin = "round";
  const theme = themeOf(canvas);
  paintBackdrop(pen, theme, camera);
  paintArea(pen, theme, scene);
  paintLinks(pen, theme, scene);
  paintNodes(pen, theme, scene);
  paintGuesses(pen, theme, scene);
  paintBandNames(pen, theme, camera);
  paintRoutes(pen, theme, scene);
  paintLitNodes(pen, theme, scene);
  paintNames(pen, theme, scene);
}

/** The style sheet's colours and font, so that the map follows the colour scheme. */
function themeOf(canvas) {
  const style = getComputedStyle(canvas);
  const known = {};
  return {
    colour: (name) => (known[name] ??= style.getPropertyValue(`--${name}`)),
    font: (size, weight = 400) => `${weight} ${size}px ${style.fontFamily}`,
  };
}

function strokeLine(pen, { a, b, control }) {
  pen.beginPath();
  pen.moveTo(a.x, a.y);
  if (control) pen.quadraticCurveTo(control.x, control.y, b.x, b.y);
  else pen.lineTo(b.x, b.y);
  pen.stroke();
}

function circle(pen, { x, y }, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function ring(pen, point, radius, colour, width) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  circle(pen, point, radius);
  pen.stroke();
}

/** The more of the map the links would cover, the fainter are those that carry no slice and have room. */
function paintLinks(pen, theme, { camera, projection, colours, lit }) {
  const length = projection.lines.reduce((sum, { a, b }) => sum + distance(a, b), 0);
  const cover = length / (camera.width * camera.height * camera.zoom ** 2);
  const width = clamp(projection.radius / 6, 1, 1.8);
  const faint = clamp(INK / cover, 0.15, 0.85);
  for (const line of projection.lines) {
    const { tone, booked, impacted, drained } = colours.edges.get(line.edge.key);
    const notable = booked || impacted || ["level-3", "level-4"].includes(tone);
    pen.globalAlpha = (notable ? 1 : faint) * (lit.dim ? FADED : 1);
    pen.strokeStyle = theme.colour(impacted ? "bad" : tone);
    pen.lineWidth = width * (impacted ? 2.5 : notable ? 1.6 : 1);
    pen.setLineDash(drained ? [2, 5] : []);
    strokeLine(pen, line);
  }
  pen.setLineDash([]);
}

function paintNodes(pen, theme, { camera, projection, colours, lit }) {
  projection.points.forEach((point, node) => {
    if (camera.sees(point, SLACK))
      paintNode(pen, theme, point, projection.radius, colours.nodes[node], lit.dim ? FADED : 1);
  });
}

/** A dashed square around each node that has no position, so that its place is not taken for a fact. */
function paintGuesses(pen, theme, { camera, projection: { points, radius }, lit }) {
  Object.assign(pen, { strokeStyle: theme.colour("muted"), lineWidth: 1 });
  pen.setLineDash([2, 3]);
  for (const node of camera.layout.guessed ?? []) {
    const [{ x, y }, reach] = [points[node], radius * 1.3 + (lit.ringed.has(node) ? 7 : 1)];
    if (camera.sees(points[node], SLACK)) pen.strokeRect(x - reach, y - reach, 2 * reach, 2 * reach);
  }
  pen.setLineDash([]);
}

function paintNode(pen, theme, point, radius, { tone, impacted, drained }, strength) {
  circle(pen, point, radius);
  if (radius > 6 || drained) {
    Object.assign(pen, { globalAlpha: 1, fillStyle: theme.colour("stage") });
    pen.fill();
  }
  Object.assign(pen, { globalAlpha: strength, fillStyle: theme.colour(tone) });
  if (drained) ring(pen, point, radius - 0.75, theme.colour("idle"), 1.5);
  else pen.fill();
  if (impacted) ring(pen, point, radius + 3, theme.colour("bad"), 2);
  pen.globalAlpha = 1;
}

function paintRoutes(pen, theme, { projection, lit }) {
  const routes = projection.lines.filter(({ edge }) => lit.edges.has(edge.key));
  pen.strokeStyle = theme.colour("accent");
  for (const [lineWidth, globalAlpha] of [
    [10, 0.2],
    [3, 1],
  ]) {
    Object.assign(pen, { lineWidth, globalAlpha });
    for (const line of routes) strokeLine(pen, line);
  }
}

function paintLitNodes(pen, theme, { projection: { points, radius }, colours, lit }) {
  for (const node of lit.nodes) {
    const look = colours.nodes[node];
    if (lit.ringed.has(node)) {
      const outer = radius + (look.impacted ? 7 : 4);
      ring(pen, points[node], outer - 2, theme.colour("stage"), 4);
      pen.setLineDash(lit.lost.has(node) ? [2, 6] : []); // A whole red ring means impacted.
      ring(pen, points[node], outer, theme.colour(lit.lost.has(node) ? "bad" : "accent"), 3);
      pen.setLineDash([]);
    }
    paintNode(pen, theme, points[node], radius, look, 1);
  }
}
