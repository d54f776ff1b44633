// Picks the page that the URL names, polls for it, and shows how fresh its figures are.
//
// A page has `element`, `render(route)`, `load(route, signal)`, `loadedAt`, and `query(route)`:
// the parts of the route that its data depends on.

import { ApiError } from "./common/api.js";
import { h, patch } from "./common/dom.js";
import { age, clock, sentence } from "./common/format.js";
import { GroupPage } from "./group/group.js";
import { ListPage } from "./list/list.js";
import { Poller } from "./common/poller.js";
import { currentRoute, pageHref, undo } from "./common/route.js";
import { SignIn } from "./common/sign-in.js";
import { StreamPage } from "./stream/stream.js";
import { forgetting, getToken } from "./common/token.js";
import { placeholder } from "./common/widgets.js";

const OVERDUE_MS = 8000;
const reload = () => poller.restart();
const TITLES = {
  unknown_stream: "No such stream",
  unknown_group: "No such group",
  invalid_stream_name: "No such stream",
  stream_damaged: "This stream is damaged",
  store_unavailable: "Redis is away",
  internal_error: "The service failed",
};

const byId = (id) => document.getElementById(id);
const main = byId("main");
const message = h("section.card");
const poller = new Poller(poll);
const signIn = new SignIn(reload);
let list = new ListPage(reload);
let listView = { route: {}, scroll: 0, opened: null };
let route = {};
let page = null;
let failure = null;
let isAnswered = false; // for the view that the URL names

/** What a page is about, as the list names it. Empty for the list itself. */
const subjectOf = ({ stream, group }) => stream || (group ? `${group}:*` : "");
const needsToken = () => failure?.status === 401 || failure?.code === "forbidden";
const isOutage = () => failure !== null && (failure.code === null || failure.status >= 500);

async function poll(signal) {
  try {
    await page.load(route, signal);
    signal.throwIfAborted(); // The reader may have moved to another page meanwhile.
    page.loadedAt = Date.now();
    failure = null;
  } catch (error) {
    if (signal.aborted) return false;
    if (!(error instanceof ApiError)) reportError(error);
    failure = error instanceof ApiError ? error : new ApiError(0, null, "The reply made no sense.");
  }
  isAnswered = true;
  render();
  return failure === null;
}

function failureMessage() {
  const title = TITLES[failure.code] ?? (isOutage() ? "The service is away" : "Request refused");
  const next = isOutage()
    ? "This page keeps trying."
    : subjectOf(route) && h("a", { href: pageHref(listView.route) }, "All streams");
  return placeholder(title, h("p", sentence(failure.message)), h("p", next));
}

function render() {
  let shown = message;
  if (needsToken()) {
    shown = signIn.element;
    signIn.render(failure);
  } else if (failure && !(isOutage() && page.loadedAt)) {
    patch(message, failureMessage());
  } else if (page.loadedAt) {
    shown = page.element;
  } else {
    patch(message, h("div.placeholder.loading", "Loading…"));
  }
  if (main.firstChild !== shown) {
    main.replaceChildren(shown);
    shown.querySelector("[autofocus]")?.focus();
  }
  if (shown === page.element) page.render(route);
  byId("forget").hidden = !getToken() || needsToken();
  renderFreshness();
}

function renderFreshness() {
  const overdue = poller.waitingSince !== null && Date.now() - poller.waitingSince > OVERDUE_MS;
  const stale = (isOutage() || overdue) && page.element.isConnected;
  let [tone, text] = ["good", "Live"];
  if (stale) [tone, text] = ["bad", `Stale for ${age(Date.now() - page.loadedAt)}`];
  else if (isOutage()) [tone, text] = ["bad", "Away"];
  else if (needsToken()) [tone, text] = ["", "Locked"];
  else if (!isAnswered) [tone, text] = ["", page.loadedAt ? "Updating" : "Connecting"];
  byId("pulse").className = `pulse ${tone}`;
  patch(byId("pulse"), text);
  main.classList.toggle("stale", stale);
  const cause = isOutage() ? sentence(failure.message) : "The service is slow to answer.";
  const since = stale && `These figures are from ${clock(page.loadedAt, true)}. Still trying.`;
  patch(byId("outage"), stale && h("p.outage", h("strong", cause), " ", since));
}

function navigate() {
  const previous = route;
  route = currentRoute();
  const subject = subjectOf(route);
  const moved = !page || subject !== subjectOf(previous);
  if (moved) {
    if (page === list) listView = { route: previous, scroll: scrollY, opened: subject };
    if (route.stream) page = new StreamPage(route.stream, listView.route, reload);
    else page = route.group ? new GroupPage(route.group, listView.route, reload) : list;
    if (!isOutage()) failure = null;
    document.title = subject ? `${subject} · entropyd` : "entropyd";
  }
  if (moved || String(page.query(route)) !== String(page.query(previous))) {
    isAnswered = false;
    reload();
  }
  render();
  if (!moved || !previous.unit) return;
  scrollTo(0, page === list ? listView.scroll : 0);
  ((page === list && list.linkTo(listView.opened)) || main).focus({ preventScroll: true });
}

byId("forget").onclick = forgetting(() => {
  list = new ListPage(reload);
  page = null;
  navigate();
});
addEventListener("keydown", ({ key, target }) => {
  if (key === "Escape" && page !== list && !target.matches("input")) undo();
});
history.scrollRestoration = "manual";
addEventListener("hashchange", navigate);
setInterval(renderFreshness, 1000);
navigate();
