// The card that sets the selected time beside another, or beside another stream.

import { get } from "../common/api.js";
import { h, patch } from "../common/dom.js";
import { bounds, counted, durationMs, fixed, iso, sentence, span } from "../common/format.js";
import { adjust } from "../common/route.js";
import { choice, movers } from "../common/widgets.js";

const SHIFTS = {
  previous: ["Period before", (length) => length],
  yesterday: ["Yesterday", () => durationMs("1d")],
  week: ["Last week", () => durationMs("7d")],
};
const shiftOf = (route) => Object.hasOwn(SHIFTS, route.compare) && SHIFTS[route.compare][1];
const MOVERS_SHOWN = 5;

/** `reading` says what is selected. Null if nothing is to be compared. */
export async function loadComparison(name, reading, route, signal) {
  const shift = shiftOf(route);
  if (!reading || !(route.with || (shift && reading.start))) return null;
  const [start, end] = [Date.parse(reading.start), Date.parse(reading.end)];
  const back = route.with ? 0 : shift(end - start);
  const earlier = (time) => (reading.start ? iso(Math.max(0, time - back)) : null);
  const a = { a: route.with ?? name, a_from: earlier(start), a_to: earlier(end) };
  const b = { b: name, b_from: reading.start, b_to: reading.end };
  const { unit, level } = route;
  try {
    return await get("v1/compare", { ...a, ...b, unit, level, limit: MOVERS_SHOWN }, signal);
  } catch (error) {
    if ([404, 409, 422].includes(error.status)) return { refusal: error.message };
    throw error;
  }
}

function side(title, { stream, start, end, n, entropy, unit, interval }) {
  return h(
    "div",
    h("dt", `${title}: ${stream}`, start && `, ${span(Date.parse(start), Date.parse(end))}`),
    n ? h("dd", h("strong", `${fixed(entropy)} ${unit}`), ` (${bounds(interval)})`) : h("dd", "–"),
    h("dd.muted", counted(n, "event")),
  );
}

function result(comparison) {
  if (comparison.refusal) return h("p.muted", sentence(comparison.refusal));
  const { title, description, size } = comparison.verdict;
  const isNotable = size && size !== "slight";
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
        movers(moved.map((each) => [each.symbol, each.share_a, each.share_b])),
      ),
  ];
}

export class ComparisonCard {
  #about = h("div");
  #shifts = h("div");
  #names = h("datalist", { id: "other-streams" });
  #other = h("input", {
    type: "search",
    list: "other-streams",
    placeholder: "Another stream",
    "aria-label": "Compare with another stream",
    onchange: () => adjust({ with: this.#other.value.trim(), compare: null }),
  });
  #result = h("div.outcome");
  element = h(
    "section.card.comparison",
    h("header", this.#about, h("div.choices", this.#shifts, this.#other, this.#names)),
    this.#result,
  );

  render(comparison, reading, others, route) {
    const isTimed = Boolean(reading?.start);
    const hint = isTimed
      ? "Is the selected time unlike an earlier one, or unlike another stream?"
      : "Select a range in the chart to compare it with an earlier one.";
    patch(this.#about, h("h2", "Compare"), h("p", hint));
    const options = Object.entries(SHIFTS).map(([name, [label]]) => [name, label]);
    const choose = (name) => adjust({ compare: name !== route.compare && name, with: null });
    patch(this.#shifts, isTimed && choice("With", options, route.compare, choose));
    const option = (value) => h("option", { value });
    patch(this.#names, others.map(option));
    if (document.activeElement !== this.#other) this.#other.value = route.with ?? "";
    patch(this.#result, comparison && result(comparison));
  }
}
