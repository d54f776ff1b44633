// One stream's page.

import { get, now, streamPath } from "../common/api.js";
import { changeNotice, changesPanel } from "./changes.js";
import { ComparisonCard, loadComparison } from "./comparison.js";
import { downloadButton, saveHistory, saveSymbols } from "./csv.js";
import { h, patch } from "../common/dom.js";
import { age, ago, counted, durationMs, iso } from "../common/format.js";
import { HistoryCard } from "./history.js";
import { partsOf } from "../common/incidents.js";
import { readingPanel, symbolsPanel, warningNotices } from "./panels.js";
import { adjust, pageHref, scaleChoices } from "../common/route.js";
import { focusOf, loadFeed, loadSiblings } from "./siblings.js";
import { loadTimeline } from "./timeline.js";
import { choice, copyButton, notice } from "../common/widgets.js";
import { LATE_MS, QUIET_MS } from "../common/wording.js";

const windowsOf = ({ windows, all_time }) => (all_time ? [...windows, "all"] : windows);
const apiWindow = (window) => (window === "all" ? null : window);

// Unless the reader chose a window, an empty one gives way to all time: it may be an old log.
async function loadReading(path, settings, { window, unit, level }, range, signal) {
  const windows = windowsOf(settings);
  const query = { ...range, unit, level };
  const read = (name) => get(`${path}/entropy`, { ...query, window: apiWindow(name) }, signal);
  if (range) return read(null);
  if (windows.includes(window)) return read(window);
  if (!windows.length) return null;
  const reading = await read(windows[0]);
  return reading.n === 0 && reading.window && settings.all_time ? read("all") : reading;
}

async function loadTop(path, query, signal) {
  try {
    return await get(`${path}/top`, query, signal);
  } catch (error) {
    if (error.code === "unknown_step" || error.code === "invalid_parameter") return null;
    throw error;
  }
}

function notices({ stream, reading, timeline }) {
  const silence = now() - Date.parse(stream.updated_at);
  const quiet = silence > Math.max(QUIET_MS, 2 * durationMs(stream.settings.step ?? "1s"));
  const sinceLate = now() - Date.parse(stream.late?.last_at);
  const late = sinceLate < LATE_MS && stream.late;
  return [
    timeline && changeNotice(timeline, now()),
    quiet &&
      notice(
        "warn",
        `No events for ${age(silence)}.`,
        "Nothing has been sent to this stream since.",
      ),
    late &&
      notice(
        "info",
        `${counted(late.events, "event")} came late, the last ${ago(sinceLate)}.`,
        "They count in history and all time, but were too old for any window.",
      ),
    reading && warningNotices(reading),
  ];
}

export class StreamPage {
  #name;
  #listRoute;
  #data = null;
  #title = h("div.title");
  #reading = h("section.card.reading", { "aria-label": "Reading" });
  #notices = h("div.notices");
  #history = new HistoryCard();
  #comparison = new ComparisonCard();
  #changes = h("section.card.changes");
  #symbols = h("section.card.top");
  element = h(
    "div.page",
    this.#title,
    this.#reading,
    this.#notices,
    this.#history.element,
    this.#comparison.element,
    h("div.columns", this.#changes, this.#symbols),
  );

  constructor(name, listRoute) {
    this.#name = name;
    this.#listRoute = listRoute;
  }

  query(route) {
    return "window unit level n at range from to compare with".split(" ").map((it) => route[it]);
  }

  async load(route, signal) {
    const path = streamPath(this.#name);
    const stream = await get(path, {}, signal);
    const { settings } = stream;
    const last = this.#data ?? {};
    const timeline = settings.step && (await loadTimeline(path, stream, route, last.timeline, signal));
    const { frame } = timeline ?? {};
    const range = frame?.range ? { from: iso(frame.start), to: iso(frame.end) } : null;
    const [reading, feed] = await Promise.all([
      loadReading(path, settings, route, range, signal),
      loadFeed(this.#name, last.feed, signal),
    ]);
    // A stream that keeps only a history has no window: its newest step stands in.
    const picked = settings.step && Date.parse(route.at);
    const step = picked || (!reading && timeline.steps.items.at(-1)?.start);
    const topQuery = step ? { at: iso(step) } : (range ?? { window: reading?.window });
    const incident = timeline && focusOf(timeline.episodes, picked);
    const [top, comparison, siblings] = await Promise.all([
      step || reading ? loadTop(path, topQuery, signal) : null,
      frame ? loadComparison(this.#name, reading, route, signal) : null,
      incident && loadSiblings(this.#name, feed.names, incident, timeline, last.siblings, signal),
    ]);
    const figures = { reading, timeline, top, comparison, feed, siblings };
    this.#data = { path, stream, range, topQuery, ...figures };
  }

  render(route) {
    const { path, stream, reading, timeline, top, topQuery, comparison, feed, siblings } = this.#data;
    patch(this.#title, this.#heading(route));
    this.#reading.hidden = !reading;
    patch(this.#reading, reading && readingPanel(reading));
    patch(this.#notices, notices(this.#data));
    const historyCsv = downloadButton("history", () => saveHistory(path, route, timeline));
    this.#history.render(timeline, stream.settings, route, historyCsv);
    this.#changes.hidden = this.#comparison.element.hidden = !timeline?.frame;
    this.#comparison.render(comparison, reading, feed.names, route);
    patch(this.#changes, timeline && changesPanel(timeline, route, siblings));
    const symbolsCsv = downloadButton("top symbols", () => saveSymbols(path, topQuery));
    patch(this.#symbols, symbolsPanel(top, topQuery.at, Boolean(reading), symbolsCsv));
  }

  #heading(route) {
    const { stream, reading, range } = this.#data;
    const windows = windowsOf(stream.settings).map((w) => [w, w === "all" ? "All time" : w]);
    const { group } = partsOf(this.#name);
    const updated = stream.updated_at && ago(now() - Date.parse(stream.updated_at));
    return [
      h(
        "div",
        h("a.back", { href: pageHref(this.#listRoute) }, "Streams"),
        h("h1", this.#name),
        h(
          "p",
          updated ? `Last event received ${updated}` : "No event received yet",
          group && [" · one of ", h("a", { href: pageHref({ group }) }, `${group}:*`)],
        ),
      ),
      h(
        "div.choices",
        reading &&
          windows.length > 0 &&
          choice("Window", windows, !range && (reading.window ?? "all"), (window) =>
            adjust({ window, range: null, from: null, to: null }),
          ),
        scaleChoices(route),
        copyButton("Copy link", () => location.href),
      ),
    ];
  }
}
