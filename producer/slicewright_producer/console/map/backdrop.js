// What lies behind the network: the tiers' bands, or a grid of degrees.

import { number } from "../format.js";

export function paintBackdrop(pen, theme, camera) {
  const { bands, grid } = camera.layout;
  if (bands) paintBands(pen, theme, camera, bands);
  if (grid) paintGrid(pen, theme, camera, grid);
}

function paintBands(pen, theme, camera, bands) {
  pen.font = theme.font(11, 600);
  bands.forEach((band, place) => {
    const [top, bottom] = [band.top, band.bottom].map((y) => camera.toScreen({ x: 0, y }).y);
    pen.fillStyle = theme.colour("line");
    if (place) pen.fillRect(0, Math.round(top), camera.width, 1);
    pen.fillStyle = theme.colour("muted");
    pen.fillText(`${band.name.toUpperCase()} · ${number(band.size)}`, 12, Math.min(Math.max(top, 0) + 18, bottom - 8));
  });
}

function paintGrid(pen, theme, camera, { meridians, parallels }) {
  const columns = meridians.map(({ x, name }) => ({ name, at: Math.round(camera.toScreen({ x, y: 0 }).x) }));
  const rows = parallels.map(({ y, name }) => ({ name, at: Math.round(camera.toScreen({ x: 0, y }).y) }));
  pen.fillStyle = theme.colour("line");
  for (const { at } of columns) pen.fillRect(at, 0, 1, camera.height);
  for (const { at } of rows) pen.fillRect(0, at, camera.width, 1);
  Object.assign(pen, { fillStyle: theme.colour("muted"), font: theme.font(10) });
  for (const { at, name } of columns) pen.fillText(name, at + 4, camera.height - 6);
  for (const { at, name } of rows) if (at < camera.height - 20) pen.fillText(name, 6, at - 4);
}
