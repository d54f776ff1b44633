// The cards for a stream's reading and its top symbols.

import { h } from "../common/dom.js";
import { bounds, count, counted, fixed, level, percent, sentence, span } from "../common/format.js";
import { adjust } from "../common/route.js";
import { firstEvents, meter, notice, placeholder, symbolButton } from "../common/widgets.js";
import { WARNINGS } from "../common/wording.js";

function period({ window, start, end }) {
  if (window) return `last ${window}`;
  return start ? span(Date.parse(start), Date.parse(end)) : "all time";
}

function figure(name, value, note) {
  return h("div", h("dt", name), h("dd.value", value), h("dd.note", note));
}

export function readingPanel(reading, isAdmin) {
  const { n, entropy, unit, interval, effective_symbols: effective, window, start } = reading;
  if (!reading.updated_at)
    return placeholder("No events yet", firstEvents(reading.stream, isAdmin));
  const when = start && !window ? "selected range" : period(reading);
  if (n === 0) return placeholder(`No events in the ${when}`);
  const others = [
    ["Corrected", reading.corrected, "Chao-Wang-Jost: adds an estimate for symbols not yet seen"],
    ["Plug-in", reading.plugin, "What ClickHouse, DuckDB and SciPy compute"],
    ["Standard error", reading.standard_error, "The square root of σ² / n"],
    ["σ²", reading.sigma2, "The estimated variance of log p(X)"],
  ];
  return [
    h(
      "dl.figures",
      figure(
        `Entropy, ${period(reading)}`,
        [fixed(entropy), h("span", ` ${unit}`)],
        `${level(interval.level)} interval: ${bounds(interval)}`,
      ),
      figure(
        "Events",
        count(n),
        reading.unstored ? `${count(reading.unstored)} past the limit` : when,
      ),
      figure("Distinct", count(reading.distinct), "symbols seen"),
      figure(
        "Effective",
        effective < 100 ? fixed(effective, 1) : count(effective),
        "equally likely symbols",
      ),
      figure("Unseen", percent(reading.unseen_mass), "chance the next is new"),
    ),
    h(
      "dl.others",
      others.map(([name, value, title]) =>
        h("div", { title }, h("dt", name), h("dd", fixed(value))),
      ),
    ),
  ];
}

export function warningNotices({ warnings }) {
  return warnings.map(({ code, detail }) => {
    const { badge, title = "Note." } = WARNINGS[code] ?? {};
    return notice(badge ? "warn" : "info", title, sentence(detail));
  });
}

/** `top` is null for a step that the history lacks. `at` is given if one is picked. */
export function symbolsPanel(top, at, downloadButton, open) {
  const symbols = top?.symbols ?? [];
  const when = top && period(top);
  const row = (entry) =>
    h(
      "tr",
      h("td", symbolButton(entry.symbol, open), meter(entry.share)),
      h("td.muted", `${count(entry.count)}${entry.exact === false ? "+" : ""}`),
      h("td", percent(entry.share)),
    );
  const titles = ["Symbol", "Events", "Share"].map((title) => h("th", { scope: "col" }, title));
  return [
    h(
      "header",
      h("div", h("h2", "Top symbols"), top && h("p", `${when} · ${counted(top.n, "event")}`)),
      h(
        "div.choices",
        at &&
          h(
            "button.button",
            { "data-key": "unpick", onclick: () => adjust({ at: null }) },
            "Clear step",
          ),
        symbols.length > 0 && downloadButton,
      ),
    ),
    symbols.length
      ? h("table.symbols", h("thead", h("tr", titles)), h("tbody", symbols.map(row)))
      : placeholder(top ? "No symbols" : "No step holds that time"),
  ];
}
