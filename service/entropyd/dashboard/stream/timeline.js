// A stream's history and changes. After the first load, a poll asks only for what can still move.

import { get } from "../common/api.js";
import { durationMs, iso, timed } from "../common/format.js";
import { frameOf, MAX_POINTS, tiersOf } from "./frame.js";

const LENDING_STEPS = 16; // a step's band changes until this many have followed it
const FULL_LOAD_EVERY_MS = 120_000; // an old log can fill in steps anywhere

/** Loads one list of points or changes, given its last load and the time from which that can move. */
async function renewed(last, key, restlessSince, fetchFrom) {
  const isRecent = last?.key === key && Date.now() - last.fullAt < FULL_LOAD_EVERY_MS;
  // Which points are stray depends on all the others, so only a full load can tell.
  const extend = isRecent && last.items.length > 0 && !last.items.at(-1).stray;
  const since = extend ? restlessSince(last.items) : null;
  const { items, ...rest } = await fetchFrom(since === null ? null : iso(Math.max(0, since)));
  if (extend && items.some((item) => item.stray)) {
    return renewed(null, key, restlessSince, fetchFrom);
  }
  const kept = extend ? last.items.filter((item) => item.end <= since) : [];
  const fullAt = extend ? last.fullAt : Date.now();
  return { ...rest, key, fullAt, items: [...kept, ...items.map(timed)] };
}

export async function loadTimeline(path, stream, route, previous, signal) {
  const { settings } = stream;
  const { unit, level } = route;
  const key = String([stream.created_at, settings.history, unit, level, route.n]);
  const history = (query) => async (since) => {
    const whole = { unit, level, at_n: route.n, ...query, from: since ?? query.from };
    return { items: (await get(`${path}/history`, whole, signal)).points };
  };
  const restless = (lenders) => (points) => {
    const open = points.find((point) => point.open)?.start ?? Infinity;
    const late = points.at(-1).start - durationMs(settings.lateness);
    const since = Math.min(open, (points.at(-lenders) ?? points[0]).start);
    return Math.max(points[0].start, lenders > 1 ? Math.min(since, late) : since);
  };

  const newest = history({ limit: MAX_POINTS });
  const steps = await renewed(previous?.steps, key, restless(LENDING_STEPS), newest);
  steps.items = steps.items.slice(-MAX_POINTS);
  const isCut = stream.kept_from.steps !== null || steps.items.length === MAX_POINTS;
  const daily = history({ step: tiersOf(stream).at(-1).step, method: "adjusted", at_n: null });
  const days = isCut ? await renewed(previous?.days, key, restless(1), daily) : null;
  const frame = frameOf(stream, steps.items, days?.items, route);

  let longer = null;
  if (frame && frame.tier.ms > durationMs(settings.step)) {
    const { step, ms } = frame.tier;
    const [from, to] = [frame.start - (frame.start % ms), frame.end - (frame.end % ms) + ms];
    const points = history({ step, from: iso(Math.max(0, from)), to: iso(to) });
    longer = await renewed(previous?.longer, String([key, step, from, to]), restless(1), points);
  }
  const recent = () => (steps.items.length ? restless(LENDING_STEPS)(steps.items) : 0);
  const scores = await renewed(previous?.scores, key, recent, async (from) => {
    const { changes, status } = await get(`${path}/changes`, { unit, from }, signal);
    return { status, items: changes };
  });
  const loads = { steps, days, longer, scores };
  const [stepMs, points] = [durationMs(settings.step), (longer ?? steps).items];
  return {
    ...loads,
    unit,
    level,
    stepMs,
    frame,
    points,
    changes: scores.items,
    status: scores.status,
  };
}
