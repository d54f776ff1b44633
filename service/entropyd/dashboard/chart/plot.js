// Draws the history: each point's `entropy` and `band`, volume beneath, changes shaded.

import { svg } from "../common/dom.js";
import { clock, compact, day, fixed } from "../common/format.js";
import { linear, quantile, timeTicks, valueTicks } from "./scales.js";

const MIN_VALUE_RANGE = 0.2;
const MAX_BAND_REACH = 3;
export const middle = (point) => (point.start + point.end) / 2;
const upper = ({ band }) => band.upper ?? Infinity;
const hasValue = (point) => point.entropy !== null;
const hasBand = (point) => point.band !== null;

// A barely begun step, or a very wide interval, would flatten all the rest: they may overflow.
function valueRange(points) {
  const values = points.filter(hasValue).map(({ entropy }) => entropy);
  if (!values.length) return [0, 1];
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const banded = points.filter(hasBand);
  const ends = (end, fraction) => (banded.length ? quantile(banded.map(end), fraction) : least);
  const low = Math.min(
    least,
    Math.max(
      ends(({ band }) => band.lower, 0.1),
      least - MAX_BAND_REACH,
    ),
  );
  const high = Math.max(most, Math.min(ends(upper, 0.9), most + MAX_BAND_REACH));
  const pad = Math.max(0, MIN_VALUE_RANGE - (high - low)) / 2;
  return [Math.max(0, low - pad), high + pad];
}

/** The pixel geometry of a view: {points, shades, start, end, now}. */
export function layOut(view, width) {
  const height = width < 600 ? 300 : 360;
  const box = { left: 42, right: width - 6, top: 20, bottom: height - 112 };
  const volume = { top: height - 76, bottom: height - 26 };
  const finished = view.points.filter((point) => point.end <= view.now);
  const ticks = valueTicks(...valueRange(finished.length ? finished : view.points), 4);
  const busiest = Math.ceil(
    valueTicks(0, Math.max(...view.points.map(({ n }) => n)), 5).values.at(-1),
  );
  return {
    width,
    height,
    box,
    volume,
    finished,
    ticks,
    busiest,
    x: linear(view.start, view.end, box.left, box.right),
    y: linear(ticks.values[0], ticks.values.at(-1), box.bottom, box.top),
    yVolume: linear(0, busiest, volume.bottom, volume.top),
  };
}

function axes(view, { box, volume, ticks, busiest, height, x, y }) {
  const rule = (at, label) => [
    svg("path.grid", { d: `M${box.left},${Math.round(at) + 0.5}H${box.right}` }),
    svg("text.value-label", { x: box.left - 8, y: at + 4 }, label),
  ];
  const times = timeTicks(view.start, view.end, (box.right - box.left) / 80).map((time) => [
    svg("path.tick", { d: `M${x(time)},${volume.bottom}v5` }),
    x(time) < box.right - 16 &&
      svg(
        "text.time-label",
        { x: x(time), y: height - 6 },
        clock(time) === "00:00" ? day(time) : clock(time),
      ),
  ]);
  return [
    ticks.values.map((value) => rule(y(value), fixed(value, ticks.digits))),
    rule(volume.top, compact(busiest)),
    rule(volume.bottom, "0"),
    svg("text.caption", { x: box.left, y: volume.top - 5 }, `events per ${view.period}`),
    times,
  ];
}

function unbrokenRuns(points) {
  const runs = [];
  for (const point of points) {
    if (runs.at(-1)?.at(-1).end === point.start) runs.at(-1).push(point);
    else runs.push([point]);
  }
  return runs;
}

function entropyMarks(view, { finished, x, y }) {
  const at = (value) => (point) => `${x(middle(point))},${y(value(point))}`;
  const [centre, top, foot] = [at((p) => p.entropy), at(upper), at((p) => p.band.lower)];
  const path = (name, parts) => svg(`path.${name}`, { d: parts.join("") });
  const isLong = (run) => run.length > 1;
  const lone = (runs) => runs.filter((run) => !isLong(run)).flat();
  const runs = unbrokenRuns(finished.filter(hasValue));
  const running = view.points.slice(finished.length).filter(hasValue);
  const bandRuns = unbrokenRuns((finished.length ? finished : running).filter(hasBand));
  const ends = [...runs, ...running.map((point) => [point])];
  const bridges = ends.slice(1).map((run, i) => `M${centre(ends[i].at(-1))}L${centre(run[0])}`);
  const band = (run) => `M${[...run.map(top), ...run.map(foot).reverse()].join("L")}Z`;
  return [
    path("band", bandRuns.filter(isLong).map(band)),
    path(
      "whiskers",
      lone(bandRuns).map((p) => `M${top(p)}L${foot(p)}`),
    ),
    path("bridges", bridges),
    path(
      finished.length > 500 ? "line.dense" : "line",
      runs.filter(isLong).map((r) => `M${r.map(centre).join("L")}`),
    ),
    path(
      "dots",
      lone(runs).map((point) => `M${centre(point)}h0`),
    ),
    running.map((p) => svg("circle.running", { cx: x(middle(p)), cy: y(p.entropy), r: 3.5 })),
  ];
}

function volumeBars(view, { volume, finished, x, yVolume }) {
  const bar = (point) => {
    const width = x(point.end) - x(point.start);
    const gap = width > 4 ? Math.min(width / 8, 6) : 0;
    const right = Math.max(x(point.end) - gap, x(point.start) + 1.5);
    const top = Math.min(yVolume(point.n), volume.bottom - 1);
    return `M${x(point.start) + gap},${volume.bottom}V${top}H${right}V${volume.bottom}Z`;
  };
  return [
    svg("path.volume", { d: finished.map(bar).join("") }),
    svg("path.volume.partial", { d: view.points.slice(finished.length).map(bar).join("") }),
  ];
}

/** A column over the whole height, wide enough to see however short the time. */
export function column(name, { start, end }, { box, volume, x }) {
  const width = Math.max(3, x(end) - x(start));
  const left = (x(start) + x(end) - width) / 2;
  return svg(`rect.${name}`, { x: left, y: box.top, width, height: volume.bottom - box.top });
}

function changeMarks(view, frame) {
  return view.shades.map((shade) => {
    const arrow = shade.direction === "up" ? "m0,-13l5,8h-10Z" : "m0,-5l5,-8h-10Z";
    return svg(
      `g.change.${shade.direction}.${shade.severity}`,
      column("shade", shade, frame),
      svg("path", { d: `M${frame.x(middle(shade))},${frame.box.top}${arrow}` }),
    );
  });
}

export function plot(view, frame) {
  return [
    svg("g", axes(view, frame)),
    svg("g", changeMarks(view, frame)),
    svg("g", volumeBars(view, frame)),
    svg("g", entropyMarks(view, frame)),
  ];
}

export function marker(name, point, { box, volume, x, y }) {
  return svg(
    `g.${name}`,
    svg("path", { d: `M${x(middle(point))},${box.top}V${volume.bottom}` }),
    hasValue(point) && svg("circle", { cx: x(middle(point)), cy: y(point.entropy), r: 4.5 }),
  );
}
