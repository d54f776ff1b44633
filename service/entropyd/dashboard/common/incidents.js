// Changes as incidents, and which streams belong together.

export const timed = (item) => ({
  ...item,
  start: Date.parse(item.start),
  end: Date.parse(item.end),
});

/** Joins the changes of each incident, oldest first. `peak` is the strongest of them. */
export function episodes(changes) {
  const runs = new Map();
  for (const change of changes) {
    const key = `${change.stream} ${change.incident_start}`;
    const { start, peak } = runs.get(key) ?? { start: change.start, peak: change };
    const best = Math.abs(change.score) > Math.abs(peak.score) ? change : peak;
    runs.set(key, { start, end: change.end, direction: best.direction, peak: best });
  }
  return [...runs.values()];
}

/** "web.path:eu" is of the feed "web", and of the group "web.path:" that `by` made. */
export function partsOf(stream) {
  const group = stream.slice(0, stream.indexOf(":") + 1);
  const feed = stream.split(/[.:]/)[0];
  return { feed, group, by: group && stream.slice(group.length) };
}
