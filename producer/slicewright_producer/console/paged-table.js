// A table of any length, a page at a time, with a search. Both outlive the updates of the panel around it.

import { h, render } from "./dom.js";
import { number } from "./format.js";
import { table } from "./parts.js";

/** `columns` are as for `table`. `words` gives the text that a row is found by, and `key` tells tables of one name apart. */
export function pagedTable(name, { key = "", ...spec }) {
  const element = h("paged-table", { "data-key": `${name} ${key}` });
  element.spec = { name, size: 10, ...spec };
  return element;
}

class PagedTable extends HTMLElement {
  #spec;
  #wanted = "";
  #page = 0;

  get spec() {
    return this.#spec;
  }

  set spec(spec) {
    this.#spec = spec;
    if (this.isConnected) this.#draw();
  }

  connectedCallback() {
    this.#draw();
  }

  #search = ({ target }) => {
    [this.#wanted, this.#page] = [target.value.trim().toLowerCase(), 0];
    this.#draw();
  };

  #draw() {
    const { name, columns, rows, words, hint, size } = this.#spec;
    const found = this.#wanted ? rows.filter((row) => words(row).toLowerCase().includes(this.#wanted)) : rows;
    const last = Math.max(0, Math.ceil(found.length / size) - 1);
    this.#page = Math.max(0, Math.min(this.#page, last));
    const first = this.#page * size;
    const shown = found.slice(first, first + size);
    const turn = (text, step, atEnd) => {
      const onclick = () => {
        this.#page += step;
        this.#draw();
      };
      return h("button", { type: "button", "aria-disabled": atEnd && "true", onclick }, text);
    };
    // Within the request's form, typing here must not count as an edit, nor Enter as a quote.
    const search = { type: "search", form: "", placeholder: hint, "aria-label": hint, oninput: this.#search };
    this.oninput = this.onchange = (event) => event.stopPropagation();
    const place = `${number(first + 1)} to ${number(first + shown.length)} of ${number(found.length)}`;
    render(
      this,
      (rows.length > size || this.#wanted !== "") && h("input", search),
      found.length ? table(name, columns, shown) : h("p", { class: "muted" }, "Nothing matches."),
      last > 0 &&
        h(
          "div",
          { class: "buttons" },
          h("small", { role: "status" }, place),
          turn("Previous", -1, this.#page === 0),
          turn("Next", 1, this.#page === last),
        ),
    );
  }
}

customElements.define("paged-table", PagedTable);
