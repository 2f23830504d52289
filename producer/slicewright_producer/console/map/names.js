// Writes the names of nodes wherever they cover nothing else. Lit nodes come first.

const LINE = 15;
const LONGEST = 28;
const CELL = 4;
const LEAST_SPACING = 18; // Below this, names would only hide the nodes.

export function paintNames(pen, theme, { network, camera, projection: { points, radius }, lit }) {
  const visible = [...points.keys()].filter((node) => camera.sees(points[node]));
  const room = new Room(camera);
  const claimNode = (node, size) => room.claim({ x: points[node].x - size, y: points[node].y - size, w: 2 * size, h: 2 * size });
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });

  const first = visible.filter((node) => lit.nodes.has(node)).sort((a, b) => lit.ringed.has(b) - lit.ringed.has(a));
  for (const node of first) claimNode(node, radius + 3);
  pen.font = theme.font(12, 600);
  for (const node of first) {
    const lines = [network.nodes[node].id, lit.ringed.get(node)].filter(Boolean).map(shortened);
    const w = Math.max(...lines.map((line) => pen.measureText(line).width)) + 14;
    const box = room.beside(points[node], radius + 12, w, lines.length * LINE + 7);
    if (box) paintTag(pen, theme, box, lines, lit.ringed.has(node));
  }

  if (camera.spacing < LEAST_SPACING) return;
  for (const node of visible) claimNode(node, radius - 1);
  Object.assign(pen, { font: theme.font(11), lineWidth: 4, strokeStyle: theme.colour("stage") });
  pen.fillStyle = theme.colour(lit.dim ? "muted" : "text");
  const rest = visible.filter((node) => !lit.nodes.has(node));
  for (const node of rest.sort((a, b) => network.neighbours[b].length - network.neighbours[a].length)) {
    const name = shortened(network.nodes[node].id);
    const box = room.beside(points[node], radius + CELL, pen.measureText(name).width + 2, 12);
    if (!box) continue;
    pen.strokeText(name, box.x + box.w / 2, box.y + box.h / 2);
    pen.fillText(name, box.x + box.w / 2, box.y + box.h / 2);
  }
}

function paintTag(pen, theme, { x, y, w, h }, lines, strong) {
  pen.beginPath();
  pen.roundRect(x, y, w, h, 5);
  Object.assign(pen, { fillStyle: theme.colour(strong ? "accent" : "panel"), strokeStyle: theme.colour("accent"), lineWidth: 1 });
  pen.fill();
  pen.stroke();
  pen.fillStyle = theme.colour(strong ? "on-accent" : "text");
  lines.forEach((line, place) => {
    pen.font = theme.font(12, place ? 400 : 600);
    pen.fillText(line, x + w / 2, y + 4 + LINE * (place + 0.5));
  });
  pen.font = theme.font(12, 600);
}

function shortened(text) {
  const letters = [...text];
  return letters.length > LONGEST ? `${letters.slice(0, LONGEST - 1).join("")}…` : text;
}

/** The canvas as a coarse grid of cells, each free or taken. */
class Room {
  constructor(camera) {
    this.camera = camera;
    this.taken = new Set();
  }

  claim(box) {
    for (const cell of cells(box)) this.taken.add(cell);
  }

  /** Takes the first free box below, beside or above a point. */
  beside({ x, y }, gap, w, h) {
    const corners = [
      [x - w / 2, y + gap],
      [x + gap, y - h / 2],
      [x - gap - w, y - h / 2],
      [x - w / 2, y - gap - h],
    ];
    const inside = (box) => this.camera.sees(box) && this.camera.sees({ x: box.x + w, y: box.y + h });
    const free = (box) => inside(box) && !cells(box).some((cell) => this.taken.has(cell));
    const box = corners.map(([left, top]) => ({ x: left, y: top, w, h })).find(free);
    if (box) this.claim(box);
    return box;
  }
}

function cells({ x, y, w, h }) {
  const found = [];
  for (let row = Math.floor(y / CELL); row <= (y + h) / CELL; row++) {
    for (let column = Math.floor(x / CELL); column <= (x + w) / CELL; column++) found.push(row * 10_000 + column);
  }
  return found;
}
