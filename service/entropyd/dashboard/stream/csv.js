// CSV downloads.

import { get } from "../common/api.js";
import { h } from "../common/dom.js";
import { iso } from "../common/format.js";

const FORMULA_START = /^[\s\p{Cc}\p{Cf}]*[=+\-@＝＋－＠]|^[\t\r\n]/u;

// A spreadsheet runs text that starts like a formula, quoted or not. An apostrophe stops it.
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${FORMULA_START.test(value) ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

function save(name, columns, rows) {
  const lines = [columns, ...rows.map((row) => columns.map((column) => cell(row[column])))];
  // Without the byte-order mark, Excel does not read UTF-8.
  const text = `\uFEFF${lines.map((line) => `${line.join(",")}\r\n`).join("")}`;
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function downloadButton(what, save) {
  const onclick = () => save().catch((error) => alert(`The download failed. ${error.message}`));
  const attributes = { "data-key": "csv", "aria-label": `Download ${what} as CSV`, onclick };
  return h("button.button.download", attributes, "CSV");
}

/** The points that the chart draws, with the figure that it draws. */
export async function savePoints(name, { points, changes }) {
  const rows = points.map((point) => {
    const change = changes.find(({ start }) => point.start <= start && start < point.end);
    return {
      ...point,
      ...point.interval,
      start: iso(point.start),
      end: iso(point.end),
      change: change?.direction,
      score: change?.score,
      usual_lower: point.usual?.lower,
      usual_upper: point.usual?.upper,
    };
  });
  const columns = "start end n distinct entropy lower upper level sigma2 unit change score";
  const more = ["usual_lower", "usual_upper", ...(points[0]?.equal_n ? ["equal_n"] : [])];
  save(`${name}-history.csv`, [...columns.split(" "), ...more], rows);
}

export async function saveSymbols(path, query) {
  const { stream, group, symbols } = await get(`${path}/top`, { ...query, limit: 100 });
  save(`${group ?? stream}-symbols.csv`, ["symbol", "count", "share"], symbols);
}
