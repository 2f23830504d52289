// Which part of a layout the canvas shows.

import { bounds, clamp, spacing } from "./geometry.js";

const MARGIN = 36;
const ZOOM = { least: 0.5, most: 400 };
const ROOMY = 90; // Pixels between nodes at which every name fits.

export class Camera {
  constructor(layout, width, height) {
    this.layout = layout;
    this.box = bounds(layout.corners ?? layout.points);
    this.resize(width, height);
    this.fit();
  }

  resize(width, height) {
    Object.assign(this, { width, height });
    const margin = this.layout.stretch ? MARGIN / 3 : MARGIN;
    const scale = (pixels, extent) => Math.max(1, pixels - 2 * margin) / (extent || 1e-9);
    const [x, y] = [scale(width, this.box.width), scale(height, this.box.height)];
    this.scale = this.layout.stretch ? { x, y } : { x: Math.min(x, y), y: Math.min(x, y) };
    this.fittedSpacing = spacing(this.layout.points.map((p) => ({ x: p.x * this.scale.x, y: p.y * this.scale.y })));
  }

  fit() {
    this.zoom = 1;
    this.centre = middle(this.box);
  }

  /** The usual distance between neighbouring nodes, in pixels. */
  get spacing() {
    return this.fittedSpacing * this.zoom;
  }

  toScreen({ x, y }) {
    return {
      x: this.width / 2 + (x - this.centre.x) * this.scale.x * this.zoom,
      y: this.height / 2 + (y - this.centre.y) * this.scale.y * this.zoom,
    };
  }

  fromScreen({ x, y }) {
    return {
      x: this.centre.x + (x - this.width / 2) / (this.scale.x * this.zoom),
      y: this.centre.y + (y - this.height / 2) / (this.scale.y * this.zoom),
    };
  }

  sees({ x, y }, slack = 0) {
    return x >= -slack && y >= -slack && x <= this.width + slack && y <= this.height + slack;
  }

  /** By pixels. The centre stays over the network, so that it cannot be lost. */
  pan(dx, dy) {
    const { left, top, width, height } = this.box;
    this.centre = {
      x: clamp(this.centre.x - dx / (this.scale.x * this.zoom), left, left + width),
      y: clamp(this.centre.y - dy / (this.scale.y * this.zoom), top, top + height),
    };
  }

  /** Whatever is under `pivot` stays there. */
  zoomBy(factor, pivot = { x: this.width / 2, y: this.height / 2 }) {
    const before = this.zoom;
    this.zoom = clamp(before * factor, ZOOM.least, ZOOM.most);
    const growth = this.zoom / before - 1;
    this.pan((this.width / 2 - pivot.x) * growth, (this.height / 2 - pivot.y) * growth);
  }

  /** Shows all of `points`, from near enough to read their names where that is possible. */
  frame(points) {
    const box = bounds(points);
    const across = this.width / (box.width * this.scale.x);
    const down = this.height / (box.height * this.scale.y);
    this.zoom = clamp(Math.min(0.75 * across, 0.75 * down, ROOMY / this.fittedSpacing), 1, ZOOM.most);
    this.centre = middle(this.zoom > 1 ? box : this.box);
  }
}

const middle = ({ left, top, width, height }) => ({ x: left + width / 2, y: top + height / 2 });
