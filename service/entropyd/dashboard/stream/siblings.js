// What the feed's other streams did during an incident.

import { get } from "../common/api.js";
import { h } from "../common/dom.js";
import { iso, percent } from "../common/format.js";
import { partsOf } from "../common/incidents.js";
import { pageHref } from "../common/route.js";
import { symbol } from "../common/widgets.js";
import { wordFor } from "../common/wording.js";

const SHOWN = 8;
const USUAL_STEPS = 60;
const RELOAD_MS = 30_000;
const LEAST_MOVE = 0.05;

const isFresh = (last, key) => last?.key === key && Date.now() - last.at < RELOAD_MS;

/** The names of the feed's other streams. */
export async function loadFeed(name, last, signal) {
  if (isFresh(last, name)) return last;
  const query = { prefix: name.slice(0, partsOf(name).feed.length + 1), limit: 1000 };
  const { streams } = await get("v1/streams", query, signal);
  const names = streams.map(({ stream }) => stream).filter((other) => other !== name);
  return { key: name, at: Date.now(), names };
}

/** The episode that holds a time, or else the newest. */
export function focusOf(episodes, picked) {
  return episodes.find(({ start, end }) => start <= picked && picked < end) ?? episodes.at(-1);
}

export async function loadSiblings(name, names, incident, timeline, last, signal) {
  const { start, end } = incident;
  const { unit, stepMs } = timeline;
  const key = String([start, end, unit]);
  if (isFresh(last, key)) return last;
  const steps = timeline.steps.items.filter((step) => step.end <= start);
  const usualFrom = (steps.at(-USUAL_STEPS) ?? steps[0])?.start ?? start - USUAL_STEPS * stepMs;
  const [from, to] = [iso(start), iso(end)];
  const load = async (stream) => {
    const sides = { a: stream, a_from: iso(usualFrom), a_to: from, b_from: from, b_to: to };
    const [{ a, b, symbols }, { episodes }] = await Promise.all([
      get("v1/compare", { ...sides, unit, limit: 10 }, signal),
      get(`v1/streams/${stream}/changes`, { from, to, unit }, signal),
    ]);
    const risen = symbols.find((each) => each.share_b - each.share_a >= LEAST_MOVE);
    return { stream, a, b, risen, change: episodes[0]?.peak };
  };
  // One that has no steps, or has gone, is left out.
  const orNothing = (error) => (error.status < 500 && error.status ? null : Promise.reject(error));
  const { by } = partsOf(name);
  // Another host's streams say little about this one's incident.
  const isNear = (other) => !by || [by, ""].includes(partsOf(other).by);
  const distance = (other) => Number(partsOf(other).by !== by);
  const near = names.filter(isNear).sort((one, other) => distance(one) - distance(other));
  const rows = await Promise.all(near.slice(0, SHOWN).map((it) => load(it).catch(orNothing)));
  return { key, at: Date.now(), start, rows: rows.filter((row) => row?.b.n > 0) };
}

export function siblingsList({ start, rows }) {
  const row = ({ stream, a, risen, change }) =>
    h(
      "li",
      h(
        "div",
        h("a", { href: pageHref({ stream, at: iso(start) }) }, stream),
        change
          ? h(`span.badge.${change.direction}`, wordFor(change))
          : h("span.muted", "no incident"),
      ),
      change
        ? h("p.cause", change.description)
        : risen &&
          a.n > 0 &&
          h(
            "p",
            symbol(risen.symbol),
            ` went from ${percent(risen.share_a)} to ${percent(risen.share_b)}.`,
          ),
    );
  return (
    rows.length > 0 &&
    h("div.siblings", h("h3", "The feed's other streams at that time"), h("ul", rows.map(row)))
  );
}
