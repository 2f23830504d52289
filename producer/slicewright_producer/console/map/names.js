// Writes the names of nodes wherever they cover nothing else. Lit nodes come first.

import { CORNERS, Room, SIDES } from "./room.js";

const LINE = 15;
const LONGEST = 28;
// With more nodes in sight, and closer than this, names would only hide them.
const CROWD = { nodes: 120, spacing: 45 };

export function paintNames(pen, theme, scene) {
  const { camera, projection, lit } = scene;
  const visible = [...projection.points.keys()].filter((node) => camera.sees(projection.points[node]));
  const room = new Room(camera);
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  const crowded = visible.length > CROWD.nodes && camera.spacing < CROWD.spacing;
  const tagged = (node) => (crowded && lit.dim ? lit.ringed : lit.nodes).has(node);
  paintTags(pen, theme, scene, room, visible.filter(tagged));
  if (!crowded)
    paintPlainNames(
      pen,
      theme,
      scene,
      room,
      visible.filter((node) => !lit.nodes.has(node)),
    );
}

function paintTags(pen, theme, { network, projection: { points, lines, radius }, lit }, room, nodes) {
  for (const line of lines) if (lit.edges.has(line.edge.key)) room.claimLine(line);
  for (const node of nodes) room.claimAround(points[node], radius + 3);
  for (const node of nodes.sort((a, b) => lit.ringed.has(b) - lit.ringed.has(a))) {
    const texts = [network.nodes[node].id, lit.ringed.get(node)].filter(Boolean).map(shortened);
    pen.font = theme.font(12, 600);
    const width = Math.max(...texts.map((text) => pen.measureText(text).width)) + 14;
    const box = room.beside(points[node], radius + 10, width, texts.length * LINE + 7, [...SIDES, ...CORNERS]);
    if (box) paintTag(pen, theme, box, texts, lit.ringed.has(node));
  }
}

function paintTag(pen, theme, { x, y, w, h }, texts, strong) {
  pen.beginPath();
  pen.roundRect(x, y, w, h, 5);
  pen.fillStyle = theme.colour(strong ? "accent" : "panel");
  Object.assign(pen, { strokeStyle: theme.colour("accent"), lineWidth: 1 });
  pen.fill();
  pen.stroke();
  pen.fillStyle = theme.colour(strong ? "on-accent" : "text");
  texts.forEach((text, place) => {
    pen.font = theme.font(12, place ? 400 : 600);
    pen.fillText(text, x + w / 2, y + 4 + LINE * (place + 0.5));
  });
}

function paintPlainNames(pen, theme, { network, projection: { points, radius }, lit }, room, nodes) {
  for (const node of nodes) room.claimAround(points[node], radius - 1);
  Object.assign(pen, { font: theme.font(11), lineWidth: 4, strokeStyle: theme.colour("stage") });
  pen.fillStyle = theme.colour(lit.dim ? "muted" : "text");
  for (const node of nodes.sort((a, b) => network.neighbours[b].length - network.neighbours[a].length)) {
    const name = shortened(network.nodes[node].id);
    const box = room.beside(points[node], radius + 4, pen.measureText(name).width + 2, 12, SIDES);
    if (!box) continue;
    pen.strokeText(name, box.x + box.w / 2, box.y + box.h / 2);
    pen.fillText(name, box.x + box.w / 2, box.y + box.h / 2);
  }
}

function shortened(text) {
  const letters = [...text];
  return letters.length > LONGEST ? `${letters.slice(0, LONGEST - 1).join("")}…` : text;
}
