// The list of streams. All of them are loaded; a page of them is drawn.

import { get, now } from "../common/api.js";
import { h, patch } from "../common/dom.js";
import { ago, count, counted, sentence } from "../common/format.js";
import { partsOf } from "../common/names.js";
import { groupOf, groupRow, streamRow } from "./list-row.js";
import { incidentList } from "../incidents/cards.js";
import { isMajor, loadIncidents } from "../incidents/incidents.js";
import { Mutes } from "../incidents/mutes.js";
import { welcome } from "./welcome.js";
import { Unions } from "./unions.js";
import { adjust, pageHref, scaleChoices } from "../common/route.js";
import { choice, notice, placeholder } from "../common/widgets.js";
import { LATE_MS } from "../common/wording.js";

const ROWS_PER_PAGE = 100;
const FEW_STREAMS = 1000; // With more, whatever surveys them all again is asked for less often.
const SURVEY_EVERY_MS = 30_000;

const RECENT_MS = 1_800_000; // A row shows an incident for this long after its end.

// [title, class, sort key]. Names arrive in order, and the sort is stable.
const COLUMNS = [
  ["Stream", "name", () => 0],
  ["Entropy", "entropy", (reading) => reading.entropy ?? -1],
  ["Trend", "trend", null],
  ["Events", "events", (reading) => reading.n],
  ["Distinct", "distinct", (reading) => reading.distinct],
  ["Status", "status", (reading) => reading.urgency],
];

function sortOrder(route) {
  const name = route.sort?.replace(/^-/, "");
  const column = COLUMNS.find((column) => column[1] === name && column[2]);
  return { column: column ?? COLUMNS[0], descending: Boolean(column) && name !== route.sort };
}

/** Whether a name holds every word of the search. */
function matcher(route) {
  const words = (route.q ?? "").toLowerCase().split(/\s+/);
  return (name) => words.every((word) => name.toLowerCase().includes(word));
}

function selected(readings, route) {
  if (route.members)
    return readings.filter(({ stream }) => partsOf(stream).group === route.members);
  const matches = matcher(route);
  return readings.filter(({ stream }) => matches(stream) || matches(`${partsOf(stream).group}:*`));
}

/** Each stream's most urgent incident, and its rank. A major one that goes on comes first. */
function incidentsByStream(incidents) {
  const ranked = incidents.toSorted((a, b) => !b.end - !a.end || isMajor(b) - isMajor(a));
  const pairs = ranked.flatMap((incident, at) =>
    incident.streams.map((stream) => ({ stream, incident, urgency: ranked.length - at })),
  );
  return Map.groupBy(pairs, ({ stream }) => stream);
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
  #mutes;
  #notices = h("div.notices");
  #changes = h("section.card.moments");
  #mutesCard = h("section.card.mutes");
  #choices = h("div.choices");
  #table = h("div.results");
  #search = h("input", {
    type: "search",
    placeholder: "Search streams",
    "aria-label": "Search streams",
    "aria-keyshortcuts": "/",
    oninput: () => adjust({ q: this.#search.value, page: null, members: null }),
    onkeydown: ({ key }) => {
      if (key === "Enter") this.#table.querySelector("tbody a")?.click();
    },
  });
  #toolbar = h("div.toolbar", h("label.search", this.#search, h("kbd", "/")), this.#choices);
  element = h(
    "div.page",
    this.#title,
    this.#notices,
    this.#changes,
    this.#mutesCard,
    this.#toolbar,
    this.#table,
  );

  /** `reload` polls at once. */
  constructor(reload) {
    this.#mutes = new Mutes(reload);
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
      this.#survey = { at: Date.now(), ...(await loadIncidents({}, signal)) };
    }
    await this.#mutes.load(status.admin, signal);
    const allTime = new Map(all.map((reading) => [reading.stream, reading]));
    const byStream = incidentsByStream(this.#survey.incidents);
    const isRecent = ({ incident }) => !incident.end || now() - incident.end < RECENT_MS;
    this.#status = status;
    this.#readings = shown.map((reading) => {
      const own = byStream.get(reading.stream) ?? [];
      const state = { urgency: 0, isPending: this.#survey.pending > 0, ...own.find(isRecent) };
      if (!isDrained(reading)) return { ...reading, ...state };
      return { ...(allTime.get(reading.stream) ?? reading), ...state, ...own[0], isDrained: true };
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
    const all = route.members && h("a.back", { href: pageHref({}) }, "All streams");
    const title = route.members ? `The streams of ${route.members}:*` : "Streams";
    patch(this.#title, total > 0 && h("div", all, h("h1", title), summary));
    patch(this.#notices, statusNotices(this.#status));
    // A search leaves these alone: it must hide no incident, nor move its own box.
    const { incidents, pending } = this.#survey;
    const scoring = pending > 0 && h("p", "Some streams are still being scored.");
    patch(
      this.#changes,
      incidents.length > 0 && [
        h("header", h("div", h("h2", "Incidents"), scoring)),
        incidentList(incidents, route, this.#mutes),
      ],
    );
    patch(this.#mutesCard, this.#mutes.panel());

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
    const isMatch = matcher(route);
    const withMembers = (members) => {
      const whole = members.length > 1 && isMatch(`${partsOf(members[0].stream).group}:*`);
      return whole ? [asOne(members), ...members.filter(({ stream }) => isMatch(stream))] : members;
    };
    const rows = sorted(
      route.members ? matches : grouped(matches).flatMap(route.q ? withMembers : asOne),
      route,
    );
    patch(
      this.#table,
      h("section.card", total ? this.#rows(rows, route) : welcome(this.#status.admin)),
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
