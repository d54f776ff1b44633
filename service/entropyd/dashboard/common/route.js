// The whole view lives in the URL's fragment, so that any view can be shared.

import { level } from "./format.js";
import { choice } from "./widgets.js";

const UNITS = ["nats", "bits"];
const LEVELS = ["0.9", "0.95", "0.99"];
const DEFAULTS = { unit: "nats", level: "0.95" };

export function currentRoute() {
  const given = new URLSearchParams(location.hash.slice(1));
  const route = { ...Object.fromEntries(given), where: given.getAll("where") };
  if (!UNITS.includes(route.unit)) route.unit = DEFAULTS.unit;
  if (!LEVELS.includes(route.level)) route.level = DEFAULTS.level;
  if (!/^[1-9]\d{0,8}$/.test(route.n)) delete route.n;
  return route;
}

export function href(route) {
  const given = Object.entries(route)
    .flatMap(([name, values]) => [values].flat().map((value) => [name, value]))
    .filter(([name, value]) => value && value !== DEFAULTS[name]);
  return `#${new URLSearchParams(given).toString().replaceAll("%3A", ":")}`;
}

/** A link to another page that keeps the reader's unit and level. */
export function pageHref(route) {
  const { unit, level } = currentRoute();
  return href({ ...route, unit, level });
}

function show(method, state, changes) {
  history[method](state, "", href({ ...currentRoute(), ...changes }));
  dispatchEvent(new Event("hashchange"));
}

/** Change how the page is shown. It replaces the history entry, so Back leaves the page. */
export const adjust = (changes) => show("replaceState", history.state, changes);

/** Look closer, in a way that Back and `undo` take back. */
export const advance = (changes) => show("pushState", { isCloser: true }, changes);

const NO_TIME = { range: null, from: null, to: null, window: null, at: null };

/** A page has one selected time, so this takes the place of any other. */
export const selectTime = (time) => advance({ ...NO_TIME, ...time });

export function undo() {
  const { at, from, range, where } = currentRoute();
  if (history.state?.isCloser) history.back();
  else if (at || from || range || where.length)
    adjust(at ? { at: null } : { ...NO_TIME, where: [] });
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
