// Runs one task over and over: never twice at once, and not while the tab is hidden.

const INTERVAL_MS = 3000;
const REST_PER_WORK = 4; // A slow poll rests longer, so that it cannot keep a worker busy.
const MAX_REST_MS = 60_000;

export class Poller {
  #task;
  #timer;
  #controller;

  /** Since when no poll has come to an end, however often it was restarted. Null while it rests. */
  waitingSince = null;

  /** `task(signal)` resolves to true after a success, and to false after a failure. */
  constructor(task) {
    this.#task = task;
    document.addEventListener("visibilitychange", () => document.hidden || this.restart());
  }

  /** Drop the poll in flight, and run one now. */
  async restart() {
    clearTimeout(this.#timer);
    this.#controller?.abort();
    const { signal } = (this.#controller = new AbortController());
    const began = Date.now();
    this.waitingSince ??= began;
    const succeeded = await this.#task(signal);
    if (signal.aborted) return;
    this.waitingSince = null;
    const work = succeeded ? Date.now() - began : 0;
    const rest = Math.min(MAX_REST_MS, Math.max(INTERVAL_MS, work * REST_PER_WORK));
    this.#timer = setTimeout(() => document.hidden || this.restart(), rest);
  }
}
