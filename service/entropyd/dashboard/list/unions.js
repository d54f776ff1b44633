// The readings of whole groups. A large group's is slow, so the list does not wait for it.

import { get, groupPath } from "../common/api.js";
import { partsOf } from "../common/names.js";

const PATIENCE_MS = 1500;
const REST_PER_WORK = 20;

export class Unions {
  #known = new Map();
  #asked = new Map();
  #loading = null;

  /** The reading that was last asked for, or null while it has not come. */
  of(group) {
    const known = this.#known.get(group);
    return known && known.key === JSON.stringify(this.#asked.get(group)) ? known.reading : null;
  }

  /** `groups` has the list's readings of each group's members. */
  async renew(groups, scale) {
    const asked = (members) => {
      const window = members.some((member) => member.window) ? "shortest" : null;
      return [partsOf(members[0].stream).group, { ...scale, window }];
    };
    this.#asked = new Map(groups.map(asked));
    this.#loading ??= this.#load().finally(() => (this.#loading = null));
    await Promise.race([this.#loading, new Promise((done) => setTimeout(done, PATIENCE_MS))]);
  }

  async #load() {
    for (const [group, query] of this.#asked) {
      const [key, known, began] = [JSON.stringify(query), this.#known.get(group), Date.now()];
      if (known?.key === key && began < known.dueAt) continue;
      // The row has no figure then, and the group's own page says why.
      const reading = await get(`${groupPath(group)}/entropy`, query).catch(() => null);
      this.#known.set(group, { key, reading, dueAt: began + REST_PER_WORK * (Date.now() - began) });
    }
  }
}
