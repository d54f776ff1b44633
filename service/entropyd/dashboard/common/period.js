// A form for any period, which needs no mouse.

import { h } from "./dom.js";

const localText = (time) => {
  const offset = new Date(time).getTimezoneOffset() * 60_000;
  return new Date(time - offset).toISOString().slice(0, 16);
};

export class PeriodForm {
  #from = h("input", { type: "datetime-local", required: true });
  #to = h("input", { type: "datetime-local", required: true });
  #shown;

  /** `choose(start, end)` is given epoch milliseconds. */
  constructor(title, action, choose) {
    const onsubmit = (event) => {
      event.preventDefault();
      const [start, end] = [this.#from, this.#to].map(({ value }) => Date.parse(value));
      this.#to.setCustomValidity(0 <= start && start < end ? "" : "It must be after the start.");
      if (this.#to.reportValidity()) choose(start, end);
    };
    const oninput = () => this.#to.setCustomValidity("");
    this.element = h(
      "details.period",
      h("summary", title),
      h(
        "form",
        { onsubmit, oninput },
        h("label", h("span.label", "From"), this.#from),
        h("label", h("span.label", "To"), this.#to),
        h("button.button", action),
      ),
    );
  }

  /** A live chart moves on, which must not undo what the reader is typing. */
  render(start, end, isChosen) {
    const key = isChosen && String([start, end]);
    if (this.element.open && key === this.#shown) return;
    this.#shown = key;
    [this.#from.value, this.#to.value] = [start, end].map(localText);
  }
}
