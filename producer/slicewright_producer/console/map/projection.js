// Where each node and link lies on the canvas, and which is under the pointer.

import { cheapest, clamp, distance, distanceToLine } from "./geometry.js";

const REACH = 5; // Pixels by which a click may miss.
const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export function project(network, camera) {
  const { layout } = camera;
  const points = layout.points.map((point) => camera.toScreen(point));
  const lines = [...network.edges.values()].map((edge) => {
    const control = layout.bend?.(edge.from, edge.to);
    return { edge, a: points[edge.from], b: points[edge.to], control: control && camera.toScreen(control) };
  });
  return { points, lines, radius: clamp(camera.spacing * 0.3, 2.5, 13) };
}

/** { node }, { edge } or nothing. */
export function pick({ points, lines, radius }, spot) {
  const within = (gap, reach) => (gap <= reach ? gap : Infinity);
  const node = cheapest(points.keys(), (place) => within(distance(points[place], spot), radius + REACH / 2));
  if (node !== undefined) return { node };
  const line = cheapest(lines, (one) => within(distanceToLine(spot, one), REACH));
  return line && { edge: line.edge };
}

export const directionOf = (key) => DIRECTIONS[key];

/** The next node from `from` in a direction. Straight ahead is preferred to nearer but aside. */
export function nextNode({ points }, from, [dx, dy]) {
  return cheapest(points.keys(), (node) => {
    const [x, y] = [points[node].x - from.x, points[node].y - from.y];
    const ahead = x * dx + y * dy;
    return ahead > 0.5 ? ahead + 3 * Math.abs(x * dy - y * dx) : Infinity;
  });
}
