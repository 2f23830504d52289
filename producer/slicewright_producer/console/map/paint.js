// Draws the map on a canvas, which stays quick with thousands of nodes.

import { paintArea } from "./area.js";
import { paintBackdrop, paintBandNames } from "./backdrop.js";
import { clamp, distance } from "./geometry.js";
import { paintNames } from "./names.js";

const FADED = 0.45;
const INK = 0.07;
const SLACK = 30;
const MANY_HOPS = 30;

const turned = (corners, turns) =>
  Array.from({ length: turns }, (_, turn) => (2 * Math.PI * turn) / turns).flatMap((angle) =>
    corners.map(([x, y]) => [x * Math.cos(angle) - y * Math.sin(angle), x * Math.sin(angle) + y * Math.cos(angle)]),
  );
// A square, a triangle and a cross, as in map.css.
const SITE_MARKS = {
  served: { colour: "served", least: 0, corners: turned([[0.9, 0.9]], 4) },
  risky: { colour: "level-3", least: 6, corners: turned([[0, -1.45]], 3) },
  lost: { colour: "bad", least: 6, corners: turned([[0, -0.5], [0.75, -1.25], [1.25, -0.75]], 4) },
};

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
  paintRoutes(pen, theme, scene);
  paintBandNames(pen, theme, camera);
  paintLitNodes(pen, theme, scene);
  paintSites(pen, theme, scene);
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
    if (camera.sees(point, SLACK) && !lit.sites.has(node))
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

/** The closer the nodes and the more hops there are, the thinner the lines, so that they hide no site. */
function paintRoutes(pen, theme, { projection, lit }) {
  const routes = projection.lines.filter(({ edge }) => lit.edges.has(edge.key));
  const many = routes.length > MANY_HOPS;
  const strokes = many ? [[clamp(projection.radius / 3.5, 0.7, 2), 0.75]] : [[10, 0.2], [3, 1]];
  pen.strokeStyle = theme.colour("accent");
  for (const [lineWidth, globalAlpha] of strokes) {
    Object.assign(pen, { lineWidth, globalAlpha });
    for (const line of routes) strokeLine(pen, line);
  }
  Object.assign(pen, { lineWidth: 4, globalAlpha: 1, strokeStyle: theme.colour("level-3") });
  pen.setLineDash([3, 8]);
  for (const line of projection.lines) if (lit.flawed.has(line.edge.key)) strokeLine(pen, line);
  pen.setLineDash([]);
}

function paintLitNodes(pen, theme, { projection: { points, radius }, colours, lit }) {
  for (const node of lit.nodes) {
    const [look, flawed] = [colours.nodes[node], lit.flawed.has(node)];
    if (lit.sites.has(node) && !flawed && !(lit.ringed.has(node) && lit.sites.get(node) === "served")) continue;
    if (lit.ringed.has(node) || flawed) {
      const outer = radius + (look.impacted ? 7 : 4);
      ring(pen, points[node], outer - 2, theme.colour("stage"), 4);
      pen.setLineDash(flawed ? [2, 6] : []);
      ring(pen, points[node], outer, theme.colour(flawed ? "level-3" : "accent"), 3);
      pen.setLineDash([]);
    }
    paintNode(pen, theme, points[node], radius, look, 1);
  }
}

/** Each state has a shape as well as a colour. Those in trouble come last, and stay large in a crowd. */
function paintSites(pen, theme, { camera, projection: { points, radius }, colours, lit }) {
  for (const [state, { colour, least, corners }] of Object.entries(SITE_MARKS)) {
    const size = Math.max(radius, least);
    for (const [node, own] of lit.sites) {
      const { x, y } = points[node];
      if (own !== state || !camera.sees(points[node], SLACK)) continue;
      pen.beginPath();
      for (const [dx, dy] of corners) pen.lineTo(x + dx * size, y + dy * size);
      pen.closePath();
      Object.assign(pen, { fillStyle: theme.colour(colour), strokeStyle: theme.colour("stage"), lineWidth: size / 2 });
      pen.stroke();
      pen.fill();
      if (colours.nodes[node].impacted) ring(pen, points[node], size * 1.4 + 2, theme.colour("bad"), 2);
    }
  }
}
