// The history chart's behaviour: values on hover or by arrow key, picking a step, zooming.

import { h, patch, svg } from "../common/dom.js";
import { bounds, count, fixed, level, signed, span } from "../common/format.js";
import { column, layOut, marker, middle, plot } from "./plot.js";
import { wordFor } from "../common/wording.js";

const MIN_DRAG_PX = 8;
const MOVES = { ArrowLeft: -1, ArrowRight: 1, PageUp: -30, PageDown: 30, Home: -1e9, End: 1e9 };

function tooltip(point, view) {
  const change = view.changes.find(({ start }) => point.start <= start && start < point.end);
  const name = point.equal_n ? `At n = ${count(point.equal_n)}` : "Entropy";
  const rows = [
    [name, point.entropy === null ? "too few events" : `${fixed(point.entropy)} ${view.unit}`],
    point.usual && ["Usual range", bounds(point.usual)],
    point.interval && [`${level(view.level)} interval`, bounds(point.interval)],
    ["Events", count(point.n)],
    ["Distinct", count(point.distinct)],
  ].filter(Boolean);
  return [
    h("strong", span(point.start, point.end)),
    h(
      "dl",
      rows.map(([name, value]) => [h("dt", name), h("dd", value)]),
    ),
    point.end > view.now && h("p.muted", `This ${view.period} is not over.`),
    change &&
      h(`span.badge.${change.direction}`, `${wordFor(change)}, score ${signed(change.score, 1)}`),
  ];
}

export class Chart {
  #view;
  #frame;
  #actions;
  #hovered = null; // a time, so that it outlasts new points
  #drag = null;
  #slackPx = 0; // A hand shakes, but a key does not.
  #plot = svg("g");
  #overlay = svg("g");
  #svg = svg("svg", { "aria-hidden": "true" }, this.#plot, this.#overlay);
  #tooltip = h("div.tooltip", { role: "status", hidden: true });
  element = h(
    "div.chart",
    {
      tabindex: 0,
      role: "application",
      "aria-label":
        "Entropy history. Arrow keys read the steps, and with Shift they mark a range. Enter selects.",
      onpointerdown: (event) => this.#press(event),
      onpointermove: (event) => this.#move(event),
      onpointerup: (event) => this.#release(event),
      onpointercancel: () => this.#leave(),
      onpointerleave: ({ pointerType }) => pointerType === "touch" || this.#leave(),
      onblur: () => this.#leave(),
      onkeydown: (event) => this.#key(event),
    },
    this.#svg,
    this.#tooltip,
  );

  /** `actions` has `pick(point, period)` and `zoom(start, end)`. */
  constructor(actions) {
    this.#actions = actions;
    new ResizeObserver(() => {
      if (this.#view && this.element.clientWidth !== this.#frame?.width) this.render(this.#view);
    }).observe(this.element);
  }

  /** `view` is {points, changes, shades, start, end, stepMs, now, unit, level, picked, period}, with a point or more. */
  render(view) {
    this.#view = view;
    if (!this.element.clientWidth) return;
    this.#frame = layOut(view, this.element.clientWidth);
    this.#svg.setAttribute("height", this.#frame.height);
    patch(this.#plot, plot(view, this.#frame));
    this.#renderOverlay();
  }

  #renderOverlay() {
    const { points, picked } = this.#view;
    const frame = this.#frame;
    const pinned = points.find(({ start, end }) => start <= picked && picked < end);
    const point = this.#hovered === null ? null : points[this.#nearest(this.#hovered)];
    const brush = this.#brush();
    patch(
      this.#overlay,
      pinned && marker("picked", pinned, frame),
      brush ? column("brush", brush, frame) : point && marker("hovered", point, frame),
    );
    this.#tooltip.hidden = !point || brush !== null;
    if (this.#tooltip.hidden) return;
    patch(this.#tooltip, tooltip(point, this.#view));
    const [x, width] = [frame.x(middle(point)), this.#tooltip.offsetWidth];
    const left = x + 14 + width > frame.width ? x - 14 - width : x + 14;
    this.#tooltip.style.left = `${Math.max(0, left)}px`;
  }

  #nearest(time) {
    const distances = this.#view.points.map((point) => Math.abs(middle(point) - time));
    return distances.indexOf(Math.min(...distances));
  }

  #timeAt({ clientX }) {
    const { left, right } = this.#frame.box;
    const fraction = (clientX - this.element.getBoundingClientRect().left - left) / (right - left);
    return (
      this.#view.start + Math.min(1, Math.max(0, fraction)) * (this.#view.end - this.#view.start)
    );
  }

  #brush() {
    if (this.#drag === null) return null;
    const [start, end] = [this.#drag, this.#hovered].sort((a, b) => a - b);
    return this.#frame.x(end) - this.#frame.x(start) <= this.#slackPx ? null : { start, end };
  }

  #press(event) {
    if (event.button !== 0) return;
    [this.#drag, this.#slackPx] = [this.#timeAt(event), MIN_DRAG_PX];
    this.element.setPointerCapture(event.pointerId);
    this.#move(event);
  }

  #move(event) {
    this.#hovered = this.#timeAt(event);
    this.#renderOverlay();
  }

  #release(event) {
    if (event.button !== 0 || this.#hovered === null) return;
    this.#select();
  }

  /** What is marked, in whole steps, or else the nearest point. */
  #select() {
    const { points, period, stepMs } = this.#view;
    const [brush, whole] = [this.#brush(), (round, time) => round(time / stepMs) * stepMs];
    this.#drag = null;
    if (brush) this.#actions.zoom(whole(Math.floor, brush.start), whole(Math.ceil, brush.end));
    else this.#actions.pick(points[this.#nearest(this.#hovered)], period);
    this.#renderOverlay();
  }

  #leave() {
    this.#hovered = this.#drag = null;
    this.#renderOverlay();
  }

  #key(event) {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const { points, picked, end } = this.#view;
    const index = this.#nearest(this.#hovered ?? (picked || end));
    if (event.key in MOVES) {
      const starting = this.#hovered === null && event.key.startsWith("Arrow");
      const wanted = starting ? index : index + MOVES[event.key];
      this.#slackPx = 0;
      this.#drag = event.shiftKey ? (this.#drag ?? middle(points[index])) : null;
      this.#hovered = middle(points[Math.min(points.length - 1, Math.max(0, wanted))]);
      this.#renderOverlay();
    } else if (event.key === "Enter" || event.key === " ") {
      this.#hovered ??= middle(points[index]);
      this.#select();
    } else {
      if (event.key === "Escape") this.#leave();
      return;
    }
    event.preventDefault();
  }
}
