// What a stream's page and a group's share: the incidents, the one that is picked, and the records.

import { get } from "../common/api.js";
import { h, patch } from "../common/dom.js";
import { iso, moment, timed } from "../common/format.js";
import { partsOf } from "../common/names.js";
import { advance, selectTime } from "../common/route.js";
import { movers, notice, placeholder } from "../common/widgets.js";
import { incidentHref, incidentItem, incidentList } from "../incidents/cards.js";
import { isMajor, loadIncidents, stateOf } from "../incidents/incidents.js";
import { Mutes } from "../incidents/mutes.js";
import { RecordsCard } from "../records/records.js";

const MOVERS_SHOWN = 3;
const ABSENCES = {
  off: ["Not scored", "This stream's sensitivity setting is off."],
  warming_up: ["Too little history", "Scoring starts once there are enough finished steps."],
  ready: ["No incidents", "None has been found in the steps that are scored."],
};

export class Inquiry {
  pickedCard = h("section.card.picked-incident");
  listCard = h("section.card.changes");
  records;
  isAdmin;
  #subject;
  #name;
  #mutes;
  #incidents = [];
  #revealed;

  /** `subject` is {stream} or {group}. */
  constructor(subject, reload) {
    this.#subject = subject;
    this.#name = subject.stream ?? `${subject.group}:*`;
    this.#mutes = new Mutes(reload);
    this.records = new RecordsCard(this.#name);
  }

  async load(route, signal) {
    const { stream, group } = this.#subject;
    const prefix = stream ?? `${group}:`;
    const isOwn = (name) => (stream ? name === stream : name.startsWith(prefix));
    const isShown = (episode) =>
      isOwn(episode.stream) || episode.stream === `${partsOf(prefix).group}:*`;
    const { incidents } = await loadIncidents({ prefix, episodes: true, unit: route.unit }, signal);
    this.isAdmin ??= (await get("v1/status", {}, signal)).admin;
    await this.#mutes.load(this.isAdmin, signal);
    this.#incidents = incidents
      .filter(({ streams }) => streams.some(isOwn))
      .map((incident) => ({ ...incident, episodes: incident.episodes.filter(isShown).map(timed) }));
  }

  /** The records are those of the picked incident, or else of `time`. */
  loadRecords(route, time, signal) {
    const picked = this.#picked(route);
    const own = picked && { from: iso(picked.start), to: picked.end && iso(picked.end) };
    return this.records.load(route, own ?? time, signal);
  }

  /** For the chart: the time that each incident took in this subject. */
  get shades() {
    return this.#incidents.map(({ episodes, kind, score, severity }) => ({
      kind,
      severity,
      direction: (episodes[0]?.score ?? score) > 0 ? "up" : "down",
      start: Math.min(...episodes.map(({ start }) => start)),
      end: Math.max(...episodes.map(({ end }) => end)),
    }));
  }

  notices() {
    const noticeOf = (incident) => {
      const { word, tone, more } = stateOf(incident);
      const link = h("a", { href: incidentHref(incident, this.#subject) }, incident.description);
      return notice(tone, `${word} ${more}, since ${moment(incident.start)}.`, link);
    };
    return this.#incidents.filter(({ end }) => !end).map(noticeOf);
  }

  /** `status` is as /changes gives it. */
  render(route, status) {
    const [title, why] = ABSENCES[status];
    patch(
      this.listCard,
      h("header", h("h2", "Incidents")),
      this.#incidents.length
        ? incidentList(this.#incidents, route, this.#mutes, this.#subject)
        : placeholder(title, h("p", why)),
    );
    const picked = this.#picked(route);
    patch(this.pickedCard, picked && this.#detail(picked));
    this.records.render(route);
    // A link to an incident must show it, however far down the page it is.
    const key = picked && !history.state?.isCloser && String([picked.id, route.where]);
    if (key && key !== this.#revealed) this.pickedCard.scrollIntoView({ block: "start" });
    this.#revealed = key || (history.state?.isCloser && this.#revealed);
  }

  /** Of two that overlap, the one that began last is the one that stands out then. */
  #picked(route) {
    const at = Date.parse(route.at);
    const holding = this.#incidents.filter(({ start, end }) => start <= at && !(end && end <= at));
    const rank = (incident) => (incident.peak_at === route.at) * 2 + isMajor(incident);
    return holding.toSorted((a, b) => rank(b) - rank(a) || b.start - a.start)[0];
  }

  #detail(incident) {
    const [strongest] = incident.episodes.toSorted((a, b) => Math.abs(b.score) - Math.abs(a.score));
    const shifts = (strongest?.peak.symbols ?? []).map((it) => [
      it.symbol,
      it.baseline_share,
      it.share,
    ]);
    const compare = () => {
      const end = incident.end ?? Math.max(...incident.episodes.map(({ end }) => end));
      selectTime({ from: iso(incident.start), to: iso(end), compare: "day", with: null });
      document.querySelector(".comparison").scrollIntoView({ block: "center" });
    };
    return [
      h("ol", incidentItem(incident, this.#mutes, this.#subject)),
      h(
        "div.detail",
        movers(shifts.slice(0, MOVERS_SHOWN), this.records.open),
        h(
          "div.choices",
          this.#subject.stream &&
            h("button.button", { onclick: compare }, "Compare with the time before"),
          h(
            "button.button",
            { onclick: () => advance({ at: null, where: [] }) },
            "Back to the whole time",
          ),
        ),
      ),
    ];
  }
}
