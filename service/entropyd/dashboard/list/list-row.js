// One stream in the list: its row, or that of its group.

import { now } from "../common/api.js";
import { h, svg } from "../common/dom.js";
import { age, bounds, count, counted, fixed } from "../common/format.js";
import { pageHref } from "../common/route.js";
import { linear } from "../chart/scales.js";
import { badge } from "../common/widgets.js";
import { LATE_MS, QUIET_MS, WARNINGS } from "../common/wording.js";
import { stateOf } from "../incidents/incidents.js";

const SPARK = { width: 160, height: 36, margin: 4 };
const MIN_SPARK_RANGE = 0.5; // so that noise in a steady stream looks like noise

const dash = () => h("span.muted", "–");

function sparkline(values = [], tone) {
  if (values.length < 2) return dash();
  const { width, height, margin } = SPARK;
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const pad = Math.max(0, MIN_SPARK_RANGE - (high - low)) / 2;
  const x = linear(0, values.length - 1, margin, width - margin);
  const y = linear(low - pad, high + pad, height - margin, margin);
  const points = values.map((value, index) => `${x(index)},${y(value)}`);
  const label = `Entropy from ${fixed(low)} to ${fixed(high)} over ${values.length} steps`;
  return svg(
    `svg.sparkline.${tone || "info"}`,
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    svg("path.area", { d: `M${x(0)},${height}L${points.join("L")}V${height}Z` }),
    svg("path.line", { d: `M${points.join("L")}` }),
    svg("path.dots", { d: `M${points.at(-1)}h0` }),
  );
}

/** What the status column says: [{word, tone, more, title}, ...]. */
function statesOf({ trend, warnings, updated_at, late, incident, isDrained, isPending }) {
  const silence = now() - Date.parse(updated_at);
  const faults = warnings.filter(({ code }) => WARNINGS[code]?.badge);
  const shown = [
    incident && stateOf(incident),
    ...faults.map(({ code, detail }) => ({ word: WARNINGS[code].badge, tone: "warn", detail })),
    now() - Date.parse(late?.last_at) < LATE_MS && {
      word: "Late events",
      tone: "info",
      detail: `${counted(late.events, "event")} came too late for any window.`,
    },
    silence > QUIET_MS && { word: "Quiet", tone: "", more: `for ${age(silence)}` },
  ].filter(Boolean);
  if (shown.length) return shown;
  if (trend?.score == null) {
    return [{ word: "Not scored", tone: "", detail: "Scoring needs a run of finished steps." }];
  }
  if (isPending) return [{ word: "Being scored", tone: "" }];
  // Green would say that all is well now, which an old log cannot.
  return [isDrained ? { word: "No incident", tone: "" } : { word: "Steady", tone: "good" }];
}

const opening =
  (link) =>
  ({ target }) => {
    if (!target.closest("a") && getSelection().isCollapsed) location.assign(link);
  };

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
  const link = pageHref({ stream });
  // A damaged stream, or one that keeps only a history, reads as 0 without being empty.
  const counts = n > 0 || window !== null;
  return h(
    "tr",
    { "data-key": stream, onclick: opening(link) },
    h("th.name", { scope: "row" }, h("a", { href: link }, stream)),
    h("td.entropy", entropy(reading)),
    h("td.trend", sparkline(trend?.entropy, reading.incident && stateOf(reading.incident).tone)),
    h("td.events", counts ? [count(n), h("small", `in ${window ?? "all"}`)] : dash()),
    h("td.distinct", counts ? count(distinct) : dash()),
    h("td.status", h("div", statesOf(reading).map(badge))),
  );
}

/** Streams that `by` made, as one row. `union` is their reading together, once it has come. */
export function groupOf(group, members, union) {
  // A member that shows all time has no events in the others' window.
  const window = members.find((member) => member.window)?.window ?? null;
  const n = members.reduce((total, member) => total + (member.window === window ? member.n : 0), 0);
  const urgency = Math.max(...members.map((member) => member.urgency));
  return { entropy: null, distinct: 0, n, ...union, window, group, members, union, urgency };
}

export function groupRow({ group, members, union, n, window }) {
  const link = pageHref({ group });
  const mostUrgentFirst = members.toSorted((a, b) => b.urgency - a.urgency);
  const states = Map.groupBy(mostUrgentFirst.flatMap(statesOf), ({ word, tone }) => word + tone);
  const tally = (same) =>
    badge({ ...same[0], more: `${same[0].more ?? ""} · ${same.length}`.trim() });
  return h(
    "tr.group",
    { "data-key": `${group}:*`, onclick: opening(link) },
    h(
      "th.name",
      { scope: "row" },
      h("a", { href: link }, `${group}:*`),
      h("small", counted(members.length, "stream")),
    ),
    h("td.entropy", union ? entropy({ ...union, window }) : dash()),
    h("td.trend"),
    h("td.events", count(n), h("small", `in ${window ?? "all"}`)),
    h("td.distinct", union ? count(union.distinct) : dash()),
    h("td.status", h("div", [...states.values()].map(tally))),
  );
}
