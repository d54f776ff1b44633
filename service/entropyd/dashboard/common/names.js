// The parts of a stream's name.

const PARTS =
  /^([^.:]*)(?:\.([^:]*(?::(?:route|subnet|lower|template|bucket)(?=:|$))?))?(?::(.*))?$/;

function unescaped(text = "") {
  try {
    return decodeURIComponent(text.replaceAll("~", "%"));
  } catch {
    return text; // A long name is cut short, and may end anywhere.
  }
}

/** "web.path:eu" is of the feed "web" and the group "web.path". It counts "path" on the host "eu". */
export function partsOf(stream) {
  const [, feed, field, host] = stream.match(PARTS) ?? [];
  const group = stream.slice(0, Math.max(stream.indexOf(":"), 0));
  return { feed, group, field: unescaped(field), host: unescaped(host) };
}

/** "web" covers "web.path", but not "webshop.path". "web-" covers "web-1.path". */
export function isUnder(stream, prefix) {
  const next = stream.charAt(prefix.length);
  return stream.startsWith(prefix) && (/[^A-Za-z0-9]$/.test(prefix) || ".:".includes(next));
}
