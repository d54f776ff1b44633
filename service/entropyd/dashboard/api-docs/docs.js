// Swagger UI over openapi.json, and the list of errors that a problem's `type` points into.

import { get } from "../common/api.js";
import { h } from "../common/dom.js";

const spec = await get("openapi.json");
const row = ({ code, status, title }) =>
  h("tr", { id: code }, h("td", String(status)), h("td", h("code", code)), h("td", title));
document.getElementById("errors").append(...spec["x-error-codes"].map(row));

SwaggerUIBundle({
  dom_id: "#routes",
  // Only the browser knows the sub-path that a proxy serves this under.
  spec: { ...spec, servers: [{ url: new URL(".", location.href).href.slice(0, -1) }] },
  tryItOutEnabled: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null,
});

// The anchor did not exist when the browser first looked for it, and the routes then push it down.
const showAnchor = () => location.hash && location.replace(location.hash);
const drawn = new ResizeObserver(() => {
  showAnchor();
  if (document.querySelector(".opblock")) drawn.disconnect();
});
drawn.observe(document.getElementById("routes"));
