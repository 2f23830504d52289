// Tells of a failure that arrives after its form, dialog or panel was closed.

import { byId, h } from "./dom.js";
import { sentence } from "./format.js";
import { state, watch } from "./state.js";

/** It stays until it is dismissed. */
export function tellFailure(what, problem) {
  if (!state.caller) return; // It belongs to a token that is gone.
  const text = h("p", {}, h("strong", {}, `${what} failed. `), sentence(problem.message));
  const dismiss = h("button", { type: "button", onclick: () => notice.remove() }, "Dismiss");
  const notice = h("div", { role: "alert" }, text, dismiss);
  byId("notices").append(notice);
}

export function startNotices() {
  watch(["caller"], () => state.caller || byId("notices").replaceChildren());
  watch(["attempt"], () => {
    const { id, problem } = state.attempt ?? {};
    const onView = state.selection.kind === "slice" && state.selection.id === id;
    if (problem && !onView) tellFailure(`What you asked for ${id}`, problem);
  });
}
