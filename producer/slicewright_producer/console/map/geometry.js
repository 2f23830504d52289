// Plane geometry on points { x, y }.

const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));
const CURVE_STEPS = 8;
const SPACING_SAMPLES = 150;

export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
export const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
export const distance = (a, b) => Math.sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2);
export const between = (a, b, share) => ({ x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share });

/** Successive turns fill a disc evenly, about `step` apart, from its centre. */
export function onSpiral({ x, y }, turn, step) {
  const [reach, angle] = [step * Math.sqrt(turn), turn * GOLDEN_ANGLE];
  return { x: x + reach * Math.cos(angle), y: y + reach * Math.sin(angle) };
}

export function bounds(points) {
  let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
  for (const { x, y } of points) {
    [left, top, right, bottom] = [Math.min(left, x), Math.min(top, y), Math.max(right, x), Math.max(bottom, y)];
  }
  return { left, top, width: right - left, height: bottom - top };
}

/** The item with the least finite `cost`, if there is one. */
export function cheapest(items, cost) {
  let [best, least] = [undefined, Infinity];
  for (const item of items) {
    const price = cost(item);
    if (price < least) [best, least] = [item, price];
  }
  return best;
}

/** The distance to the nearest neighbour, at the lower quartile: crowded parts decide how large nodes may be. */
export function spacing(points) {
  const stride = Math.ceil(points.length / SPACING_SAMPLES);
  const gap = (point) => points.reduce((least, other) => Math.min(least, distance(point, other) || Infinity), Infinity);
  const gaps = points.filter((_, place) => place % stride === 0).map(gap);
  return Float64Array.from(gaps).sort()[gaps.length >> 2];
}

/** A point on the line from `a` to `b`, which is curved towards `control` if there is one. */
export function along({ a, b, control }, share) {
  return control ? between(between(a, control, share), between(control, b, share), share) : between(a, b, share);
}

export function distanceToLine(point, line) {
  const steps = line.control ? CURVE_STEPS : 1;
  const toPiece = (_, step) => distanceToSegment(point, along(line, step / steps), along(line, (step + 1) / steps));
  return Math.min(...Array.from({ length: steps }, toPiece));
}

function distanceToSegment(point, a, b) {
  const share = ((point.x - a.x) * (b.x - a.x) + (point.y - a.y) * (b.y - a.y)) / (distance(a, b) ** 2 || 1);
  return distance(point, between(a, b, clamp(share, 0, 1)));
}
