// The card that ranks a group's streams by how unlike the rest they are.

import { get } from "../common/api.js";
import { h } from "../common/dom.js";
import { bounds, count, fixed, level, span } from "../common/format.js";
import { pageHref } from "../common/route.js";
import { meter, movers } from "../common/widgets.js";

const SHOWN = 6;
const LEAST_MOVE = 0.01;

const typicalOf = (members) => members[Math.floor(members.length / 2)];

/** The symbols whose shares differ most between a typical member and the odd one out. */
export async function loadContrast({ members }, range, signal) {
  if (members.length < 2) return [];
  const times = { a_from: range.from, a_to: range.to, b_from: range.from, b_to: range.to };
  const sides = { a: typicalOf(members).stream, b: members[0].stream, ...times };
  const { symbols } = await get("v1/compare", { ...sides, limit: 4 }, signal);
  return symbols.filter(({ share_a, share_b }) => Math.abs(share_b - share_a) >= LEAST_MOVE);
}

export function membersPanel(reading, contrast) {
  const { members, within, between, unit, interval, start, end } = reading;
  const [odd, typical] = [members[0], typicalOf(members)];
  const link = ({ stream }) => h("a", { href: pageHref({ stream, from: start, to: end }) }, stream);
  const row = (member) =>
    h(
      "tr",
      h("td", link(member), meter(member.divergence)),
      h("td", fixed(member.divergence, 2)),
      h("td.muted", fixed(member.entropy, 2)),
      h("td.muted", count(member.n)),
    );
  const titles = ["Stream", "Divergence", "Entropy", "Events"];
  const heads = titles.map((title) => h("th", { scope: "col" }, title));
  const time = span(Date.parse(start), Date.parse(end));
  return [
    h("header", h("div", h("h2", "Least like the rest"), h("p", time))),
    h(
      "div.ranking",
      h(
        "div.odd",
        h("p.name", link(odd)),
        h(
          "p",
          `Its divergence is ${fixed(odd.divergence, 2)}, and a typical stream's is `,
          `${fixed(typical.divergence, 2)}. `,
          h("span.muted", "0 is like the rest, and 1 has no symbol in common with them."),
        ),
        contrast.length > 0 && [
          h("p.muted", "Shares in ", link(typical), " → in this one"),
          movers(contrast.map((each) => [each.symbol, each.share_a, each.share_b])),
        ],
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
