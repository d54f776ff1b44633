// Loading incidents, and what each comes to. Every row, card and notice goes by `stateOf`.

import { get, now } from "../common/api.js";
import { age, timed } from "../common/format.js";
import { when, wordFor } from "../common/wording.js";

const [NEWEST, ALL] = [100, 10_000];

export const isMajor = ({ severity }) => severity === "major";

/** What goes on comes first, the largest on top. Then comes what ended last. */
function byUrgency(one, other) {
  if (one.end || other.end) return (other.end ?? Infinity) - (one.end ?? Infinity);
  return isMajor(other) - isMajor(one) || Math.abs(other.score) - Math.abs(one.score);
}

async function newest(query, signal) {
  const reply = await get("v1/incidents", { ...query, limit: NEWEST }, signal);
  const mayLackSome = reply.incidents.filter(({ end }) => !end).length === NEWEST;
  return mayLackSome ? get("v1/incidents", { ...query, limit: ALL }, signal) : reply;
}

/** All that go on, and the newest others. No number of minor ones crowds out a major one. */
export async function loadIncidents(query, signal) {
  const ask = (severity) => newest({ ...query, severity }, signal);
  const [major, minor] = await Promise.all(["major", "minor"].map(ask));
  const incidents = [...major.incidents, ...minor.incidents].map(timed).sort(byUrgency);
  return { incidents, pending: minor.pending };
}

/** {word, tone, more}, as a badge takes them. */
export function stateOf(incident) {
  const { start, end } = incident;
  const word = isMajor(incident) ? wordFor(incident) : `Minor ${wordFor(incident).toLowerCase()}`;
  if (!end)
    return { word, tone: isMajor(incident) ? "bad" : "warn", more: `for ${age(now() - start)}` };
  const more = incident.new_usual ? "is the new usual" : `ended ${when(end)}`;
  return { word, tone: isMajor(incident) ? "warn" : "", more };
}
