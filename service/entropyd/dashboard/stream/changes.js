// A stream's changes: when, how large, and which symbols moved.

import { h } from "../common/dom.js";
import { clock, count, counted, fixed, iso, signed, span } from "../common/format.js";
import { adjust } from "../common/route.js";
import { quantile } from "../chart/scales.js";
import { episodes } from "../common/incidents.js";
import { siblingsList } from "./siblings.js";
import { movers, notice, placeholder } from "../common/widgets.js";
import { DIRECTIONS, wordFor } from "../common/wording.js";

const EPISODES_SHOWN = 20;
const MOVERS_SHOWN = 3;
const USUAL_STEPS = 30;
const COMPARED_STEPS = 8; // fewer can seldom give a verdict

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

function episodeItem({ start, end, direction, peak }, timeline, picked, siblings) {
  const { unit, steps, stepMs } = timeline;
  const shifts = peak.symbols.map((each) => [each.symbol, each.baseline_share, each.share]);
  const [from, to] = [iso(start), iso(Math.max(end, start + COMPARED_STEPS * stepMs))];
  const compare = () => {
    adjust({ from, to, compare: "previous", range: null, window: null, with: null, at: null });
    document.querySelector(".comparison").scrollIntoView({ block: "center" });
  };
  const size = `${fixed(peak.entropy, 2)} ${unit} against a usual ${fixed(peak.baseline, 2)}`;
  const [word, { meaning }] = [wordFor(peak), DIRECTIONS[direction]];
  const pressed = start <= picked && picked < end;
  const onclick = () => adjust({ at: pressed ? null : iso(peak.start) });
  return h(
    `li.episode.${direction}`,
    { "data-key": start },
    h(
      "button.heading",
      { "aria-pressed": String(pressed), onclick, title: "Show this step's symbols" },
      h(`span.badge.${direction}`, { title: meaning }, word),
      h("strong", span(start, end)),
      h("span.muted", `score ${signed(peak.score, 1)}`),
    ),
    h("p.cause", peak.description),
    h("p", `Entropy was ${size}${variety(peak, steps.items)}.`),
    movers(shifts.slice(0, MOVERS_SHOWN)),
    siblings?.start === start && [
      siblingsList(siblings),
      h("div", h("button.button", { onclick: compare }, "Compare with the time before")),
    ],
  );
}

export function changesPanel(timeline, picked, siblings) {
  const { changes, status, latest, threshold } = timeline;
  const runs = episodes(changes).reverse();
  const state = latest
    ? `Latest score ${signed(latest.score, 1)} · a change is ±${fixed(threshold, 1)} or beyond`
    : "Warming up";
  if (status === "off") {
    const reason = h("p", "This stream's sensitivity setting is off.");
    return [h("header", h("div", h("h2", "Incidents"))), placeholder("Not scored", reason)];
  }
  const nothing =
    status === "warming_up"
      ? placeholder(
          "Warming up",
          h("p", "Scoring starts once there are enough finished steps to compare with."),
        )
      : placeholder("No incidents", h("p", "Every scored step is in line with the steps before it."));
  const shown = runs.filter((run, at) => at < EPISODES_SHOWN || run.start === siblings?.start);
  const older = runs.length - shown.length;
  return [
    h("header", h("div", h("h2", "Incidents"), (latest || runs.length > 0) && h("p", state))),
    runs.length
      ? h(
          "ol.episodes",
          shown.map((run) => episodeItem(run, timeline, picked, siblings)),
          older > 0 && h("li.episode.muted", `The chart marks ${count(older)} more.`),
        )
      : nothing,
  ];
}
