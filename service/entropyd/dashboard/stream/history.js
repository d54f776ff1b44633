// The history card: the chart, its range switch and its legend.

import { now } from "../shared/api.js";
import { Chart } from "../chart/chart.js";
import { h, patch } from "../shared/dom.js";
import { count, durationMs, iso, level, span, zone } from "../shared/format.js";
import { adjust } from "../shared/route.js";
import { MAX_POINTS } from "./timeline.js";
import { choice, placeholder } from "../shared/widgets.js";
import { DIRECTIONS } from "../shared/wording.js";

const RANGES = ["5m", "15m", "1h", "6h", "1d", "7d", "30d", "365d"];
const MIN_STEPS = 10;

// A live stream's axis runs to the present, so that silence shows. An old log keeps its own dates.
function extent({ points, stepMs }) {
  const last = points.at(-1).end;
  const first = Math.min(points[0].start, last - MIN_STEPS * stepMs);
  const present = Math.ceil(now() / stepMs) * stepMs;
  return [first, present - last < last - first ? Math.max(last, present) : last];
}

function viewOf(timeline, route) {
  let [start, end] = extent(timeline);
  const ranges = RANGES.filter((range) => {
    const length = durationMs(range);
    return range === route.range || (length >= MIN_STEPS * timeline.stepMs && length < end - start);
  });
  const [from, to] = [Date.parse(route.from), Date.parse(route.to)];
  let range = ranges.includes(route.range) ? route.range : null;
  if (from < to) [start, end, range] = [from, to, "zoom"];
  else if (range) start = end - durationMs(range);
  const inside = (item) => item.end > start && item.start < end;
  return {
    ...timeline,
    points: timeline.points.filter(inside),
    changes: timeline.changes.filter(inside),
    start,
    end,
    ranges,
    range,
    now: now(),
    picked: Date.parse(route.at),
  };
}

function rangeChoice({ ranges, range }) {
  const options = [...ranges.map((text) => [text, text]), [null, "All"]];
  if (range === "zoom") options.unshift([range, "Zoomed"]);
  const choose = (range) => range === "zoom" || adjust({ range, from: null, to: null });
  return options.length > 1 && choice("Range", options, range, choose);
}

function legend(view) {
  const key = (name, text) => h(`span.key.${name}`, text);
  const directions = [...new Set(view.changes.map((change) => change.direction))].sort();
  return [
    key("line", `Entropy, ${view.unit}`),
    key("band", `${level(view.level)} interval`),
    key("volume", "Events"),
    view.points.at(-1).end > view.now && key("running", "Step in progress"),
    directions.map((direction) => key(direction, DIRECTIONS[direction].word)),
    h("span.hint", "Click a step for its symbols. Drag to zoom."),
  ];
}

function absence({ step, history }) {
  if (step && history) return placeholder("No history yet", h("p", "No step has any events."));
  const reason = step ? "Its history setting is 0." : "It has no step, so it counts all time only.";
  return placeholder("This stream keeps no history", h("p", reason));
}

export class HistoryCard {
  #header = h("header");
  #message = h("div");
  #legend = h("footer.legend");
  #chart = new Chart({
    pick: (point) => adjust({ at: point && iso(point.start) }),
    zoom: (start, end) => adjust({ from: iso(start), to: iso(end), range: null }),
  });
  element = h(
    "section.card.history",
    this.#header,
    this.#message,
    this.#chart.element,
    this.#legend,
  );

  render(timeline, settings, route, downloadButton) {
    const view = timeline?.points.length ? viewOf(timeline, route) : null;
    const drawn = view?.points.length > 0;
    const cut = timeline?.points.length === MAX_POINTS ? `, the newest ${count(MAX_POINTS)}` : "";
    const about =
      view && `${span(view.start, view.end)} ${zone(view.end)} · ${settings.step} steps${cut}`;
    patch(
      this.#header,
      h("div", h("h2", "History"), view && h("p", about)),
      view && h("div.choices", rangeChoice(view), downloadButton),
    );
    const empty = view ? placeholder("No events in this range") : absence(settings);
    patch(this.#message, !drawn && empty);
    patch(this.#legend, drawn && legend(view));
    this.#chart.element.hidden = !drawn;
    if (drawn) this.#chart.render(view);
  }
}
