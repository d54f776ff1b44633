// One stream's page.

import { get, now, streamPath } from "../common/api.js";
import { h, patch } from "../common/dom.js";
import { age, ago, counted, durationMs, iso } from "../common/format.js";
import { partsOf } from "../common/names.js";
import { pageHref, scaleChoices, selectTime } from "../common/route.js";
import { choice, copyButton, notice } from "../common/widgets.js";
import { LATE_MS, QUIET_MS } from "../common/wording.js";
import { ComparisonCard } from "./comparison.js";
import { downloadButton, saveSymbols } from "./csv.js";
import { HistoryCard } from "./history.js";
import { Inquiry } from "./inquiry.js";
import { readingPanel, symbolsPanel, warningNotices } from "./panels.js";
import { loadTimeline } from "./timeline.js";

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

function notices({ stream, reading }) {
  const silence = now() - Date.parse(stream.updated_at);
  const quiet = silence > Math.max(QUIET_MS, 2 * durationMs(stream.settings.step ?? "1s"));
  const sinceLate = now() - Date.parse(stream.late?.last_at);
  const late = sinceLate < LATE_MS && stream.late;
  return [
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
  #alerts = h("div.notices.alerts");
  #reading = h("section.card.reading", { "aria-label": "Reading" });
  #notices = h("div.notices");
  #history;
  #inquiry;
  #comparison;
  #symbols = h("section.card.top");

  constructor(name, listRoute, reload) {
    this.#name = name;
    this.#listRoute = listRoute;
    this.#history = new HistoryCard(name);
    this.#inquiry = new Inquiry({ stream: name }, reload);
    this.#comparison = new ComparisonCard(name, this.#inquiry.records.open);
    this.element = h(
      "div.page",
      this.#title,
      this.#alerts,
      this.#reading,
      this.#notices,
      this.#history.element,
      this.#inquiry.pickedCard,
      this.#inquiry.records.element,
      h("div.columns", this.#inquiry.listCard, this.#symbols),
      this.#comparison.element,
    );
  }

  query(route) {
    const names = "window unit level n at range from to compare with a_from a_to where records";
    return names.split(" ").map((name) => route[name]);
  }

  async load(route, signal) {
    const path = streamPath(this.#name);
    const stream = await get(path, {}, signal);
    const { settings } = stream;
    const last = this.#data?.timeline;
    const timeline = settings.step && (await loadTimeline(path, stream, route, last, signal));
    const { frame } = timeline ?? {};
    const range = frame?.range ? { from: iso(frame.start), to: iso(frame.end) } : null;
    const [reading] = await Promise.all([
      loadReading(path, settings, route, range, signal),
      this.#inquiry.load(route, signal),
    ]);
    // A stream that keeps only a history has no window: its newest step stands in.
    const picked = settings.step && Date.parse(route.at);
    const step = picked || (!reading && timeline.steps.items.at(-1)?.start);
    const topQuery = step ? { at: iso(step) } : (range ?? { window: reading?.window });
    const time = step
      ? { from: iso(step), to: iso(step + 1000) }
      : { from: reading?.start, to: reading?.end };
    const [top] = await Promise.all([
      step || reading ? loadTop(path, topQuery, signal) : null,
      frame && this.#comparison.load(reading, route, signal),
      this.#inquiry.loadRecords(route, time, signal),
    ]);
    this.#data = { path, stream, range, topQuery, reading, timeline, top };
  }

  render(route) {
    const { path, stream, reading, timeline, top, topQuery } = this.#data;
    const inquiry = this.#inquiry;
    patch(this.#title, this.#heading(route));
    patch(this.#alerts, inquiry.notices());
    this.#reading.hidden = !reading;
    patch(this.#reading, reading && readingPanel(reading, inquiry.isAdmin));
    patch(this.#notices, notices(this.#data));
    this.#history.render(timeline, inquiry.shades, stream.settings, route);
    inquiry.listCard.hidden = this.#comparison.element.hidden = !timeline?.frame;
    this.#comparison.render(reading, route);
    const symbolsCsv = downloadButton("top symbols", () => saveSymbols(path, topQuery));
    patch(
      this.#symbols,
      symbolsPanel(top, reading && topQuery.at, symbolsCsv, inquiry.records.open),
    );
    inquiry.render(route, timeline?.status ?? "off");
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
            selectTime({ window }),
          ),
        scaleChoices(route),
        copyButton("Copy link", () => location.href),
      ),
    ];
  }
}
