// A group's page: which stream is least like the rest, and all of them together.

import { get, groupPath } from "../common/api.js";
import { h, patch } from "../common/dom.js";
import { counted, iso } from "../common/format.js";
import { pageHref, scaleChoices } from "../common/route.js";
import { copyButton } from "../common/widgets.js";
import { downloadButton, savePoints, saveSymbols } from "../stream/csv.js";
import { HistoryCard } from "../stream/history.js";
import { readingPanel, symbolsPanel, warningNotices } from "../stream/panels.js";
import { loadContrast, membersPanel } from "./members.js";
import { loadTimeline } from "./timeline.js";

export class GroupPage {
  #name;
  #listRoute;
  #data = null;
  #title = h("div.title");
  #members = h("section.card.members");
  #reading = h("section.card.reading", { "aria-label": "Reading" });
  #notices = h("div.notices");
  #history = new HistoryCard();
  #symbols = h("section.card.top");
  element = h(
    "div.page",
    this.#title,
    this.#members,
    this.#reading,
    this.#notices,
    this.#history.element,
    this.#symbols,
  );

  constructor(name, listRoute) {
    this.#name = name;
    this.#listRoute = listRoute;
  }

  query(route) {
    return "unit level n at range from to".split(" ").map((name) => route[name]);
  }

  async load(route, signal) {
    const path = groupPath(this.#name);
    const timeline = await loadTimeline(this.#name, route, signal);
    const range = timeline.frame && { from: iso(timeline.frame.start), to: iso(timeline.frame.end) };
    const query = { ...range, unit: route.unit, level: route.level };
    const reading = await get(`${path}/entropy`, query, signal);
    const topQuery = Date.parse(route.at) ? { at: iso(Date.parse(route.at)) } : { ...range };
    const [top, contrast] = await Promise.all([
      get(`${path}/top`, topQuery, signal),
      loadContrast(reading, range, signal),
    ]);
    this.#data = { path, timeline, reading, topQuery, top, contrast };
  }

  render(route) {
    const { path, timeline, reading, topQuery, top, contrast } = this.#data;
    const all = pageHref({ q: `${this.#name}:` });
    patch(
      this.#title,
      h(
        "div",
        h("a.back", { href: pageHref(this.#listRoute) }, "Streams"),
        h("h1", `${this.#name}:*`),
        h("p", h("a", { href: all }, counted(reading.members.length, "stream")), " with events"),
      ),
      h(
        "div.choices",
        scaleChoices(route),
        copyButton("Copy link", () => location.href),
      ),
    );
    this.#members.hidden = reading.members.length < 2;
    patch(this.#members, !this.#members.hidden && membersPanel(reading, contrast));
    this.#reading.hidden = !timeline.frame;
    patch(this.#reading, timeline.frame && readingPanel(reading));
    patch(this.#notices, warningNotices(reading));
    const historyCsv = downloadButton("history", async () => savePoints(this.#name, timeline.raw));
    this.#history.render(timeline, timeline.settings, route, historyCsv);
    const symbolsCsv = downloadButton("top symbols", () => saveSymbols(path, topQuery));
    patch(this.#symbols, symbolsPanel(top, topQuery.at, true, symbolsCsv));
  }
}
