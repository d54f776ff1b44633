// The incidents that head the list.

import { send } from "../common/api.js";
import { h } from "../common/dom.js";
import { clock, count, span } from "../common/format.js";
import { href, pageHref } from "../common/route.js";
import { when, wordFor } from "../common/wording.js";

const [INCIDENTS_SHOWN, STREAMS_SHOWN] = [3, 4];
const MUTE = { for: "2h" };

function muteButton({ feed, muted }, reload) {
  const onclick = () =>
    (muted ? send("DELETE", `v1/mutes/${feed}`) : send("PUT", `v1/mutes/${feed}`, MUTE)).then(
      reload,
      (error) => alert(`The mute was not changed: ${error.message}`),
    );
  return h("button.button", { onclick }, muted ? "Unmute feed" : `Mute feed for ${MUTE.for}`);
}

function incidentItem(incident, reload) {
  const { id, feed, start, end, kind, score, description, streams, muted } = incident;
  const direction = score > 0 ? "up" : "down";
  const more = streams.length - STREAMS_SHOWN;
  const names = streams.slice(0, STREAMS_SHOWN).join(", ");
  return h(
    "li.moment",
    { "data-key": id },
    h(
      "div",
      h("strong", end ? when(start) : "Going on"),
      h("small", end ? span(start, end) : `since ${clock(start)}`),
    ),
    h(
      "a.incident",
      { href: pageHref({ stream: incident.leading_stream, at: incident.peak_at }) },
      h("strong", feed),
      h("span", h(`span.badge.${direction}`, wordFor({ kind, direction }))),
      h(
        "span.cause",
        description,
        h("small", muted && "Muted. ", names, more > 0 && ` and ${count(more)} more`),
      ),
    ),
    h("div", muteButton(incident, reload)),
  );
}

/** `reload` is called once a mute has changed. */
export function incidentsCard(incidents, pending, route, reload) {
  if (!incidents.length) return null;
  const goingOn = incidents.filter(({ end }) => !end);
  const ended = incidents.filter(({ end }) => end).sort((a, b) => a.end - b.end);
  const newest = [...ended, ...goingOn].reverse();
  const isAll = route.incidents === "all";
  const toggle = h(
    "a",
    { href: href({ ...route, incidents: !isAll && "all" }) },
    isAll ? "Show fewer" : `Show ${newest.length - INCIDENTS_SHOWN} earlier`,
  );
  const shown = isAll ? newest : newest.slice(0, INCIDENTS_SHOWN);
  return [
    h(
      "header",
      h("div", h("h2", "Incidents"), pending > 0 && h("p", "Some streams are still being scored.")),
      newest.length > INCIDENTS_SHOWN && toggle,
    ),
    h(
      "ol",
      shown.map((incident) => incidentItem(incident, reload)),
    ),
  ];
}
