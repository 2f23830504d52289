// Where a name can still go: the canvas as a coarse grid of cells, each free or taken.

import { along, distance } from "./geometry.js";

const CELL = 4;
const LINE_SAMPLES = 400;

export const SIDES = [
  [0, 1],
  [1, 0],
  [-1, 0],
  [0, -1],
];
export const CORNERS = [
  [1, 1],
  [-1, 1],
  [1, -1],
  [-1, -1],
];

export class Room {
  constructor(camera) {
    this.camera = camera;
    this.taken = new Set();
  }

  claim(box) {
    for (const cell of cells(box)) this.taken.add(cell);
  }

  claimAround({ x, y }, reach) {
    this.claim({ x: x - reach, y: y - reach, w: 2 * reach, h: 2 * reach });
  }

  claimLine(line) {
    const steps = Math.min(LINE_SAMPLES, Math.ceil(distance(line.a, line.b) / CELL));
    for (let step = 1; step < steps; step++) this.claimAround(along(line, step / steps), 0);
  }

  /** Takes the first free box of this size next to a point, if there is one. */
  beside({ x, y }, gap, w, h, directions) {
    const inside = (box) => this.camera.sees(box) && this.camera.sees({ x: box.x + w, y: box.y + h });
    const free = (box) => inside(box) && !cells(box).some((cell) => this.taken.has(cell));
    const boxAt = ([dx, dy]) => ({ x: x + dx * (gap + w / 2) - w / 2, y: y + dy * (gap + h / 2) - h / 2, w, h });
    const box = directions.map(boxAt).find(free);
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
