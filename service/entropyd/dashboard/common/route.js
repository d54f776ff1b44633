// The whole view lives in the URL's fragment, so that any view can be shared.

import { level } from "./format.js";
import { choice } from "./widgets.js";

const UNITS = ["nats", "bits"];
const LEVELS = ["0.9", "0.95", "0.99"];
const DEFAULTS = { unit: "nats", level: "0.95" };

export function currentRoute() {
  const route = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  if (!UNITS.includes(route.unit)) route.unit = DEFAULTS.unit;
  if (!LEVELS.includes(route.level)) route.level = DEFAULTS.level;
  if (!/^[1-9]\d{0,8}$/.test(route.n)) delete route.n;
  return route;
}

export function href(route) {
  const given = Object.entries(route).filter(([name, value]) => value && value !== DEFAULTS[name]);
  return `#${new URLSearchParams(given).toString().replaceAll("%3A", ":")}`;
}

/** A link to another page that keeps the reader's unit and level. */
export function pageHref(route) {
  const { unit, level } = currentRoute();
  return href({ ...route, unit, level });
}

/** Change the current page's view. It replaces the history entry, so Back leaves the page. */
export function adjust(changes) {
  location.replace(href({ ...currentRoute(), ...changes }));
}

export function scaleChoices(route) {
  return [
    choice(
      "Unit",
      UNITS.map((unit) => [unit, unit]),
      route.unit,
      (unit) => adjust({ unit }),
    ),
    choice(
      "Level",
      LEVELS.map((v) => [v, level(v)]),
      route.level,
      (v) => adjust({ level: v }),
    ),
  ];
}
