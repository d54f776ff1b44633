// Calls to the service. URLs are relative, so that the page works under a proxy's sub-path.

import { authorization } from "./token.js";

const TIMEOUT_MS = 30_000;

/** `status` is 0 when nothing answered; `code` is null when the answer was not entropyd's. */
export class ApiError extends Error {
  constructor(status, code, detail) {
    super(detail);
    this.status = status;
    this.code = code;
  }
}

let skewMs = 0;

/** The time by the service's clock, which a laptop's may be far from. */
export const now = () => Date.now() + skewMs;

function noteClock(response) {
  const skew = Date.parse(response.headers.get("Date")) - Date.now();
  // The header is whole seconds, and cached for one more.
  skewMs = Math.abs(skew) > 3000 ? skew : 0;
}

export function get(path, parameters = {}, signal = null) {
  const pairs = Object.entries(parameters).flatMap(([name, it]) =>
    [it].flat().map((v) => [name, v]),
  );
  const query = new URLSearchParams(pairs.filter(([, value]) => value != null));
  return call(query.size ? `${path}?${query}` : path, {}, signal);
}

export const send = (method, path, body) => call(path, { method, body: JSON.stringify(body) });

async function call(url, request, signal = null) {
  const options = {
    ...request,
    headers: authorization(),
    cache: "no-store",
    signal: AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), signal].filter(Boolean)),
  };
  const response = await fetch(url, options).catch(() => null);
  if (response) noteClock(response);
  const body = await response?.json().catch(() => null);
  signal?.throwIfAborted();
  if (!response) throw new ApiError(0, null, "The service is not answering.");
  if (response.status === 204) return null;
  if (response.ok && body) return body;
  if (body?.code) throw new ApiError(response.status, body.code, body.detail);
  const detail = `The service is not answering: HTTP ${response.status} came in its place.`;
  throw new ApiError(response.status, null, detail);
}

function checked(name) {
  // A name such as ".." would otherwise lead to another route.
  if (!/^[A-Za-z0-9][\w.:@~-]*$/.test(name)) {
    throw new ApiError(422, "invalid_stream_name", "No stream can have this name.");
  }
  return name;
}

export const streamPath = (name) => `v1/streams/${checked(name)}`;
export const groupPath = (name) => `v1/groups/${checked(name)}`;
