// Numbers and times as people read them. Times are epoch milliseconds, shown in the local zone.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const UNIT_MS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };

export const compact = (value) => short.format(value);
export const count = (value) => (value < 1e9 ? whole.format(value) : compact(value));
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const fixed = (value, digits = 3) => value.toFixed(digits);

export function signed(value, digits) {
  const size = fixed(Math.abs(value), digits);
  return Number(size) === 0 ? size : (value < 0 ? "−" : "+") + size;
}

export function percent(share) {
  if (share === 0 || share === 1) return `${share * 100}%`;
  if (share < 0.001) return "<0.1%";
  return share > 0.999 ? ">99.9%" : `${(share * 100).toFixed(1)}%`;
}

export function bounds({ lower, upper }) {
  return upper === null ? `${fixed(lower)} or more` : `${fixed(lower)} to ${fixed(upper)}`;
}

export const level = (value) => `${Math.round(value * 100)}%`;

/** The length of a duration as the API writes it, such as "5m". */
export const durationMs = (text) => parseInt(text, 10) * UNIT_MS[text.at(-1)];

export function age(ms) {
  const [unit, size] = Object.entries(UNIT_MS).find(([, size]) => ms >= 2 * size) ?? ["s", 1000];
  return `${Math.max(0, Math.floor(ms / size))}${unit}`;
}

export const ago = (ms) => (ms < 10_000 ? "just now" : `${age(ms)} ago`);

export function clock(time, withSeconds = false) {
  const date = new Date(time);
  const parts = [date.getHours(), date.getMinutes()];
  if (withSeconds || date.getSeconds()) parts.push(date.getSeconds());
  return parts.map((part) => String(part).padStart(2, "0")).join(":");
}

export function day(time) {
  const date = new Date(time);
  const year = date.getFullYear() === new Date().getFullYear() ? "" : ` ${date.getFullYear()}`;
  return `${date.getDate()} ${MONTHS[date.getMonth()]}${year}`;
}

export const moment = (time) => `${day(time)}, ${clock(time)}`;

export function span(start, end) {
  const secondDay = day(start) === day(end) ? "" : `${day(end)}, `;
  return `${day(start)}, ${clock(start)} – ${secondDay}${clock(end)}`;
}

export function zone(time) {
  const parts = new Intl.DateTimeFormat("en", { timeZoneName: "short" }).formatToParts(time);
  return parts.find((part) => part.type === "timeZoneName").value;
}

/** With the API's times as numbers. */
export const timed = (item) => ({
  ...item,
  start: Date.parse(item.start),
  end: item.end && Date.parse(item.end),
});

export const iso = (time) => new Date(time).toISOString().replace(".000Z", "Z");

/** The service's details may lack a capital and a full stop. */
export const sentence = (text) => text.replace(/^./, (c) => c.toUpperCase()).replace(/\.?$/, ".");
