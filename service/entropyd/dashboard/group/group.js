// A group's page: which streams have stopped, which is least like the rest, and all of them together.

import { get, groupPath } from "../common/api.js";
import { h, patch } from "../common/dom.js";
import { counted, iso } from "../common/format.js";
import { pageHref, scaleChoices } from "../common/route.js";
import { copyButton } from "../common/widgets.js";
import { downloadButton, saveSymbols } from "../stream/csv.js";
import { HistoryCard } from "../stream/history.js";
import { Inquiry } from "../stream/inquiry.js";
import { readingPanel, symbolsPanel, warningNotices } from "../stream/panels.js";
import { loadContrast, membersPanel, stoppedNotice } from "./members.js";
import { loadTimeline } from "./timeline.js";

export class GroupPage {
  #name;
  #listRoute;
  #data = null;
  #title = h("div.title");
  #members = h("section.card.members");
  #reading = h("section.card.reading", { "aria-label": "Reading" });
  #notices = h("div.notices");
  #alerts = h("div.notices.alerts");
  #history;
  #inquiry;
  #symbols = h("section.card.top");

  constructor(name, listRoute, reload) {
    this.#name = name;
    this.#listRoute = listRoute;
    this.#history = new HistoryCard(name);
    this.#inquiry = new Inquiry({ group: name }, reload);
    this.element = h(
      "div.page",
      this.#title,
      this.#alerts,
      this.#members,
      this.#reading,
      this.#notices,
      this.#history.element,
      this.#inquiry.pickedCard,
      this.#inquiry.records.element,
      h("div.columns", this.#inquiry.listCard, this.#symbols),
    );
  }

  query(route) {
    return "unit level n at range from to where records".split(" ").map((name) => route[name]);
  }

  async load(route, signal) {
    const path = groupPath(this.#name);
    const timeline = await loadTimeline(this.#name, route, signal);
    const range = timeline.frame && {
      from: iso(timeline.frame.start),
      to: iso(timeline.frame.end),
    };
    const query = { ...range, unit: route.unit, level: route.level };
    const reading = await get(`${path}/entropy`, query, signal);
    const at = Date.parse(route.at);
    const topQuery = at ? { at: iso(at) } : { ...range };
    await this.#inquiry.load(route, signal);
    const [top, contrast] = await Promise.all([
      get(`${path}/top`, topQuery, signal),
      loadContrast(reading, range, signal),
      this.#inquiry.loadRecords(route, at ? { from: iso(at), to: iso(at + 1000) } : range, signal),
    ]);
    this.#data = { path, timeline, reading, topQuery, top, contrast };
  }

  render(route) {
    const { path, timeline, reading, topQuery, top, contrast } = this.#data;
    const [inquiry, size] = [this.#inquiry, reading.members.length + reading.silent.length];
    patch(
      this.#title,
      h(
        "div",
        h("a.back", { href: pageHref(this.#listRoute) }, "Streams"),
        h("h1", `${this.#name}:*`),
        h("p", h("a", { href: pageHref({ members: this.#name }) }, counted(size, "stream"))),
      ),
      h(
        "div.choices",
        scaleChoices(route),
        copyButton("Copy link", () => location.href),
      ),
    );
    patch(this.#alerts, stoppedNotice(reading, timeline.stepMs), inquiry.notices());
    this.#members.hidden = reading.members.length < 2;
    patch(
      this.#members,
      !this.#members.hidden && membersPanel(reading, contrast, inquiry.records.open),
    );
    this.#reading.hidden = !timeline.frame;
    patch(this.#reading, timeline.frame && readingPanel(reading));
    patch(this.#notices, warningNotices(reading));
    this.#history.render(timeline, inquiry.shades, timeline.settings, route);
    const symbolsCsv = downloadButton("top symbols", () => saveSymbols(path, topQuery));
    patch(this.#symbols, symbolsPanel(top, topQuery.at, symbolsCsv, inquiry.records.open));
    inquiry.render(route, "ready");
  }
}
