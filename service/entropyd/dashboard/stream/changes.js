// A stream's changes: when, how large, and which symbols moved.

import { h } from "../common/dom.js";
import { clock, count, counted, fixed, iso, signed, span } from "../common/format.js";
import { adjust } from "../common/route.js";
import { quantile } from "../chart/scales.js";
import { siblingsList } from "./siblings.js";
import { movers, notice, placeholder } from "../common/widgets.js";
import { meaningOf, wordFor } from "../common/wording.js";

const EPISODES_SHOWN = 20;
const MOVERS_SHOWN = 3;
const USUAL_STEPS = 30;
const COMPARED_STEPS = 8; // fewer can seldom give a verdict
const ALL_CALM = "Every scored step is in line with the steps before it.";
const ALL_ROUTINE = "Every step that stood out was routine.";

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
export function changeNotice({ episodes, latest, steps, stepMs }, now) {
  const run = episodes.at(-1);
  if (!run || run.end < Date.parse(latest?.end) || now - run.end > 3 * stepMs) return null;
  if (run.peak.kind === "silence" && steps.items.at(-1)?.end > run.start) return null;
  const title = `${wordFor(run.peak)} since ${clock(run.start)}.`;
  return notice(run.direction, title, run.peak.description);
}

function episodeItem({ start, end, score, direction, peak }, timeline, picked, siblings) {
  const { unit, steps, stepMs } = timeline;
  const shifts = peak.symbols.map((each) => [each.symbol, each.baseline_share, each.share]);
  const [from, to] = [iso(start), iso(Math.max(end, start + COMPARED_STEPS * stepMs))];
  const compare = () => {
    adjust({ from, to, compare: "previous", range: null, window: null, with: null, at: null });
    document.querySelector(".comparison").scrollIntoView({ block: "center" });
  };
  const size = `${fixed(peak.entropy, 2)} ${unit} against a usual ${fixed(peak.baseline, 2)}`;
  const [word, meaning] = [wordFor(peak), meaningOf(peak)];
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
      h("span.muted", `score ${signed(score, 1)}`),
    ),
    h("p.cause", peak.description),
    peak.kind !== "silence" && h("p", `Entropy was ${size}${variety(peak, steps.items)}.`),
    movers(shifts.slice(0, MOVERS_SHOWN)),
    siblings?.start === start && [
      siblingsList(siblings),
      h("div", h("button.button", { onclick: compare }, "Compare with the time before")),
    ],
  );
}

function routineItem(incident) {
  const { start, end, score, description, explanation } = incident;
  return h(
    "li.episode",
    { "data-key": start },
    h(
      "div.heading",
      h("span.badge", { title: meaningOf(incident) }, wordFor(incident)),
      h("strong", span(start, end)),
      h("span.muted", `score ${signed(score, 1)}`),
    ),
    h("p.cause", description),
    h("p", explanation),
  );
}

/** Incidents that raised no alarm, and why. */
function routineList(routine, isOpen) {
  const onclick = () => adjust({ routine: !isOpen && "shown" });
  const title = `${count(routine.length)} passed over as routine`;
  const newest = routine.slice(-EPISODES_SHOWN).reverse();
  return h(
    "div.routine",
    h("button.button", { "aria-expanded": String(isOpen), onclick }, title),
    isOpen && h("ol.episodes", newest.map(routineItem)),
  );
}

export function changesPanel(timeline, route, siblings) {
  const picked = Date.parse(route.at);
  const { episodes, routine, status, latest, threshold } = timeline;
  const runs = episodes.toReversed();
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
      : placeholder("No incidents", h("p", routine.length ? ALL_ROUTINE : ALL_CALM));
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
    routine.length > 0 && routineList(routine, route.routine === "shown"),
  ];
}
