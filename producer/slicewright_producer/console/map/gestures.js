// Turns the mouse and fingers on the canvas into pan, zoom, point and click.

import { between, distance } from "./geometry.js";

const DRAG = 4; // Pixels that a click may wander.

export function watchGestures(canvas, { pan, zoom, point, click }) {
  const held = new Map();
  let travelled = 0;
  const spot = (event) => ({ x: event.offsetX, y: event.offsetY });

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    travelled = held.size ? Infinity : 0;
    held.set(event.pointerId, spot(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    const [before, now] = [held.get(event.pointerId), spot(event)];
    if (!before) return point(now);
    held.set(event.pointerId, now);
    travelled += distance(before, now);
    const other = [...held.values()].find((finger) => finger !== now);
    if (other) zoom(distance(now, other) / distance(before, other) || 1, between(now, other, 0.5));
    pan((now.x - before.x) / held.size, (now.y - before.y) / held.size);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (held.delete(event.pointerId) && travelled < DRAG) click(spot(event));
  });
  canvas.addEventListener("pointercancel", (event) => held.delete(event.pointerId));
  canvas.addEventListener("pointerleave", () => point(null));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 16 : 1);
    // A pinch on a trackpad arrives as small turns of the wheel with Ctrl held.
    zoom(Math.exp(-pixels * (event.ctrlKey ? 0.01 : 0.002)), spot(event));
  });
}
