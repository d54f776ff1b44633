// Building and updating elements. Strings only ever become text nodes, never markup.

function nodes(children) {
  return children
    .flat(Infinity)
    .filter((child) => child || child === 0)
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

function build(create, selector, children) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  if (classes.length) element.classList.add(...classes.filter(Boolean));
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || value === false) continue;
    // The Content-Security-Policy forbids the style attribute, but not the object model.
    if (name === "style") Object.assign(element.style, value);
    else if (name.startsWith("on")) element[name] = value;
    else element.setAttribute(name, value === true ? "" : value);
  }
  for (const child of nodes(children)) element.append(child);
  return element;
}

/** h("a.quiet", {href}, "text", child, ...). Attributes are optional; empty children vanish. */
export function h(selector, ...children) {
  return build((tag) => document.createElement(tag), selector, children);
}

export function svg(selector, ...children) {
  const create = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);
  return build(create, selector, children);
}

function morph(node, wanted) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (node.data !== wanted.data) node.data = wanted.data;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) === value) continue;
    if (name === "style") node.style.cssText = value;
    else node.setAttribute(name, value);
  }
  node.onclick = wanted.onclick;
  reconcile(node, [...wanted.childNodes]);
}

function reconcile(parent, wanted) {
  const keyOf = (node) => node.dataset?.key;
  const keys = new Set(wanted.map(keyOf));
  const keyed = new Map();
  for (const child of [...parent.children].filter(keyOf)) {
    if (keys.has(keyOf(child))) keyed.set(keyOf(child), child);
    else child.remove();
  }
  let cursor = parent.firstChild;
  for (const next of wanted) {
    const alike = cursor?.nodeName === next.nodeName && !keyOf(cursor) ? cursor : null;
    const kept = keyOf(next) ? keyed.get(keyOf(next)) : alike;
    if (kept) morph(kept, next);
    if (kept && kept === cursor) cursor = cursor.nextSibling;
    else parent.insertBefore(kept ?? next, cursor);
  }
  while (cursor) {
    const leftover = cursor;
    cursor = cursor.nextSibling;
    leftover.remove();
  }
}

/**
 * Make `parent` hold these children, touching only what differs, so that focus, selection and
 * scrolling survive a poll. Children with a `data-key` are matched by it. Of the handlers, only
 * `onclick` is carried over.
 */
export function patch(parent, ...children) {
  const focused = document.activeElement;
  reconcile(parent, nodes(children));
  if (focused !== document.activeElement) focused?.focus({ preventScroll: true });
}
