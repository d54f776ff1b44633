// What time the chart shows, and whether in steps, hours or days.

import { now } from "../common/api.js";
import { durationMs } from "../common/format.js";

export const MAX_POINTS = 5000;
const RANGES = ["5m", "15m", "1h", "6h", "1d", "7d", "30d", "365d"];
const MIN_STEPS = 10;
const DAY_OF_STEPS = 1440;
const MOST_DRAWN = 1500;
const LAST_TIME = Date.parse("9999-01-01");

/** Steps, hours and days, each a whole number of the one before, as the service keeps them. */
export function tiersOf({ settings, kept_from: kept }) {
  let ms = durationMs(settings.step);
  return Object.entries({ steps: 1, hours: 3_600_000, days: 86_400_000 }).map(([name, least]) => {
    ms *= Math.ceil(least / ms);
    return { name, ms, step: `${ms / 1000}s`, from: Date.parse(kept[name]) || -Infinity };
  });
}

/** The start and end that the reader zoomed to, if any. */
export function zoomOf(route) {
  const [from, to] = [Date.parse(route.from), Date.parse(route.to)];
  return 0 <= from && from < to && to < LAST_TIME ? [from, to] : null;
}

const eventsIn = (points) => points.reduce((sum, { n }) => sum + n, 0);

// A live stream's axis runs to the present, so that silence shows. An old log keeps its own dates.
function extentOf(steps, days, stepMs) {
  const main = (days ?? steps).filter((point) => !point.stray);
  const present = Math.ceil(now() / stepMs) * stepMs;
  const { end: mainEnd } = main.at(-1);
  const last = steps.findLast(({ end }) => end <= mainEnd)?.end ?? Math.min(mainEnd, present);
  const first = Math.min(main[0].start, last - MIN_STEPS * stepMs);
  const isLive = present - last < Math.min(last - first, DAY_OF_STEPS * stepMs);
  const strays = eventsIn(days ?? steps) - eventsIn(main);
  return { first, last: isLive ? Math.max(last, present) : last, isLive, strays };
}

/** `days` are given only where `steps` are not all of history. Null if there is none. */
export function frameOf(stream, steps, days, route) {
  if (!(days ?? steps).length) return null;
  const tiers = tiersOf(stream);
  const stepMs = tiers[0].ms;
  const { first, last, isLive, strays } = extentOf(steps, days, stepMs);
  const ranges = RANGES.filter((range) => {
    const length = durationMs(range);
    return range === route.range || (length >= MIN_STEPS * stepMs && length < last - first);
  });
  if (days) tiers[0].from = steps[0]?.start ?? Infinity;

  let [start, end, range] = [first, last, route.range === "all" ? "all" : null];
  if (zoomOf(route)) [start, end, range] = [...zoomOf(route), "zoom"];
  else if (ranges.includes(route.range)) {
    [start, range] = [Math.max(0, last - durationMs(route.range)), route.range];
  } else if (!range && isLive && steps.length) {
    const recent = Math.max(first, tiers[0].from, last - DAY_OF_STEPS * stepMs);
    if (!(Date.parse(route.at) < recent)) start = Math.min(recent, last - MIN_STEPS * stepMs);
  }
  const fits = ({ ms, from }) =>
    (end - start) / ms <= MOST_DRAWN && from <= Math.max(start, first) + MIN_STEPS * stepMs;
  const tier = tiers.find(fits) ?? tiers.at(-1);
  const isWhole = start <= first && end >= last;
  const options = [...ranges.map((text) => [text, text]), ["all", "All"]];
  return { start, end, tier, ranges: options, range, isWhole, strays: isWhole ? strays : 0 };
}
