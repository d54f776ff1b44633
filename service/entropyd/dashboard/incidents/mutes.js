// The mutes: their list, and the buttons that make and end them.

import { get, send } from "../common/api.js";
import { h } from "../common/dom.js";
import { moment } from "../common/format.js";
import { isUnder } from "../common/names.js";

const MUTE = { for: "2h" };

export class Mutes {
  #all = [];
  #mayChange = false;
  #reload;

  /** `reload` polls at once. */
  constructor(reload) {
    this.#reload = reload;
  }

  async load(mayChange, signal) {
    const { mutes } = await get("v1/mutes", {}, signal);
    this.#all = mutes.map(({ prefix, until }) => ({ prefix, until: Date.parse(until) }));
    this.#mayChange = mayChange;
  }

  /** Words for an incident that is held back. One that has ended is not. */
  note(incident) {
    const untils = this.#covering(incident).map(({ until }) => until);
    return !incident.end && untils.length > 0 && `Muted until ${moment(Math.min(...untils))}. `;
  }

  button(incident) {
    const covering = this.#covering(incident);
    if (covering.length) return this.#unmuteButton(covering);
    return this.#button(`Mute feed for ${MUTE.for}`, () =>
      send("PUT", `v1/mutes/${incident.feed}`, MUTE),
    );
  }

  panel() {
    const item = (mute) =>
      h(
        "li",
        { "data-key": mute.prefix },
        h("span", h("strong", mute.prefix), ` is muted until ${moment(mute.until)}`),
        this.#unmuteButton([mute]),
      );
    const about = h("p", "Nobody is told of an incident whose streams are all muted.");
    return (
      this.#all.length > 0 && [
        h("header", h("div", h("h2", "Mutes"), about)),
        h("ul", this.#all.map(item)),
      ]
    );
  }

  /** None unless they cover all its streams together. */
  #covering({ streams }) {
    const covers = (stream) => this.#all.filter(({ prefix }) => isUnder(stream, prefix));
    const found = streams.map(covers);
    return found.every((mutes) => mutes.length) ? [...new Set(found.flat())] : [];
  }

  #unmuteButton(mutes) {
    const prefixes = mutes.map(({ prefix }) => prefix);
    // A mute that someone else has ended is just what was wanted.
    const unlessGone = (error) => error.code === "unknown_mute" || Promise.reject(error);
    const unmute = (prefix) => send("DELETE", `v1/mutes/${prefix}`).catch(unlessGone);
    return this.#button(`Unmute ${prefixes.join(", ")}`, () => Promise.all(prefixes.map(unmute)));
  }

  #button(label, change) {
    // By the second click of a double one, this button may have become its opposite.
    const onclick = ({ detail }) =>
      detail > 1 ||
      change().then(this.#reload, (error) => alert(`The mute was not changed: ${error.message}`));
    return this.#mayChange && h("button.button", { onclick }, label);
  }
}
