// One stream in the list: its row, and the card that announces its newest change.

import { now } from "../shared/api.js";
import { h, svg } from "../shared/dom.js";
import { age, ago, bounds, count, day, durationMs, fixed, signed } from "../shared/format.js";
import { pageHref } from "../shared/route.js";
import { linear } from "../chart/scales.js";
import { QUIET_MS, WARNINGS, wordFor } from "../shared/wording.js";

const SPARK = { width: 160, height: 36, margin: 4 };
const MIN_SPARK_RANGE = 0.5; // so that noise in a steady stream looks like noise
const DATED_AFTER_MS = durationMs("2d");

const dash = () => h("span.muted", "–");

function sparkline(values = [], tone = "") {
  if (values.length < 2) return dash();
  const { width, height, margin } = SPARK;
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const pad = Math.max(0, MIN_SPARK_RANGE - (high - low)) / 2;
  const x = linear(0, values.length - 1, margin, width - margin);
  const y = linear(low - pad, high + pad, height - margin, margin);
  const points = values.map((value, index) => `${x(index)},${y(value)}`);
  const label = `Entropy from ${fixed(low)} to ${fixed(high)} over ${values.length} steps`;
  return svg(
    `svg.sparkline.${tone}`,
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    svg("path.area", { d: `M${x(0)},${height}L${points.join("L")}V${height}Z` }),
    svg("path.line", { d: `M${points.join("L")}` }),
    svg("path.dots", { d: `M${points.at(-1)}h0` }),
  );
}

function headline(change) {
  const { start } = change;
  const elapsed = now() - Date.parse(start);
  const when = elapsed < DATED_AFTER_MS ? ago(elapsed) : day(Date.parse(start));
  return `${wordFor(change)} ${when}`;
}

function badges({ trend, warnings, updated_at }) {
  const change = trend?.change;
  const silence = now() - Date.parse(updated_at);
  const faults = warnings.filter(({ code }) => WARNINGS[code]?.badge);
  const shown = [
    change && h(`span.badge.${change.direction}`, headline(change)),
    ...faults.map(({ code, detail }) =>
      h("span.badge.warn", { title: detail }, WARNINGS[code].badge),
    ),
    silence > QUIET_MS && h("span.badge", `Quiet for ${age(silence)}`),
  ].filter(Boolean);
  if (shown.length) return shown;
  if (trend?.score != null) return h("span.badge.good", "Steady");
  return h("span.muted", { title: "Scoring needs a run of finished steps." }, "Not scored");
}

function entropy({ n, entropy, unit, interval, window }) {
  if (n === 0) return h("span.muted", window ? `No events in ${window}` : "No reading");
  return [
    h("span.value", fixed(entropy)),
    h("span.muted", ` ${unit}`),
    h("small", bounds(interval)),
  ];
}

export function streamRow(reading) {
  const { stream, n, distinct, window, trend } = reading;
  const href = pageHref({ stream });
  // A damaged stream, or one that keeps only a history, reads as 0 without being empty.
  const counts = n > 0 || window !== null;
  const onclick = ({ target }) => {
    if (!target.closest("a") && getSelection().isCollapsed) location.assign(href);
  };
  return h(
    "tr",
    { "data-key": stream, onclick },
    h("th.name", { scope: "row" }, h("a", { href }, stream)),
    h("td.entropy", entropy(reading)),
    h("td.trend", sparkline(trend?.entropy, trend?.change?.direction)),
    h("td.events", counts ? [count(n), h("small", `in ${window ?? "all"}`)] : dash()),
    h("td.distinct", counts ? count(distinct) : dash()),
    h("td.status", h("div", badges(reading))),
  );
}

export function changeCard({ stream, trend }) {
  const { direction, score, start } = trend.change;
  return h(
    `a.card.change-card.${direction}`,
    { "data-key": stream, href: pageHref({ stream, at: start }) },
    h("strong", stream),
    h("span.what", headline(trend.change)),
    h("small", `score ${signed(score, 1)}`),
    sparkline(trend.entropy, direction),
  );
}
