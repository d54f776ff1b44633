// Incidents as the pages list them.

import { h } from "../common/dom.js";
import { count, counted, moment, signed, span } from "../common/format.js";
import { adjust, pageHref } from "../common/route.js";
import { badge, symbol } from "../common/widgets.js";
import { isMajor, stateOf } from "./incidents.js";

const [ENDED_SHOWN, MINOR_SHOWN, STREAMS_SHOWN] = [3, 3, 4];

/** The view of an incident with the records of a cause. `subject` is {stream} or {group}. */
export function incidentHref(incident, subject, cause = incident.causes[0]) {
  const { group, leading_stream: stream, peak_at: at } = incident;
  return pageHref({ ...(subject ?? (group ? { group } : { stream })), at, where: cause?.where });
}

function causeLinks(incident, subject) {
  const causes = incident.causes.filter((cause) => !cause.side_effect && cause.where.length);
  const link = (cause) =>
    h(
      "a.chip",
      { href: incidentHref(incident, subject, cause), title: cause.description },
      cause.where.map(symbol),
    );
  return causes.length > 0 && h("p.chips", h("span.muted", "Records with"), causes.map(link));
}

function streamLinks({ streams, peak_at: at }) {
  const link = (stream, index) => [
    index > 0 && ", ",
    h("a", { href: pageHref({ stream, at }) }, stream),
  ];
  const more = streams.length - STREAMS_SHOWN;
  return [streams.slice(0, STREAMS_SHOWN).map(link), more > 0 && ` and ${count(more)} more`];
}

export function incidentItem(incident, mutes, subject) {
  const { id, feed, start, end, score, description } = incident;
  return h(
    `li.moment.${incident.severity}`,
    { "data-key": id },
    h(
      "div.when",
      badge(stateOf(incident)),
      h("small", end ? span(start, end) : `Going on since ${moment(start)}`),
    ),
    h(
      "div.what",
      h(
        "a.incident",
        { href: incidentHref(incident, subject) },
        h("strong", feed),
        " ",
        description,
      ),
      causeLinks(incident, subject),
      h("small", mutes.note(incident), `Score ${signed(score, 1)}, in `, streamLinks(incident)),
    ),
    h("div", mutes.button(incident)),
  );
}

function fold(name, route, label) {
  const isOpen = route[name] === "all";
  const onclick = () => adjust({ [name]: !isOpen && "all" });
  const attributes = { "aria-expanded": String(isOpen), onclick };
  return h(
    "li.fold",
    { "data-key": name },
    h("button", attributes, isOpen ? `Hide ${label}` : `Show ${label}`),
  );
}

/** They are in the order of `loadIncidents`. A major one that goes on is never folded away. */
export function incidentList(incidents, route, mutes, subject) {
  const items = (some) => some.map((incident) => incidentItem(incident, mutes, subject));
  const major = incidents.filter(isMajor);
  const shownMajor = major.filter(({ end }) => !end).length + ENDED_SHOWN;
  const size = ({ end, score }) => Math.abs(score) + (end ? 0 : 1e9);
  const minor = incidents.filter((each) => !isMajor(each)).sort((a, b) => size(b) - size(a));
  const shownMinor = major.length ? 0 : MINOR_SHOWN;
  const [earlier, folded] = [major.slice(shownMajor), minor.slice(shownMinor)];
  const goingOn = folded.filter(({ end }) => !end).length;
  const minorLabel =
    counted(folded.length, "minor incident") + (goingOn ? `, ${count(goingOn)} going on` : "");
  return h(
    "ol",
    items(major.slice(0, shownMajor)),
    earlier.length > 0 && fold("incidents", route, `${count(earlier.length)} earlier`),
    route.incidents === "all" && items(earlier),
    items(minor.slice(0, shownMinor)),
    folded.length > 0 && fold("minor", route, minorLabel),
    route.minor === "all" && items(folded),
  );
}
