// The history card: the chart, its switches and its legend.

import { now } from "../common/api.js";
import { Chart } from "../chart/chart.js";
import { quantile } from "../chart/scales.js";
import { h, patch } from "../common/dom.js";
import { count, counted, iso, level, span, zone } from "../common/format.js";
import { PeriodForm } from "../common/period.js";
import { adjust, advance, selectTime } from "../common/route.js";
import { choice, placeholder } from "../common/widgets.js";
import { wordFor } from "../common/wording.js";
import { downloadButton, savePoints } from "./csv.js";

const HINTS = { step: "a step for its symbols", hour: "an hour to zoom", day: "a day to zoom" };

const EQUAL_SIZES = [2, 5, 10, 20, 50, 100, 200, 500];

/** A point with the figure that the reader chose. The chart, the tooltip and the CSV all read it. */
function drawn(point, route) {
  const { at_n: atN, usual_at_n: usual, interval } = point;
  const atEqualN = "at_n" in point && {
    equal_n: Number(route.n),
    entropy: atN?.estimate ?? null,
    interval: atN && { level: interval.level, lower: atN.lower, upper: atN.upper },
    sigma2: null,
    usual,
  };
  const shown = { ...point, ...atEqualN };
  return { ...shown, band: route.band === "interval" ? shown.interval : shown.usual };
}

function viewOf(timeline, shades, route) {
  const { start, end } = timeline.frame;
  const inside = (item) => item.end > start && item.start < end;
  return {
    ...timeline,
    ...timeline.frame,
    points: timeline.points.filter(inside).map((point) => drawn(point, route)),
    changes: timeline.changes.filter(inside),
    shades: shades.filter(inside),
    period: timeline.longer ? timeline.frame.tier.name.slice(0, -1) : "step",
    now: now(),
    picked: Date.parse(route.at),
  };
}

const zoom = (start, end) => selectTime({ from: iso(start), to: iso(end) });

function rangeChoice({ ranges, range, isWhole }) {
  const options = range === "zoom" ? [[range, "Zoomed"], ...ranges] : ranges;
  const choose = (range) => range === "zoom" || selectTime({ range });
  return options.length > 1 && choice("Range", options, range ?? (isWhole && "all"), choose);
}

/** A round number of events that nine points in ten have. */
function equalSize(points) {
  const sizes = points.map(({ n }) => n);
  return EQUAL_SIZES.findLast((size) => size <= quantile(sizes, 0.1)) ?? EQUAL_SIZES[0];
}

function drawingChoices({ points }, route) {
  const figures = [
    [null, "Entropy"],
    [route.n ?? String(equalSize(points)), "At equal n"],
  ];
  const bands = [
    [null, "Usual range"],
    ["interval", "Interval"],
  ];
  return [
    choice("Line", figures, route.n ?? null, (n) => adjust({ n })),
    choice("Band", bands, route.band === "interval" ? route.band : null, (band) =>
      adjust({ band }),
    ),
  ];
}

function bandName({ points, level: chosen }, route) {
  if (route.band === "interval") return `${level(chosen)} interval`;
  const isKnown = points.some(({ band }) => band);
  return isKnown ? `Usual range, ${level(chosen)}` : "Too little history for a usual range";
}

function legend(view, route) {
  const key = (name, text) => h(`span.key.${name}`, text);
  const wordsByDirection = Map.groupBy(view.shades, ({ direction }) => direction);
  for (const [direction, runs] of wordsByDirection) {
    wordsByDirection.set(direction, [...new Set(runs.map(wordFor))].join(", "));
  }
  const figure = route.n ? `Entropy at n = ${count(Number(route.n))}` : "Entropy";
  return [
    key("line", `${figure}, ${view.unit}`),
    key("band", bandName(view, route)),
    key("volume", "Events"),
    view.points.at(-1).end > view.now && key("running", "In progress"),
    [...wordsByDirection].sort().map(([direction, words]) => key(direction, words)),
    h(
      "span.hint",
      `Click ${HINTS[view.period]}. Drag, or hold Shift with the arrow keys, to select a range.`,
    ),
  ];
}

function absence({ step, history }) {
  if (step && history) return placeholder("No history yet", h("p", "No step has any events."));
  const reason = step
    ? "Its history settings are 0."
    : "It has no step, so it counts all time only.";
  return placeholder("This stream keeps no history", h("p", reason));
}

export class HistoryCard {
  #name;
  #header = h("header");
  #period = new PeriodForm("Select any period", "Select", zoom);
  #message = h("div");
  #legend = h("footer.legend");
  #drawing = h("div.choices.drawing");
  #chart = new Chart({
    pick: ({ start, end }, period) =>
      period === "step" ? advance({ at: iso(start) }) : zoom(start, end),
    zoom,
  });
  element = h(
    "section.card.history",
    this.#header,
    this.#message,
    this.#chart.element,
    this.#legend,
    this.#drawing,
    this.#period.element,
  );

  constructor(name) {
    this.#name = name;
  }

  render(timeline, shades, settings, route) {
    const view = timeline?.frame ? viewOf(timeline, shades, route) : null;
    const isDrawn = view?.points.length > 0;
    const about = view && [
      `${span(view.start, view.end)} ${zone(view.end)}`,
      view.longer ? ` · by the ${view.period}` : ` · ${settings.step} steps`,
      view.strays > 0 && ` · without ${counted(view.strays, "event")} far from this time`,
    ];
    patch(
      this.#header,
      h("div", h("h2", "History"), view && h("p", about)),
      view &&
        h(
          "div.choices",
          rangeChoice(view),
          downloadButton("history", () => savePoints(this.#name, view)),
        ),
    );
    this.#period.element.hidden = !view;
    if (view) this.#period.render(view.start, view.end, view.range === "zoom");
    const empty = view ? placeholder("No events in this range") : absence(settings);
    patch(this.#message, !isDrawn && empty);
    patch(this.#legend, isDrawn && legend(view, route));
    patch(this.#drawing, isDrawn && drawingChoices(view, route));
    this.#chart.element.hidden = !isDrawn;
    if (isDrawn) this.#chart.render(view);
  }
}
