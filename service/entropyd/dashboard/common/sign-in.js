// The form that asks for a token.

import { h, patch } from "./dom.js";
import { getToken, setToken, TOKEN_INPUT } from "./token.js";
import { notice, placeholder } from "./widgets.js";

export class SignIn {
  #refusal = h("div", { role: "alert" });

  constructor(onToken) {
    const input = h("input", { ...TOKEN_INPUT, id: "token", required: true, autofocus: true });
    const remember = h("input", { type: "checkbox" });
    const onsubmit = (event) => {
      event.preventDefault();
      setToken(input.value.trim(), remember.checked);
      input.value = "";
      patch(this.#refusal);
      onToken();
    };
    this.element = h(
      "section.card.sign-in",
      placeholder(
        "This service needs a token",
        h("p", "Enter a read or admin token. Whoever runs the service can give you one."),
        h(
          "form",
          { onsubmit },
          h("label.label", { for: "token" }, "Token"),
          input,
          h("label.check", remember, "Remember it in this browser"),
          this.#refusal,
          h("button.button.primary", "Open the dashboard"),
        ),
      ),
    );
  }

  render(failure) {
    const reason = failure.status === 401 ? "The service does not know it." : "It may not read.";
    patch(this.#refusal, getToken() && notice("bad", "That token was refused.", reason));
  }
}
