// A chart over time, drawn by uPlot in the viewer's time zone. It outlives the updates of the panel around it.

import { h } from "./dom.js";
import { number, zoned } from "./format.js";
import uPlot from "./vendor/uplot/uPlot.esm.js";

const AXIS_WIDTH = 48; // Also in pages.css.
const DARK = matchMedia("(prefers-color-scheme: dark)");
const CLOCK = new Intl.DateTimeFormat(undefined, { hour: "numeric", minute: "2-digit" });
const DAY = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

/**
 * Each of `lines` is { label, colour, points: [[time, value]], stepped, dashed, filled }, and a null value is a gap.
 * Times are in milliseconds. `range` bounds them, and `now` is marked.
 */
export function chart(name, spec) {
  const label = `${name}. Left and right arrows read the values.`;
  const element = h("time-chart", { "data-key": name, role: "group", "aria-label": label, tabindex: 0 });
  element.spec = { height: 260, format: number, ...spec };
  return element;
}

class TimeChart extends HTMLElement {
  #spec;
  #plot;
  #shape;
  #sizes = new ResizeObserver(() => this.#plot?.setSize(this.#size()));
  #recolour = () => this.#plot?.redraw(true, true);

  get spec() {
    return this.#spec;
  }

  set spec(spec) {
    this.#spec = spec;
    if (this.isConnected) this.#draw();
  }

  connectedCallback() {
    this.#draw();
    this.#sizes.observe(this);
    this.onkeydown = this.#step;
    DARK.addEventListener("change", this.#recolour);
  }

  disconnectedCallback() {
    this.#sizes.disconnect();
    DARK.removeEventListener("change", this.#recolour);
    this.#plot.destroy();
    this.#plot = this.#shape = null;
  }

  #size = () => ({ width: Math.max(this.clientWidth, 100), height: this.#spec.height });
  #colour = (name) => getComputedStyle(this).getPropertyValue(`--${name}`);

  #draw() {
    const { lines } = this.#spec;
    const shape = JSON.stringify(lines.map(({ label }) => label));
    if (shape === this.#shape) return this.#plot.setData(aligned(lines));
    this.#plot?.destroy();
    this.#shape = shape;
    this.#plot = new uPlot(this.#options(), aligned(lines), this);
  }

  #options() {
    const rule = { stroke: () => this.#colour("line"), width: 1 };
    const axis = { stroke: () => this.#colour("muted"), grid: rule, ticks: { ...rule, size: 4 } };
    axis.font = `11px ${getComputedStyle(this).fontFamily}`;
    const line = ({ label, colour, stepped, dashed, filled }) => ({
      label,
      stroke: () => this.#colour(colour),
      fill: filled && (() => `${this.#colour(colour)}30`),
      width: 1.5,
      dash: dashed ? [5, 4] : [],
      paths: stepped && uPlot.paths.stepped({ align: 1 }),
      points: stepped ? { show: false } : { size: 4, filter: (plot, at, all) => (all ? null : alone(plot.data[at])) },
      value: (_, value) => (value == null ? "–" : this.#spec.format(value)),
    });
    return {
      ...this.#size(),
      ms: 1,
      padding: [10, 0, 0, 0],
      cursor: { y: false, hover: { prox: 12 }, drag: { x: false }, points: { show: false } },
      legend: { markers: { fill: () => null, stroke: (_, place) => `var(--${this.#spec.lines[place - 1].colour})` } },
      scales: { x: { range: () => this.#spec.range }, y: { range: (_, __, most) => [0, most * 1.05 || 1] } },
      axes: [
        { ...axis, size: 28, space: 70, values: (plot, times) => times.map((time) => tick(plot, time)) },
        { ...axis, size: AXIS_WIDTH, values: (_, values) => values.map(this.#spec.format) },
      ],
      series: [{ label: "Time", value: (_, time) => (time ? zoned(time) : "\u00a0") }, ...this.#spec.lines.map(line)],
      hooks: { draw: [(plot) => this.#markNow(plot)], ready: [(plot) => this.#announce(plot)] },
    };
  }

  #markNow({ ctx, bbox, valToPos }) {
    const { now, range } = this.#spec;
    if (!(now > range[0] && now < range[1])) return;
    ctx.save();
    ctx.fillStyle = this.#colour("edge");
    ctx.fillRect(Math.round(valToPos(now, "x", true)), bbox.top, devicePixelRatio, bbox.height);
    ctx.restore();
  }

  #announce({ root }) {
    this.onfocus = this.onblur = ({ type }) => {
      root.querySelector(".u-legend").ariaLive = type === "focus" ? "polite" : null;
    };
  }

  #step(event) {
    const plot = this.#plot;
    const [times, at] = [plot.data[0], plot.cursor.idx ?? -1];
    const time = times[{ ArrowRight: at + 1, ArrowLeft: at - 1, Home: 0, End: times.length - 1 }[event.key]];
    if (time === undefined) return;
    event.preventDefault();
    plot.setCursor({ left: Math.max(0, plot.valToPos(time, "x")), top: 0 });
  }
}

/** One column of times for all lines. A stepped line holds its value until its next point, and any line its gap. */
function aligned(lines) {
  const times = [...new Set(lines.flatMap(({ points }) => points.map(([time]) => time)))].sort((a, b) => a - b);
  const column = ({ points, stepped }) => {
    const values = new Map(points);
    let held = null;
    return times.map((time) => {
      if (!values.has(time)) return stepped || held === null ? held : undefined;
      return (held = values.get(time));
    });
  };
  return [times, ...lines.map(column)];
}

/** The places of the values with a gap on either side, which no line would show. */
function alone(column) {
  const given = [...column.keys()].filter((place) => column[place] !== undefined);
  const empty = (at) => (column[given[at]] ?? null) === null;
  return given.filter((_, at) => !empty(at) && empty(at - 1) && empty(at + 1));
}

function tick(plot, time) {
  if (plot.valToPos(time, "x") > plot.width - AXIS_WIDTH - 26) return ""; // It would be cut off.
  const date = new Date(time);
  return (date.getHours() || date.getMinutes() ? CLOCK : DAY).format(date);
}

customElements.define("time-chart", TimeChart);
