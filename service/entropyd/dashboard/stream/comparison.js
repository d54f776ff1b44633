// The card that sets the selected time beside another, or beside another stream.

import { get } from "../common/api.js";
import { h, patch } from "../common/dom.js";
import { bounds, counted, durationMs, fixed, iso, sentence, span } from "../common/format.js";
import { partsOf } from "../common/names.js";
import { PeriodForm } from "../common/period.js";
import { adjust } from "../common/route.js";
import { choice, movers } from "../common/widgets.js";

const [DAY, WEEK] = ["1d", "7d"].map(durationMs);
// Each gives the other period, from the selected one.
const PERIODS = {
  previous: ["Period before", (start, end) => [2 * start - end, start]],
  day: ["24 hours before", (start) => [start - DAY, start]],
  yesterday: ["Yesterday", (start, end) => [start - DAY, end - DAY]],
  week: ["Last week", (start, end) => [start - WEEK, end - WEEK]],
};
const NOTHING = { compare: null, with: null, a_from: null, a_to: null };
const MOVERS_SHOWN = 5;
const NAMES_FRESH_MS = 30_000;

/** The start and end of the other period, if the route names one. */
function otherPeriod(reading, route) {
  if (Object.hasOwn(PERIODS, route.compare) && reading?.start) {
    const times = PERIODS[route.compare][1](Date.parse(reading.start), Date.parse(reading.end));
    return times.map((time) => Math.max(0, time));
  }
  const named = [Date.parse(route.a_from), Date.parse(route.a_to)];
  return named[0] < named[1] ? named : null;
}

function side(title, { stream, start, end, n, entropy, unit, interval }) {
  return h(
    "div",
    h("dt", `${title}: ${stream}`, start && `, ${span(Date.parse(start), Date.parse(end))}`),
    n ? h("dd", h("strong", `${fixed(entropy)} ${unit}`), ` (${bounds(interval)})`) : h("dd", "–"),
    h("dd.muted", counted(n, "event")),
  );
}

function result(comparison, open) {
  if (comparison.refusal) return h("p.muted", sentence(comparison.refusal));
  const { title, description, size, entropy } = comparison.verdict;
  const isNotable = size ? size !== "slight" : entropy !== "unclear";
  const moved = comparison.symbols.filter((each) => each.share_a !== each.share_b);
  return [
    h(
      "div",
      h(`p.verdict.${isNotable ? "warn" : ""}`, h("strong", title), " ", description),
      h("dl.sides", side("A, other", comparison.a), side("B, selected", comparison.b)),
    ),
    comparison.difference &&
      moved.length > 0 &&
      h(
        "div",
        h("p.label", "Symbols that moved most, from A to B"),
        movers(
          moved.map((each) => [each.symbol, each.share_a, each.share_b]),
          open,
        ),
      ),
  ];
}

export class ComparisonCard {
  #name;
  #open;
  #comparison = null;
  #others = { names: [], at: 0 };
  #period = new PeriodForm("Compare with any period", "Compare", (start, end) =>
    adjust({ ...NOTHING, a_from: iso(start), a_to: iso(end) }),
  );
  #about = h("div");
  #shifts = h("div");
  #names = h("datalist", { id: "other-streams" });
  #other = h("input", {
    type: "search",
    list: "other-streams",
    placeholder: "Another stream",
    "aria-label": "Compare with another stream",
    onchange: () => adjust({ ...NOTHING, with: this.#other.value.trim() }),
  });
  #result = h("div.outcome");
  element = h(
    "section.card.comparison",
    h("header", this.#about, h("div.choices", this.#shifts, this.#other, this.#names)),
    this.#result,
    this.#period.element,
  );

  /** `open` shows a symbol's records. */
  constructor(name, open) {
    this.#name = name;
    this.#open = open;
  }

  /** `reading` says what is selected. */
  async load(reading, route, signal) {
    const name = this.#name;
    if (Date.now() - this.#others.at > NAMES_FRESH_MS) {
      const query = { prefix: name.slice(0, partsOf(name).feed.length + 1), limit: 1000 };
      const { streams } = await get("v1/streams", query, signal);
      this.#others = { names: streams.map(({ stream }) => stream), at: Date.now() };
    }
    const period = otherPeriod(reading, route);
    if (!reading || !(route.with || period)) return void (this.#comparison = null);
    const [from, to] = route.with ? [reading.start, reading.end] : period.map(iso);
    const a = { a: route.with ?? name, a_from: from, a_to: to };
    const b = { b: name, b_from: reading.start, b_to: reading.end };
    const query = { ...a, ...b, unit: route.unit, level: route.level, limit: MOVERS_SHOWN };
    this.#comparison = await get("v1/compare", query, signal).catch((error) => {
      if ([404, 409, 422].includes(error.status)) return { refusal: error.message };
      throw error;
    });
  }

  render(reading, route) {
    const isTimed = Boolean(reading?.start);
    const hint = isTimed
      ? "Is the selected time unlike an earlier one, or unlike another stream?"
      : "Select a range in the chart to compare it with an earlier one.";
    patch(this.#about, h("h2", "Compare"), h("p", hint));
    const options = Object.entries(PERIODS).map(([name, [label]]) => [name, label]);
    const choose = (name) => adjust({ ...NOTHING, compare: name !== route.compare && name });
    patch(this.#shifts, isTimed && choice("With", options, route.compare, choose));
    const option = (value) => h("option", { value });
    patch(this.#names, this.#others.names.filter((name) => name !== this.#name).map(option));
    if (document.activeElement !== this.#other) this.#other.value = route.with ?? "";
    patch(this.#result, this.#comparison && result(this.#comparison, this.#open));
    const period = otherPeriod(reading, route) ?? otherPeriod(reading, { compare: "day" });
    if (period) this.#period.render(...period, Boolean(route.a_from));
  }
}
