// Plane geometry on points { x, y }.

const CURVE_STEPS = 8;
const SPACING_SAMPLES = 150;

export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
export const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
export const distance = (a, b) => Math.sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2);
export const between = (a, b, share) => ({ x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share });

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

/** The median distance from a point to its nearest neighbour. */
export function spacing(points) {
  const stride = Math.ceil(points.length / SPACING_SAMPLES);
  const gap = (point) => points.reduce((least, other) => Math.min(least, distance(point, other) || Infinity), Infinity);
  const gaps = points.filter((_, place) => place % stride === 0).map(gap);
  return Float64Array.from(gaps).sort()[gaps.length >> 1];
}

/** From `point` to the line from `a` to `b`, which is curved towards `control` if there is one. */
export function distanceToLine(point, { a, b, control }) {
  if (!control) return distanceToSegment(point, a, b);
  const along = (step) => {
    const share = step / CURVE_STEPS;
    return between(between(a, control, share), between(control, b, share), share);
  };
  return Math.min(...Array.from({ length: CURVE_STEPS }, (_, step) => distanceToSegment(point, along(step), along(step + 1))));
}

function distanceToSegment(point, a, b) {
  const share = ((point.x - a.x) * (b.x - a.x) + (point.y - a.y) * (b.y - a.y)) / (distance(a, b) ** 2 || 1);
  return distance(point, between(a, b, clamp(share, 0, 1)));
}
