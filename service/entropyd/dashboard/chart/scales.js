// From values to pixels, and round places to put ticks.

import { durationMs } from "../common/format.js";

const TIME_STEPS = "1s 5s 15s 30s 1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d 2d 7d 14d 30d 91d 365d"
  .split(" ")
  .map(durationMs);

/** Maps low..high onto from..to, held inside it and rounded to keep paths short. */
export function linear(low, high, from, to) {
  return (value) => {
    const fraction = Math.min(1, Math.max(0, (value - low) / (high - low)));
    return Math.round((from + fraction * (to - from)) * 10) / 10;
  };
}

/** About `count` round values, the first at or below `low` and the last at or above `high`. */
export function valueTicks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.8);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const values = Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
  return { values, digits: Math.max(0, -Math.floor(Math.log10(step) + 1e-9)) };
}

/** At most about `count` times between `start` and `end` that are round on the local clock. */
export function timeTicks(start, end, count) {
  const rough = (end - start) / count;
  const year = TIME_STEPS.at(-1);
  const step = TIME_STEPS.find((size) => size >= rough) ?? Math.ceil(rough / year) * year;
  const offset = (time) => new Date(time).getTimezoneOffset() * 60_000;
  const ticks = new Set();
  let local = Math.ceil((start - offset(start)) / step) * step;
  for (; local + offset(local) <= end; local += step) {
    ticks.add(local + offset(local + offset(local)));
  }
  return [...ticks];
}

export function quantile(values, fraction) {
  return Float64Array.from(values).sort()[Math.round(fraction * (values.length - 1))];
}
