// A stream's changes: when, how large, and which symbols moved.

import { h } from "../shared/dom.js";
import { clock, count, counted, fixed, iso, percent, signed, span } from "../shared/format.js";
import { adjust } from "../shared/route.js";
import { quantile } from "../chart/scales.js";
import { episodes } from "./timeline.js";
import { notice, placeholder, symbol } from "../shared/widgets.js";
import { DIRECTIONS, wordFor } from "../shared/wording.js";

const EPISODES_SHOWN = 20;
const MOVERS_SHOWN = 3;
const USUAL_STEPS = 30;

// In a scan no single symbol stands out, but their number does.
function variety(change, points) {
  const index = points.findIndex(({ start }) => start === change.start);
  const before = points.slice(Math.max(0, index - USUAL_STEPS), Math.max(0, index));
  if (change.direction === "down" || !before.length) return "";
  const usual = quantile(
    before.map(({ distinct }) => distinct),
    0.5,
  );
  return `, with ${counted(points[index].distinct, "symbol")} against ${count(usual)}`;
}

/** Announces a change that is going on now. */
export function changeNotice({ changes, latest, stepMs }, now) {
  const run = episodes(changes).at(-1);
  if (!run || run.end !== Date.parse(latest?.end) || now - run.end > 3 * stepMs) return null;
  const title = `${wordFor(run.peak)} since ${clock(run.start)}.`;
  return notice(run.direction, title, changes.at(-1).description);
}

function episodeItem({ start, end, direction, peak }, { unit, points }, picked) {
  const mover = (entry) =>
    h(
      "li",
      symbol(entry.symbol),
      h("span.shift", h("span.muted", `${percent(entry.baseline_share)} → `), percent(entry.share)),
    );
  const size = `${fixed(peak.entropy, 2)} ${unit} against a usual ${fixed(peak.baseline, 2)}`;
  const [word, { meaning }] = [wordFor(peak), DIRECTIONS[direction]];
  const pressed = start <= picked && picked < end;
  const onclick = () => adjust({ at: pressed ? null : iso(peak.start) });
  return h(
    `li.episode.${direction}`,
    { "data-key": start },
    h(
      "button",
      { "aria-pressed": String(pressed), onclick, title: "Show this step's symbols" },
      h(`span.badge.${direction}`, { title: meaning }, word),
      h("strong", span(start, end)),
      h("span.muted", `score ${signed(peak.score, 1)}`),
    ),
    h("p.cause", peak.description),
    h("p", `Entropy was ${size}${variety(peak, points)}.`),
    h("ul.movers", peak.symbols.slice(0, MOVERS_SHOWN).map(mover)),
  );
}

export function changesPanel(timeline, picked) {
  const { changes, status, latest, threshold } = timeline;
  const runs = episodes(changes).reverse();
  const state = latest
    ? `Latest score ${signed(latest.score, 1)} · a change is ±${fixed(threshold, 1)} or beyond`
    : "Warming up";
  if (status === "off") {
    const reason = h("p", "This stream's sensitivity setting is off.");
    return [h("header", h("div", h("h2", "Changes"))), placeholder("Not scored", reason)];
  }
  const nothing =
    status === "warming_up"
      ? placeholder(
          "Warming up",
          h("p", "Scoring starts once there are enough finished steps to compare with."),
        )
      : placeholder("No changes", h("p", "Every scored step is in line with the steps before it."));
  const older = runs.length - EPISODES_SHOWN;
  return [
    h("header", h("div", h("h2", "Changes"), (latest || runs.length > 0) && h("p", state))),
    runs.length
      ? h(
          "ol.episodes",
          runs.slice(0, EPISODES_SHOWN).map((run) => episodeItem(run, timeline, picked)),
          older > 0 && h("li.episode.muted", `The chart and its CSV hold ${count(older)} older.`),
        )
      : nothing,
  ];
}
