// One stream's page.

import { get, METHOD, now, streamPath } from "../shared/api.js";
import { changeNotice, changesPanel } from "./changes.js";
import { saveHistory, saveSymbols } from "./csv.js";
import { h, patch } from "../shared/dom.js";
import { age, ago, durationMs, iso, sentence } from "../shared/format.js";
import { HistoryCard } from "./history.js";
import { readingPanel, symbolsPanel } from "./panels.js";
import { adjust, pageHref, scaleChoices } from "../shared/route.js";
import { loadTimeline } from "./timeline.js";
import { choice, copyButton, notice } from "../shared/widgets.js";
import { QUIET_MS, WARNINGS } from "../shared/wording.js";

const windowsOf = ({ windows, all_time }) => (all_time ? [...windows, "all"] : windows);
const apiWindow = (window) => (window === "all" ? null : window);

// Unless the reader chose a window, an empty one gives way to all time: it may be an old log.
async function loadReading(path, settings, { window, unit, level }, signal) {
  const windows = windowsOf(settings);
  const read = (name) =>
    get(`${path}/entropy`, { window: apiWindow(name), unit, level, method: METHOD }, signal);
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
  return [
    timeline && changeNotice(timeline, now()),
    quiet &&
      notice(
        "warn",
        `No events for ${age(silence)}.`,
        "Nothing has been sent to this stream since.",
      ),
    reading?.warnings.map(({ code, detail }) =>
      notice(
        WARNINGS[code]?.badge ? "warn" : "info",
        WARNINGS[code]?.title ?? "Note.",
        sentence(detail),
      ),
    ),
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
  #changes = h("section.card.changes");
  #symbols = h("section.card.top");
  element = h(
    "div.page",
    this.#title,
    this.#reading,
    this.#notices,
    this.#history.element,
    h("div.columns", this.#changes, this.#symbols),
  );

  constructor(name, listRoute) {
    this.#name = name;
    this.#listRoute = listRoute;
  }

  query(route) {
    return [route.window, route.unit, route.level, route.at];
  }

  async load(route, signal) {
    const path = streamPath(this.#name);
    const stream = await get(path, {}, signal);
    const { settings } = stream;
    const [reading, timeline] = await Promise.all([
      loadReading(path, settings, route, signal),
      settings.step && loadTimeline(path, stream, route, this.#data?.timeline, signal),
    ]);
    // A stream that keeps only a history has no window: its newest step stands in.
    const picked = settings.step && Date.parse(route.at);
    const step = picked || (!reading && timeline.points.at(-1)?.start);
    const topQuery = step ? { at: iso(step) } : { window: reading?.window };
    const top = step || reading ? await loadTop(path, topQuery, signal) : null;
    this.#data = { path, stream, reading, timeline, top, topQuery };
  }

  render(route) {
    const { path, stream, reading, timeline, top, topQuery } = this.#data;
    patch(this.#title, this.#heading(route));
    this.#reading.hidden = !reading;
    patch(this.#reading, reading && readingPanel(reading));
    patch(this.#notices, notices(this.#data));
    const historyCsv = downloadButton("history", () => saveHistory(path, route));
    this.#history.render(timeline, stream.settings, route, historyCsv);
    this.#changes.hidden = !timeline?.points.length;
    patch(this.#changes, timeline && changesPanel(timeline, Date.parse(route.at)));
    const symbolsCsv = downloadButton("top symbols", () => saveSymbols(path, topQuery));
    patch(this.#symbols, symbolsPanel(top, topQuery.at, Boolean(reading), symbolsCsv));
  }

  #heading(route) {
    const { stream, reading } = this.#data;
    const windows = windowsOf(stream.settings).map((w) => [w, w === "all" ? "All time" : w]);
    const updated = stream.updated_at && ago(now() - Date.parse(stream.updated_at));
    return [
      h(
        "div",
        h("a.back", { href: pageHref(this.#listRoute) }, "Streams"),
        h("h1", this.#name),
        h("p", updated ? `Last event received ${updated}` : "No event received yet"),
      ),
      h(
        "div.choices",
        reading &&
          choice("Window", windows, reading.window ?? "all", (window) => adjust({ window })),
        scaleChoices(route),
        copyButton("Copy link", () => location.href),
      ),
    ];
  }
}

function downloadButton(what, save) {
  const onclick = () => save().catch((error) => alert(`The download failed. ${error.message}`));
  const attributes = { "data-key": "csv", "aria-label": `Download ${what} as CSV`, onclick };
  return h("button.button.download", attributes, "CSV");
}
