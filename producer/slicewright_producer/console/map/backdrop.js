// What lies behind the network: the tiers' bands, or a grid of degrees.

import { number } from "../format.js";

export function paintBackdrop(pen, theme, camera) {
  const { bands, grid } = camera.layout;
  if (bands) paintBands(pen, theme, camera, bands);
  if (grid) paintGrid(pen, theme, camera, grid);
}

/** Drawn over the links. A name stays in sight for as long as its band does. */
export function paintBandNames(pen, theme, camera) {
  Object.assign(pen, { font: theme.font(11, 600), lineWidth: 5, strokeStyle: theme.colour("stage") });
  pen.fillStyle = theme.colour("muted");
  for (const band of camera.layout.bands ?? []) {
    const name = `${band.name.toUpperCase()} · ${number(band.size)}${band.whole ? ` of ${number(band.whole)}` : ""}`;
    const y = Math.min(Math.max(screenY(camera, band.top), 0) + 18, screenY(camera, band.bottom) - 8);
    pen.strokeText(name, 12, y);
    pen.fillText(name, 12, y);
  }
}

const screenY = (camera, y) => Math.round(camera.toScreen({ x: 0, y }).y);

function paintBands(pen, theme, camera, bands) {
  pen.fillStyle = theme.colour("line");
  for (const { top } of bands.slice(1)) pen.fillRect(0, screenY(camera, top), camera.width, 1);
}

function paintGrid(pen, theme, camera, { meridians, parallels }) {
  const columns = meridians.map(({ x, name }) => ({ name, at: Math.round(camera.toScreen({ x, y: 0 }).x) }));
  const rows = parallels.map(({ y, name }) => ({ name, at: screenY(camera, y) }));
  pen.fillStyle = theme.colour("line");
  for (const { at } of columns) pen.fillRect(at, 0, 1, camera.height);
  for (const { at } of rows) pen.fillRect(0, at, camera.width, 1);
  Object.assign(pen, { fillStyle: theme.colour("muted"), font: theme.font(10) });
  for (const { at, name } of columns) pen.fillText(name, at + 4, camera.height - 6);
  for (const { at, name } of rows) if (at < camera.height - 20) pen.fillText(name, 6, at - 4);
}
