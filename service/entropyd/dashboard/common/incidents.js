// The API's times as numbers, and which streams belong together.

export const timed = (item) => ({
  ...item,
  start: Date.parse(item.start),
  end: item.end && Date.parse(item.end),
});

/** "web.path:eu" is of the feed "web", and of the group "web.path" that `by` made. */
export function partsOf(stream) {
  const group = stream.slice(0, Math.max(stream.indexOf(":"), 0));
  const feed = stream.split(/[.:]/)[0];
  return { feed, group, by: group && stream.slice(group.length + 1) };
}
