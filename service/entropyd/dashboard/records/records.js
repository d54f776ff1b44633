// The card that shows what a sample of the feed's records holds, after the reader's filters.

import { get } from "../common/api.js";
import { h, patch } from "../common/dom.js";
import { clock, count, counted, moment, percent, sentence, span } from "../common/format.js";
import { partsOf } from "../common/names.js";
import { advance, currentRoute } from "../common/route.js";
import {
  codeBlock,
  meter,
  placeholder,
  shellWord,
  symbol,
  symbolButton,
} from "../common/widgets.js";

const [RECORDS_SHOWN, SYMBOLS_SHOWN] = [10, 5];
const NO_SAMPLE =
  "A sample needs records, and a sender that posts only counts has none. " +
  "Samples also last only as long as steps do, and a feed can be set to keep none.";

const isOpen = (route) => route.where.length > 0 || route.records === "all";
const refusal = (error) =>
  [404, 422].includes(error.status) ? { refusal: error.message } : Promise.reject(error);

function narrow(field, value) {
  advance({ where: [...new Set([...currentRoute().where, `${field}=${value}`])] });
}

function fieldTable([field, symbols]) {
  const row = (each) =>
    h(
      "tr",
      h(
        "td",
        symbolButton(each.symbol, (value) => narrow(field, value)),
        meter(each.share),
      ),
      h("td", percent(each.share)),
    );
  return h(
    "table.field",
    h("caption", symbol(field)),
    h("tbody", symbols.slice(0, SYMBOLS_SHOWN).map(row)),
  );
}

function recordTable({ fields, records }) {
  const names = Object.keys(fields);
  const cell = (field, values = []) =>
    h(
      "td",
      [values].flat().map((each) => symbolButton(each, (value) => narrow(field, value))),
    );
  const row = ({ time, values }) => {
    const ms = Date.parse(time);
    const own = new Map(Object.entries(values));
    return h(
      "tr",
      h("td", { title: moment(ms) }, clock(ms, true)),
      names.map((it) => cell(it, own.get(it))),
    );
  };
  const heads = ["Time", ...names].map((name) => h("th", { scope: "col" }, name));
  return h(
    "div.rows",
    { tabindex: 0 },
    h("table", h("thead", h("tr", heads)), h("tbody", records.map(row))),
  );
}

function command({ fields, by }, filters, isSaved, feed) {
  const names = Object.keys(fields).filter((name) => !by.includes(name));
  const reading = isSaved ? ["--feed", `${feed}.json`] : ["--fields", names.join(",")];
  const words = [...reading, ...filters.flatMap((each) => ["--where", each])];
  return `entropyd report FILE ${words.map(shellWord).join(" ")}`;
}

export class RecordsCard {
  element = h("section.card.records");
  #subject;
  #by = [];
  #isSaved;
  #found = null;

  /** `subject` is a stream's name, or a group's with its ":*". */
  constructor(subject) {
    this.#subject = partsOf(subject);
  }

  /** Shows the records of one of the subject's own symbols, in place of any others. */
  open = (value) => {
    const { field } = this.#subject;
    advance(field ? { where: [`${field}=${value}`] } : { records: "all" });
    this.element.scrollIntoView({ block: "start" });
  };

  /** `time` has `from` and `to`, or neither for all that is kept. */
  async load(route, time, signal) {
    if (!isOpen(route)) return void (this.#found = null);
    const { feed, host } = this.#subject;
    const read = async () => {
      const own = host && host !== "*" ? this.#by.map((name) => `${name}=${host}`) : [];
      const where = [...new Set([...route.where, ...own])];
      const query = { ...time, where, limit: RECORDS_SHOWN };
      return { ...(await get(`v1/feeds/${feed}/records`, query, signal).catch(refusal)), where };
    };
    let found = await read();
    // Only a reply says which field names the hosts.
    if (host && found.by?.length && !this.#by.length) {
      this.#by = found.by.slice(0, 1);
      found = await read();
    }
    this.#isSaved ??= !(await get(`v1/feeds/${feed}`, {}, signal).catch(refusal)).refusal;
    this.#found = found;
  }

  render(route) {
    const found = isOpen(route) && this.#found;
    const filters = found ? found.where : route.where;
    const chip = (filter) => {
      if (!route.where.includes(filter)) return h("span.chip", symbol(filter));
      const onclick = () =>
        advance({ where: route.where.filter((it) => it !== filter), records: "all" });
      return h("button.chip.removes", { onclick, title: "Remove this filter" }, symbol(filter));
    };
    const toggle = () => advance({ where: [], records: !isOpen(route) && "all" });
    const hint = "Click any symbol or cause, to see what its records hold in the other fields.";
    patch(
      this.element,
      h(
        "header",
        h("div", h("h2", "Records"), h("p", found?.all_sampled ? this.#size(found) : hint)),
        h("button.button", { onclick: toggle }, isOpen(route) ? "Close records" : "Show records"),
      ),
      filters.length > 0 && h("p.chips", filters.map(chip)),
      found && this.#body(found),
    );
  }

  #size({ sampled, events, all_sampled: all, start, end }) {
    const matching = sampled === all ? "They" : `The ${count(sampled)} that match`;
    return (
      `A sample of ${counted(all, "record")} from ${span(Date.parse(start), Date.parse(end))}. ` +
      `${matching} stand for about ${counted(events, "event")}.`
    );
  }

  #body(found) {
    if (!found.all_sampled) {
      return placeholder(
        "No sample",
        h("p", found.refusal && sentence(found.refusal)),
        h("p", NO_SAMPLE),
      );
    }
    const { feed } = this.#subject;
    const definition = this.#isSaved && [
      ", after ",
      h("code", `entropyd feeds ${feed} > ${feed}.json`),
    ];
    return [
      found.sampled
        ? [h("div.fields", Object.entries(found.fields).map(fieldTable)), recordTable(found)]
        : placeholder(
            "No sampled record matches",
            h("p", "Rare records may be missing from a sample."),
          ),
      h(
        "div.exact",
        h("p.muted", "This gives the exact answer from the log's file", definition, ":"),
        codeBlock(command(found, found.where, this.#isSaved, feed)),
      ),
    ];
  }
}
