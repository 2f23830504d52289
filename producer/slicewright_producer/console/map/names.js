// Writes the names of nodes wherever they cover nothing else. Lit nodes come first.

import { CORNERS, Room, SIDES } from "./room.js";

const LINE = 15;
const LONGEST = 28;
const NARROW = 500; // Pixels. On such a map a few tags would cover most of it.
// With more nodes in sight, and closer than this, names would only hide them.
export const CROWD = { nodes: 120, spacing: 45, lit: 30 };

export function paintNames(pen, theme, scene) {
  const { camera, projection, lit } = scene;
  const { points, radius } = projection;
  const visible = [...points.keys()].filter((node) => camera.sees(points[node]));
  const ringed = visible.filter((node) => lit.ringed.has(node));
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  const tagged = paintTags(pen, theme, scene, ringed);
  const tags = [...tagged.values()];

  const room = new Room(camera);
  for (const tag of tags) room.claim(tag);
  for (const node of ringed) room.claimAround(points[node], radius + 3);
  const crowded = visible.length > CROWD.nodes && camera.spacing < CROWD.spacing;
  const wanted = (node) => !tagged.has(node) && (!crowded || (lit.nodes.has(node) && lit.nodes.size <= CROWD.lit));
  // The name of a node that is hidden under a tag would be taken for a neighbour's.
  const hidden = ({ x, y }) => tags.some((tag) => x >= tag.x && x <= tag.x + tag.w && y >= tag.y && y <= tag.y + tag.h);
  const named = visible.filter((node) => wanted(node) && !hidden(points[node]));
  paintPlainNames(pen, theme, scene, room, named);
}

/** Tags may cover anything but what is lit. Returns their boxes by node; one without room for a tag has none. */
function paintTags(pen, theme, { network, camera, projection: { points, lines, radius }, lit }, nodes) {
  const sparing = (spared) => {
    const room = new Room(camera);
    for (const node of spared) room.claimAround(points[node], radius + 3);
    return room;
  };
  const rooms = [sparing(lit.nodes)];
  for (const line of lines) if (lit.edges.has(line.edge.key)) rooms[0].claimLine(line);
  // Among many sites there may be no such place. A tag then covers routes, and in a crowd also plain sites.
  if (camera.width > NARROW && nodes.length <= CROWD.lit) {
    rooms.push(sparing(lit.nodes));
    const troubled = [...lit.sites.keys()].filter((node) => lit.sites.get(node) !== "served");
    if (lit.nodes.size > CROWD.nodes) rooms.push(sparing([...nodes, ...troubled]));
  }
  const boxes = nodes.flatMap((node) => {
    const texts = [network.nodes[node].id, lit.ringed.get(node)].filter(Boolean).map(shortened);
    pen.font = theme.font(12, 600);
    const width = Math.max(...texts.map((text) => pen.measureText(text).width)) + 14;
    const wanted = [points[node], radius + 10, width, texts.length * LINE + 7, [...SIDES, ...CORNERS]];
    const box = rooms.reduce((found, room) => found ?? room.beside(...wanted), undefined);
    if (box) for (const room of rooms) room.claim(box);
    if (box) paintTag(pen, theme, box, texts, tagColour(lit, node));
    return box ? [[node, box]] : [];
  });
  return new Map(boxes);
}

const tagColour = ({ sites, flawed }, node) =>
  ({ lost: "bad", risky: "warn" })[sites.get(node)] ?? (flawed.has(node) ? "warn" : "accent");

function paintTag(pen, theme, { x, y, w, h }, texts, colour) {
  pen.beginPath();
  pen.roundRect(x, y, w, h, 5);
  pen.fillStyle = theme.colour(colour);
  pen.fill();
  pen.fillStyle = theme.colour("on-accent");
  texts.forEach((text, place) => {
    pen.font = theme.font(12, place ? 400 : 600);
    pen.fillText(text, x + w / 2, y + 4 + LINE * (place + 0.5));
  });
}

function paintPlainNames(pen, theme, { network, projection: { points, radius }, lit }, room, nodes) {
  for (const node of nodes) room.claimAround(points[node], radius - 1);
  Object.assign(pen, { font: theme.font(11), lineWidth: 6, strokeStyle: theme.colour("stage") });
  const links = (node) => network.neighbours[node].length;
  for (const node of nodes.sort((a, b) => lit.nodes.has(b) - lit.nodes.has(a) || links(b) - links(a))) {
    pen.fillStyle = theme.colour(lit.dim && !lit.nodes.has(node) ? "muted" : "text");
    const name = shortened(network.nodes[node].id);
    const gap = radius + (lit.ringed.has(node) ? 9 : 4);
    const box = room.beside(points[node], gap, pen.measureText(name).width + 2, 12, SIDES);
    if (!box) continue;
    pen.strokeText(name, box.x + box.w / 2, box.y + box.h / 2);
    pen.fillText(name, box.x + box.w / 2, box.y + box.h / 2);
  }
}

function shortened(text) {
  const letters = [...text];
  return letters.length > LONGEST ? `${letters.slice(0, LONGEST - 1).join("")}…` : text;
}
