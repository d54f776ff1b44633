// Small parts that several pages use.

import { h } from "./dom.js";
import { percent } from "./format.js";
import { getToken } from "./token.js";

/** A row of buttons, of which one is pressed. `options` is [[value, label], ...]. */
export function choice(label, options, current, choose) {
  const buttons = options.map(([value, text]) =>
    h("button", { "aria-pressed": String(value === current), onclick: () => choose(value) }, text),
  );
  return h(
    "div.choice",
    { role: "group", "aria-label": label },
    h("span.label", { "aria-hidden": "true" }, label),
    h("div", buttons),
  );
}

async function copy(text) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  // Plain HTTP has no clipboard interface, other than on loopback.
  const fill = (event) => {
    event.clipboardData.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", fill, { once: true });
  if (!document.execCommand("copy")) throw new Error("refused");
}

// What a button says for a while after copying, by the text copied, so that it outlasts a poll.
const outcomes = new Map();
const OUTCOME_MS = 3000;

export function copyButton(label, getText) {
  const onclick = async ({ currentTarget: button }) => {
    const text = getText();
    button.textContent = await copy(text).then(
      () => "Copied",
      () => "Not copied",
    );
    outcomes.set(text, button.textContent);
    setTimeout(() => {
      outcomes.delete(text);
      button.textContent = label;
    }, OUTCOME_MS);
  };
  return h("button.button", { type: "button", onclick }, outcomes.get(getText()) ?? label);
}

export function codeBlock(text, copied = text) {
  return h(
    "div.code",
    h("pre", { tabindex: 0 }, text),
    copyButton("Copy", () => copied),
  );
}

/** A word that a shell takes as it is, whoever chose it. */
export function shellWord(text) {
  if (/^[\w@%+=:,./-]+$/.test(text)) return text;
  if (!/\p{C}/u.test(text)) return `'${text.replaceAll("'", "'\\''")}'`;
  const escaped = (part) =>
    [...new TextEncoder().encode(part)]
      .map((it) => `\\x${it.toString(16).padStart(2, "0")}`)
      .join("");
  return `$'${text.replace(/[\p{C}'\\!]/gu, escaped)}'`;
}

const TOKEN_VARIABLE = '"Authorization: Bearer ${ENTROPYD_TOKEN:?set it to a write token}"';

/** A curl line that gives a stream something to show. No token is put on the screen. */
export function firstEvents(stream, isAdmin) {
  const url = new URL(`v1/streams/${stream}/events`, location.href);
  const line = (header) => `curl ${header}-d '["/", "/", "/login", "/cart"]' ${url}`;
  if (!getToken()) return codeBlock(line(""));
  const shown = line(`-H ${TOKEN_VARIABLE} `);
  const own = line(`-H ${shellWord(`Authorization: Bearer ${getToken()}`)} `);
  const advice = isAdmin ? "Copy puts your token in." : "Your token may be one that only reads.";
  return [
    codeBlock(shown, isAdmin ? own : shown),
    h("p", "It needs a write or admin token in ", h("code", "ENTROPYD_TOKEN"), `. ${advice}`),
  ];
}

export const badge = ({ word, tone, more, detail }) =>
  h(`span.badge.${tone}`, { title: detail }, word, more && ` ${more}`);

/** `tone` is "info", "warn" or "bad". */
export function notice(tone, title, ...detail) {
  return h(`p.notice.${tone}`, h("strong", title), " ", detail);
}

/** A message that fills a page or a card. */
export function placeholder(title, ...body) {
  return h("div.placeholder", h("h2", title), body);
}

/** A bar for a value from 0 to 1. */
export const meter = (value) => h("div.meter", h("div", { style: { width: `${value * 100}%` } }));

const INVISIBLE = /([\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]|[^\P{Zs} ]|^ | $)/u;

/** Anyone may have chosen this text, so characters that hide or reorder it are spelled out. */
export function symbol(text) {
  const parts = text.split(INVISIBLE).map((part, index) => {
    if (index % 2 === 0) return part;
    const code = part.codePointAt(0).toString(16).toUpperCase().padStart(4, "0");
    return h("span.unseen", `U+${code}`);
  });
  return h("bdi.symbol", { title: text }, text ? parts : h("span.unseen", "empty"));
}

/** A symbol that leads to its records, if `open` is given. */
export function symbolButton(text, open) {
  const attributes = { onclick: () => open(text), title: "Show its records" };
  return open ? h("button.opens", attributes, symbol(text)) : symbol(text);
}

/** `shifts` is [[symbol, share before, share after], ...]. */
export function movers(shifts, open) {
  const shift = (before, after) =>
    h("span.shift", h("span.muted", `${percent(before)} → `), percent(after));
  const row = ([text, ...shares]) => h("li", symbolButton(text, open), shift(...shares));
  return h("ul.movers", shifts.map(row));
}
