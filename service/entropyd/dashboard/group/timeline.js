// A group's history. Each point is made from every member, so only a stretch of it is loaded.

import { ApiError, get, groupPath, streamPath } from "../common/api.js";
import { durationMs, iso, timed } from "../common/format.js";
import { tiersOf, zoomOf } from "../stream/frame.js";

const NEWEST = { steps: 60, hours: 48, days: 30 };
const MOST_ZOOMED = 180;
const RANGES = Object.entries(NEWEST).map(([name, points]) => [name, `${points} ${name}`]);

async function describeOne(group, signal) {
  const query = { prefix: `${group}:`, limit: 1 };
  const [first] = (await get("v1/streams", query, signal)).streams;
  if (!first) throw new ApiError(404, "unknown_group", `No stream's name starts with ${group}:`);
  return get(streamPath(first.stream), {}, signal);
}

export async function loadTimeline(group, route, signal) {
  const { unit, level } = route;
  const member = await describeOne(group, signal);
  const { settings } = member;
  const tiers = settings.step ? tiersOf(member) : [{ name: "steps" }];
  const zoom = zoomOf(route);
  const fits = ({ ms, from }) => (zoom[1] - zoom[0]) / ms <= MOST_ZOOMED && from <= zoom[0];
  const named = tiers.find(({ name }) => name === route.range) ?? tiers[0];
  const tier = zoom ? (tiers.find(fits) ?? tiers.at(-1)) : named;
  const stretch = zoom ? { from: iso(zoom[0]), to: iso(zoom[1]) } : { limit: NEWEST[tier.name] };
  const longer = tier !== tiers[0];
  const query = { ...stretch, step: longer ? tier.step : null, unit, level };
  const reply = await get(`${groupPath(group)}/history`, { ...query, at_n: route.n }, signal);
  const points = reply.points.filter(({ stray }) => !stray).map(timed);
  const found = { settings: { ...settings, step: reply.step } };
  if (!zoom && !points.length) return found;

  const end = zoom?.[1] ?? points.at(-1).end;
  const start = zoom?.[0] ?? Math.min(points[0].start, end - 10 * durationMs(reply.step));
  const frame = { start: Math.max(start, 0), end, tier, ranges: RANGES };
  frame.range = zoom ? "zoom" : tier.name;
  return { ...found, unit, level, stepMs: tiers[0].ms, frame, longer, points, changes: [] };
}
