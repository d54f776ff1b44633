// What the list shows while there are no streams: how to begin.

import { h } from "../common/dom.js";
import { getToken } from "../common/token.js";
import { firstEvents, placeholder } from "../common/widgets.js";

function sendCommand() {
  const url = new URL(".", location.href).href.replace(/\/$/, "");
  return `entropyd send access.log --url ${url}${getToken() ? " --token TOKEN" : ""}`;
}

export function welcome(isAdmin) {
  return placeholder(
    "No streams yet",
    h(
      "p",
      "To watch a log, start the service with ",
      h("code", "entropyd serve --follow access.log"),
      ". It chooses the fields, and the lines that are there already give history at once.",
    ),
    h("p", "To load a log into this service, run ", h("br"), h("code", sendCommand())),
    h("p", "Or post a few events, and their stream appears here:"),
    firstEvents("paths", isAdmin),
    h("p", "For a tour with generated traffic, run ", h("code", "entropyd demo"), "."),
  );
}
