// Plain words for a stream's state.

import { now } from "./api.js";
import { ago, day, durationMs } from "./format.js";

export const when = (time) => (now() - time < durationMs("2d") ? ago(now() - time) : day(time));

/** A stream with no event for this long is called quiet. */
export const QUIET_MS = 300_000;

/** Late events are shown for this long. */
export const LATE_MS = 3_600_000;

const KINDS = {
  surge: "Surge",
  scatter: "Scatter",
  new_symbols: "New values",
  shift: "Shift",
  volume: "Volume",
  silence: "Silence",
};

/** Of a change or an incident. They are the words that messages use. */
export const wordFor = ({ kind }) => KINDS[kind];

// The service's own `detail` follows the title. Those with a badge show in the list too.
export const WARNINGS = {
  few_events: { title: "Few events." },
  undersampled: { title: "Undersampled." },
  no_upper_bound: { title: "No upper bound." },
  few_steps: { title: "Few steps." },
  partial_history: { title: "History is partial." },
  saturated: { title: "The symbol table is full.", badge: "Saturated" },
  catching_up: { title: "The reading is behind.", badge: "Catching up" },
  lagging: { title: "Events arrive far behind the clock.", badge: "Lagging" },
  stream_damaged: { title: "The stream is damaged.", badge: "Damaged" },
  store_unavailable: { title: "The Redis that holds this is away.", badge: "Unreadable" },
  unknown_format_version: { title: "A newer release wrote this.", badge: "Unreadable" },
};
