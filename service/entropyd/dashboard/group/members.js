// Which of a group's streams have stopped, and how unlike the rest the others are.

import { get } from "../common/api.js";
import { h } from "../common/dom.js";
import { bounds, count, counted, fixed, level, moment, span } from "../common/format.js";
import { pageHref } from "../common/route.js";
import { meter, movers, notice } from "../common/widgets.js";

const SHOWN = 6;
const LEAST_MOVE = 0.01;

const LEAST_DIVERGENCE = 0.01;
const STANDS_OUT = 3; // times a typical stream's divergence
const [SILENT_STEPS, MISSED_EVENTS] = [3, 10];

const link = (stream, { start, end }) =>
  h("a", { href: pageHref({ stream, from: start, to: end }) }, stream);

/** A stream that has stopped has no divergence to stand out by. */
export function stoppedNotice(reading, stepMs) {
  const start = Date.parse(reading.start);
  const members = reading.members.map((each) => ({ ...each, until: Date.parse(each.until) }));
  const last = Math.max(...members.map(({ until }) => until));
  const hasStopped = ({ n, until }) =>
    last - until >= SILENT_STEPS * stepMs &&
    (n * (last - until)) / (until - start) >= MISSED_EVENTS;
  const stopped = [
    ...members
      .filter(hasStopped)
      .map(({ stream, until }) => [stream, `none since ${moment(until)}`]),
    ...reading.silent.map((stream) => [stream, "none in this time"]),
  ];
  if (!stopped.length || !members.length) return null;
  const item = ([stream, what]) => [link(stream, {}), ` has ${what}. `];
  const more = stopped.length - SHOWN;
  const title = `${counted(stopped.length, "stream")} without events.`;
  return notice(
    "warn",
    title,
    stopped.slice(0, SHOWN).map(item),
    more > 0 && `And ${count(more)} more.`,
  );
}

const typicalOf = (members) => members[Math.floor(members.length / 2)];

/** The symbols whose shares differ most between a typical member and the odd one out. */
export async function loadContrast({ members }, range, signal) {
  if (members.length < 2) return [];
  const times = { a_from: range.from, a_to: range.to, b_from: range.from, b_to: range.to };
  const sides = { a: typicalOf(members).stream, b: members[0].stream, ...times };
  const { symbols } = await get("v1/compare", { ...sides, limit: 4 }, signal);
  return symbols.filter(({ share_a, share_b }) => Math.abs(share_b - share_a) >= LEAST_MOVE);
}

/** The card's title, and what it leads with. Of two streams, neither is the typical one. */
function verdictOf(reading, contrast, open) {
  const { members } = reading;
  const [odd, typical] = [members[0], typicalOf(members)];
  const [own, usual] = [odd, typical].map(({ divergence }) => fixed(divergence, 2));
  const shares = contrast.length > 0 && [
    h("p.muted", "Shares in ", link(typical.stream, reading), " → in ", link(odd.stream, reading)),
    movers(
      contrast.map((each) => [each.symbol, each.share_a, each.share_b]),
      open,
    ),
  ];
  if (odd.divergence < LEAST_DIVERGENCE) {
    return ["No stream stands out", h("p", "Those with events have much the same shares.")];
  }
  if (members.length === 2) return ["The two streams differ", shares];
  // The odd one is part of every other's rest, so among few streams it raises theirs too.
  if (odd.divergence < Math.min(STANDS_OUT, 0.75 * (members.length - 1)) * typical.divergence) {
    const words = `They all differ from each other. The largest divergence is ${own}, and a typical one ${usual}.`;
    return ["No stream stands out", h("p", words)];
  }
  const words = `Its divergence is ${own}, and a typical stream's is ${usual}.`;
  return ["Least like the rest", [h("p.name", link(odd.stream, reading)), h("p", words), shares]];
}

export function membersPanel(reading, contrast, open) {
  const { members, within, between, unit, interval, start, end } = reading;
  const [title, lead] = verdictOf(reading, contrast, open);
  const row = (member) =>
    h(
      "tr",
      h("td", link(member.stream, reading), meter(member.divergence)),
      h("td", fixed(member.divergence, 2)),
      h("td.muted", fixed(member.entropy, 2)),
      h("td.muted", count(member.n)),
    );
  const titles = ["Stream", "Divergence", "Entropy", "Events"];
  const heads = titles.map((text) => h("th", { scope: "col" }, text));
  const time = span(Date.parse(start), Date.parse(end));
  return [
    h("header", h("div", h("h2", title), h("p", time))),
    h(
      "div.ranking",
      h(
        "div.odd",
        lead,
        h("p.muted", "A divergence of 0 is like the rest, and 1 has nothing in common."),
      ),
      h("table.symbols", h("thead", h("tr", heads)), h("tbody", members.slice(0, SHOWN).map(row))),
    ),
    h(
      "dl.others",
      h(
        "div",
        { title: "The streams' mean entropy, weighted by events" },
        h("dt", "Within a stream"),
        h("dd", `${fixed(within)} ${unit}`),
      ),
      h(
        "div",
        { title: "The mutual information: how much the stream says about the symbol" },
        h("dt", "Between streams"),
        h("dd", `${fixed(between.estimate)} (${level(interval.level)}: ${bounds(between)})`),
      ),
    ),
  ];
}
