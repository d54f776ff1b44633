// The history card: the chart, its range switch and its legend.

import { now } from "../common/api.js";
import { Chart } from "../chart/chart.js";
import { h, patch } from "../common/dom.js";
import { counted, iso, level, span, zone } from "../common/format.js";
import { adjust } from "../common/route.js";
import { choice, placeholder } from "../common/widgets.js";
import { wordFor } from "../common/wording.js";

const HINTS = { step: "a step for its symbols", hour: "an hour to zoom", day: "a day to zoom" };

function viewOf(timeline, route) {
  const { start, end } = timeline.frame;
  const inside = (item) => item.end > start && item.start < end;
  return {
    ...timeline,
    ...timeline.frame,
    points: timeline.points.filter(inside),
    changes: timeline.changes.filter(inside),
    episodes: timeline.episodes.filter(inside),
    period: timeline.longer ? timeline.frame.tier.name.slice(0, -1) : "step",
    now: now(),
    picked: Date.parse(route.at),
  };
}

const select = (range) => adjust({ range: null, from: null, to: null, window: null, ...range });
export const zoom = (start, end) => select({ from: iso(start), to: iso(end) });

function rangeChoice({ ranges, range, isWhole }) {
  const options = [...ranges.map((text) => [text, text]), ["all", "All"]];
  if (range === "zoom") options.unshift([range, "Zoomed"]);
  const choose = (range) => range === "zoom" || select({ range });
  return options.length > 1 && choice("Range", options, range ?? (isWhole && "all"), choose);
}

function legend(view) {
  const key = (name, text) => h(`span.key.${name}`, text);
  const wordsByDirection = Map.groupBy(view.episodes, ({ direction }) => direction);
  for (const [direction, runs] of wordsByDirection) {
    wordsByDirection.set(direction, [...new Set(runs.map(({ peak }) => wordFor(peak)))].join(", "));
  }
  return [
    key("line", `Entropy, ${view.unit}`),
    key("band", `${level(view.level)} interval`),
    key("volume", "Events"),
    view.points.at(-1).end > view.now && key("running", "In progress"),
    [...wordsByDirection].sort().map(([direction, words]) => key(direction, words)),
    h("span.hint", `Click ${HINTS[view.period]}. Drag to select a range.`),
  ];
}

function absence({ step, history }) {
  if (step && history) return placeholder("No history yet", h("p", "No step has any events."));
  const reason = step ? "Its history settings are 0." : "It has no step, so it counts all time only.";
  return placeholder("This stream keeps no history", h("p", reason));
}

export class HistoryCard {
  #header = h("header");
  #message = h("div");
  #legend = h("footer.legend");
  #chart = new Chart({
    pick: (point, period) =>
      point && period !== "step"
        ? zoom(point.start, point.end)
        : adjust({ at: point && iso(point.start) }),
    zoom,
  });
  element = h(
    "section.card.history",
    this.#header,
    this.#message,
    this.#chart.element,
    this.#legend,
  );

  render(timeline, settings, route, downloadButton) {
    const view = timeline?.frame ? viewOf(timeline, route) : null;
    const drawn = view?.points.length > 0;
    const about = view && [
      `${span(view.start, view.end)} ${zone(view.end)}`,
      view.longer ? ` · by the ${view.period}` : ` · ${settings.step} steps`,
      view.strays > 0 && ` · without ${counted(view.strays, "event")} far from this time`,
    ];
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
