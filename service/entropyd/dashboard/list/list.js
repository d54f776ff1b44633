// The list of streams. All of them are loaded; a page of them is drawn.

import { METHOD, get } from "../shared/api.js";
import { h, patch } from "../shared/dom.js";
import { count, counted } from "../shared/format.js";
import { changeCard, streamRow } from "./list-row.js";
import { adjust, href, scaleChoices } from "../shared/route.js";
import { choice, firstEvents, notice, placeholder } from "../shared/widgets.js";

const ROWS_PER_PAGE = 100;
const CHANGE_CARDS = 4;

const changeTime = (reading) => Date.parse(reading.trend?.change?.start) || 0;
// [title, class, sort key]. Names arrive in order, and the sort is stable.
const COLUMNS = [
  ["Stream", "name", () => 0],
  ["Entropy", "entropy", (reading) => reading.entropy ?? -1],
  ["Trend", "trend", null],
  ["Events", "events", (reading) => reading.n],
  ["Distinct", "distinct", (reading) => reading.distinct],
  ["Status", "status", changeTime],
];

function sortOrder(route) {
  const name = route.sort?.replace(/^-/, "");
  const column = COLUMNS.find((column) => column[1] === name && column[2]);
  return { column: column ?? COLUMNS[0], descending: Boolean(column) && name !== route.sort };
}

function selected(readings, route) {
  const words = (route.q ?? "").toLowerCase().split(/\s+/);
  return readings.filter(({ stream }) => words.every((w) => stream.toLowerCase().includes(w)));
}

function sorted(readings, route) {
  const { column, descending } = sortOrder(route);
  const ascending = readings.toSorted((a, b) => column[2](a) - column[2](b));
  return descending ? ascending.reverse() : ascending;
}

function heading(column, route) {
  const [title, name, key] = column;
  if (!key) return h(`th.${name}`, { scope: "col" }, title);
  const order = sortOrder(route);
  const active = order.column === column;
  const descendNext = active ? !order.descending : name !== "name";
  const onclick = () => adjust({ sort: (descendNext ? "-" : "") + name, page: null });
  const direction = active && (order.descending ? "descending" : "ascending");
  return h(`th.${name}`, { scope: "col", "aria-sort": direction }, h("button", { onclick }, title));
}

function welcome() {
  return placeholder(
    "No streams yet",
    h("p", "A stream appears here as soon as it takes its first events:"),
    firstEvents("paths"),
    h("p", "For a tour with generated traffic, run ", h("code", "entropyd demo"), "."),
  );
}

export class ListPage {
  #readings = [];
  #title = h("div.title");
  #changes = h("section.recent", { "aria-label": "Recent changes" });
  #choices = h("div.choices");
  #table = h("div.results");
  #search = h("input", {
    type: "search",
    placeholder: "Search streams",
    "aria-label": "Search streams",
    "aria-keyshortcuts": "/",
    oninput: () => adjust({ q: this.#search.value, page: null }),
    onkeydown: ({ key }) => {
      if (key === "Enter") this.#table.querySelector("tbody a")?.click();
    },
  });
  #toolbar = h("div.toolbar", h("label.search", this.#search, h("kbd", "/")), this.#choices);
  element = h("div.page", this.#title, this.#changes, this.#toolbar, this.#table);

  constructor() {
    document.onkeydown = (event) => {
      if (event.key !== "/" || event.target.matches("input") || !this.element.isConnected) return;
      event.preventDefault();
      this.#search.focus();
      this.#search.select();
    };
  }

  query(route) {
    return [route.window, route.unit, route.level];
  }

  async load({ window, unit, level }, signal) {
    const shown = window === "all" ? null : "shortest";
    const query = { window: shown, unit, level, method: METHOD, trend: true };
    const readings = [];
    let cursor = null;
    do {
      const reply = await get("v1/streams", { ...query, limit: 1000, cursor }, signal);
      readings.push(...reply.streams);
      cursor = reply.next;
    } while (cursor);
    this.#readings = readings;
  }

  linkTo(stream) {
    return [...this.#table.querySelectorAll("tbody a")].find((a) => a.textContent === stream);
  }

  render(route) {
    const total = this.#readings.length;
    const matches = selected(this.#readings, route);
    const changed = this.#readings.filter(changeTime).sort((a, b) => changeTime(b) - changeTime(a));
    const shown = matches.length === total ? "" : `${count(matches.length)} of `;
    const changedFirst = href({ ...route, q: null, page: null, sort: "-status" });
    const changes = h("a", { href: changedFirst }, `${count(changed.length)} with a recent change`);
    const summary = h("p", shown, counted(total, "stream"), changed.length > 0 && [", ", changes]);
    patch(this.#title, total > 0 && h("div", h("h1", "Streams"), summary));
    patch(this.#changes, changed.slice(0, CHANGE_CARDS).map(changeCard));

    this.#toolbar.hidden = total === 0;
    if (document.activeElement !== this.#search) this.#search.value = route.q ?? "";
    const windows = [
      [null, "Shortest"],
      ["all", "All time"],
    ];
    const window = route.window === "all" ? "all" : null;
    const windowChoice = choice("Window", windows, window, (window) => adjust({ window }));
    patch(this.#choices, windowChoice, scaleChoices(route));

    const drained = !window && total > 0 && this.#readings.every((r) => r.window && r.n === 0);
    const allTime = h("a", { href: href({ ...route, window: "all" }) }, "Show all time");
    patch(
      this.#table,
      drained && notice("info", "No stream has events in its window.", allTime),
      h("section.card", total ? this.#rows(sorted(matches, route), route) : welcome()),
    );
  }

  #rows(readings, route) {
    if (!readings.length) {
      return placeholder("No stream matches", h("p", "A name must hold every word of the search."));
    }
    const pages = Math.ceil(readings.length / ROWS_PER_PAGE);
    const page = Math.min(pages, Math.max(1, parseInt(route.page, 10) || 1));
    const first = (page - 1) * ROWS_PER_PAGE;
    const rows = readings.slice(first, first + ROWS_PER_PAGE);
    const turn = (label, to) => {
      const onclick = () => {
        adjust({ page: to > 1 && String(to) });
        scrollTo(0, 0);
      };
      return h("button.button", { disabled: to < 1 || to > pages, onclick }, label);
    };
    const place = `${count(first + 1)}–${count(first + rows.length)} of ${count(readings.length)}`;
    return [
      h(
        "table.streams",
        h(
          "thead",
          h(
            "tr",
            COLUMNS.map((column) => heading(column, route)),
          ),
        ),
        h("tbody", rows.map(streamRow)),
      ),
      pages > 1 &&
        h(
          "nav.pager",
          { "aria-label": "Pages" },
          turn("Previous", page - 1),
          place,
          turn("Next", page + 1),
        ),
    ];
  }
}
