// A stream's history and changes. After the first load, a poll asks only for what can still move.

import { get, METHOD } from "../shared/api.js";
import { durationMs, iso } from "../shared/format.js";

export const MAX_POINTS = 5000;
const LENDING_STEPS = 16; // a step's band changes until this many have followed it
const FULL_LOAD_EVERY_MS = 120_000; // an old log can fill in steps anywhere

const timed = (item) => ({ ...item, start: Date.parse(item.start), end: Date.parse(item.end) });

function restlessSince({ points }, settings) {
  const open = points.find((point) => point.open)?.start ?? Infinity;
  const lender = points.at(-LENDING_STEPS) ?? points[0];
  return Math.min(open, lender.start, points.at(-1).start - durationMs(settings.lateness));
}

export async function loadTimeline(path, stream, { unit, level }, previous, signal) {
  const { settings } = stream;
  const key = String([stream.created_at, settings.history, unit, level]);
  const extend =
    previous?.key === key &&
    previous.points.length > 0 &&
    Date.now() - previous.fullAt < FULL_LOAD_EVERY_MS;
  const since = extend
    ? Math.max(previous.points[0].start, restlessSince(previous, settings))
    : null;
  const merge = (old, fresh) => [
    ...(extend ? old.filter((item) => item.end <= since) : []),
    ...fresh.map(timed),
  ];

  const query = { unit, level, method: METHOD, from: since && iso(since), limit: MAX_POINTS };
  const history = await get(`${path}/history`, query, signal);
  const points = merge(previous?.points, history.points).slice(-MAX_POINTS);
  const from = points.length ? iso(since ?? points[0].start) : null;
  const scores = await get(`${path}/changes`, { unit, from }, signal);
  return {
    key,
    fullAt: extend ? previous.fullAt : Date.now(),
    unit,
    level,
    stepMs: durationMs(settings.step),
    points,
    changes: merge(previous?.changes, scores.changes),
    status: scores.status,
    latest: scores.latest,
    threshold: scores.threshold,
  };
}

/** Joins the changes of each incident. `peak` is the strongest of them. */
export function episodes(changes) {
  const runs = [];
  for (const change of changes) {
    const run = runs.at(-1);
    if (run?.peak.incident_start === change.incident_start) {
      run.end = change.end;
      if (Math.abs(change.score) > Math.abs(run.peak.score)) {
        [run.peak, run.direction] = [change, change.direction];
      }
    } else {
      runs.push({
        start: change.start,
        end: change.end,
        direction: change.direction,
        peak: change,
      });
    }
  }
  return runs;
}
