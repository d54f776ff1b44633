// The incidents that head the list. Those of one feed at one time are told together.

import { h } from "../common/dom.js";
import { iso, span } from "../common/format.js";
import { partsOf } from "../common/incidents.js";
import { href, pageHref } from "../common/route.js";
import { when, wordFor } from "../common/wording.js";

const [MOMENTS_SHOWN, MOST_MOMENTS, STREAMS_SHOWN] = [3, 100, 4];

/** Newest first, from incidents that are oldest first. */
function momentsOf(incidents) {
  const [moments, newest] = [[], new Map()];
  for (const incident of incidents) {
    const { feed } = partsOf(incident.peak.stream);
    let moment = newest.get(feed);
    if (!(incident.start < moment?.end)) {
      moment = { feed, start: incident.start, end: 0, incidents: [] };
      newest.set(feed, moment);
      moments.push(moment);
    }
    moment.end = Math.max(moment.end, incident.end);
    moment.incidents.push(incident);
  }
  return moments.sort((a, b) => b.end - a.end);
}

function momentItem({ feed, start, end, incidents }) {
  const size = ({ peak }) => Math.abs(peak.score);
  const line = ({ peak, direction }) =>
    h(
      "a.incident",
      { href: pageHref({ stream: peak.stream, at: iso(peak.start) }) },
      h("strong", peak.stream),
      h("span", h(`span.badge.${direction}`, wordFor(peak))),
      h("span.cause", peak.description),
    );
  const more = incidents.length - STREAMS_SHOWN;
  return h(
    "li.moment",
    { "data-key": `${feed} ${start}` },
    h("div", h("strong", when(start)), h("small", span(start, end))),
    h(
      "div",
      incidents
        .toSorted((a, b) => size(b) - size(a))
        .slice(0, STREAMS_SHOWN)
        .map(line),
      more > 0 && h("small", `and ${more} more of ${feed}`),
    ),
  );
}

export function incidentsCard(incidents, pending, route) {
  const moments = momentsOf(incidents).slice(0, MOST_MOMENTS);
  if (!moments.length) return null;
  const isAll = route.incidents === "all";
  const toggle = h(
    "a",
    { href: href({ ...route, incidents: !isAll && "all" }) },
    isAll ? "Show fewer" : `Show ${moments.length - MOMENTS_SHOWN} earlier`,
  );
  return [
    h(
      "header",
      h("div", h("h2", "Incidents"), pending > 0 && h("p", "Some streams are still being scored.")),
      moments.length > MOMENTS_SHOWN && toggle,
    ),
    h("ol", moments.slice(0, isAll ? MOST_MOMENTS : MOMENTS_SHOWN).map(momentItem)),
  ];
}
