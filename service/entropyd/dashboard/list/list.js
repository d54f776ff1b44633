// The list of streams. All of them are loaded; a page of them is drawn.

import { get, now } from "../common/api.js";
import { h, patch } from "../common/dom.js";
import { ago, count, counted, sentence } from "../common/format.js";
import { partsOf, timed } from "../common/incidents.js";
import { groupOf, groupRow, streamRow } from "./list-row.js";
import { incidentsCard } from "./incidents-card.js";
import { welcome } from "./welcome.js";
import { Unions } from "./unions.js";
import { adjust, scaleChoices } from "../common/route.js";
import { choice, notice, placeholder } from "../common/widgets.js";
import { LATE_MS } from "../common/wording.js";

const ROWS_PER_PAGE = 100;
const FEW_STREAMS = 1000; // With more, whatever surveys them all again is asked for less often.
const SURVEY_EVERY_MS = 30_000;

const changeTime = (reading) => reading.incident?.start ?? 0;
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

/** A list of readings for each group, and one for each stream that is in none. */
function grouped(readings) {
  const nameOf = ({ stream }) => (stream.includes(":") ? `${partsOf(stream).group}:*` : stream);
  return [...Map.groupBy(readings, nameOf).values()];
}

async function loadReadings(query, signal) {
  const readings = [];
  let cursor = null;
  do {
    const reply = await get("v1/streams", { ...query, limit: 1000, cursor }, signal);
    readings.push(...reply.streams);
    cursor = reply.next;
  } while (cursor);
  return readings;
}

const FAILING_FILES_SHOWN = 5;

function statusNotices({ unwritable, refused, max_streams: limit, files = [] }) {
  const since = now() - Date.parse(refused?.last_at);
  return [
    unwritable && notice("bad", "Events are being refused.", sentence(unwritable)),
    since < LATE_MS &&
      notice(
        "bad",
        `${counted(refused.events, "event")} of new streams refused.`,
        `The limit is ${counted(limit, "stream")}. The last was ${refused.last_stream}, ${ago(since)}.`,
      ),
    ...files
      .filter((file) => file.state === "failing")
      .slice(0, FAILING_FILES_SHOWN)
      .map((file) =>
        notice("bad", `${file.path} on ${file.host} is not being counted.`, sentence(file.problem)),
      ),
  ];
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

export class ListPage {
  #readings = [];
  #title = h("div.title");
  #status = {};
  #survey = null;
  #unions = new Unions();
  #reload;
  #notices = h("div.notices");
  #changes = h("section.card.moments");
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
  element = h("div.page", this.#title, this.#notices, this.#changes, this.#toolbar, this.#table);

  /** `reload` polls at once. */
  constructor(reload) {
    this.#reload = () => {
      this.#survey.at = 0;
      reload();
    };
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
    const query = { unit, level, trend: true };
    const [shown, status] = await Promise.all([
      loadReadings({ ...query, window: window === "all" ? null : "shortest" }, signal),
      get("v1/status", {}, signal),
    ]);
    const isDrained = ({ window, n }) => window !== null && n === 0;
    const isFew = shown.length <= FEW_STREAMS;
    // An empty window gives way to all time: it may be an old log.
    const wantsAll = isFew ? shown.some(isDrained) : shown.every(isDrained);
    const all = wantsAll ? await loadReadings(query, signal) : [];
    if (isFew || !(Date.now() - this.#survey?.at < SURVEY_EVERY_MS)) {
      const { incidents, pending } = await get("v1/incidents", { episodes: true }, signal);
      this.#survey = { at: Date.now(), pending, incidents: incidents.map(timed) };
    }
    const episodes = this.#survey.incidents.flatMap(({ episodes }) => episodes);
    const allTime = new Map(all.map((reading) => [reading.stream, reading]));
    const newest = new Map(episodes.map(({ stream, peak }) => [stream, timed(peak)]));
    this.#status = status;
    this.#readings = shown.map((reading) => {
      const { stream, trend } = reading;
      const recent = trend.change && { ...trend.change, start: Date.parse(trend.change.start) };
      if (!isDrained(reading)) return { ...reading, incident: recent };
      const incident = recent ?? newest.get(stream);
      return { ...(allTime.get(stream) ?? reading), incident, isDrained: true };
    });
    const groups = grouped(this.#readings).filter((members) => members.length > 1);
    await this.#unions.renew(groups, { unit, level });
  }

  linkTo(stream) {
    return [...this.#table.querySelectorAll("tbody a")].find((a) => a.textContent === stream);
  }

  render(route) {
    const total = this.#readings.length;
    const matches = selected(this.#readings, route);
    const shown = matches.length === total ? "" : `${count(matches.length)} of `;
    const summary = h("p", shown, counted(total, "stream"));
    patch(this.#title, total > 0 && h("div", h("h1", "Streams"), summary));
    patch(this.#notices, statusNotices(this.#status));
    const names = new Set(matches.map(({ stream }) => stream));
    const incidents = this.#survey.incidents.filter(({ streams }) => streams.some((s) => names.has(s)));
    patch(this.#changes, incidentsCard(incidents, this.#survey.pending, route, this.#reload));

    this.#toolbar.hidden = total === 0;
    if (document.activeElement !== this.#search) this.#search.value = route.q ?? "";
    const windows = [
      [null, "Recent"],
      ["all", "All time"],
    ];
    const window = route.window === "all" ? "all" : null;
    const windowChoice = choice("Window", windows, window, (window) => adjust({ window }));
    patch(this.#choices, windowChoice, scaleChoices(route));

    const asOne = (members) => {
      const { group } = partsOf(members[0].stream);
      return members.length > 1 ? groupOf(group, members, this.#unions.of(group)) : members[0];
    };
    const rows = sorted(route.q ? matches : grouped(matches).map(asOne), route);
    patch(this.#table, h("section.card", total ? this.#rows(rows, route) : welcome()));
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
        h(
          "tbody",
          rows.map((row) => (row.members ? groupRow(row) : streamRow(row))),
        ),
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
