// The search box: any node, or any slice by its whole name.

import { revealDetails } from "./details.js";
import { byId, h, render } from "./dom.js";
import { nodeAddress, select, sliceAddress } from "./selection.js";
import { state } from "./state.js";

const SUGGESTIONS = 12;

export function startFind() {
  const input = byId("find-text");
  input.addEventListener("input", (event) => {
    const picked = event.inputType === "insertReplacementText";
    if (picked) go(input);
    else
      render(
        byId("find-names"),
        suggestions(input.value).map((value) => h("option", { value })),
      );
  });
  byId("find").addEventListener("submit", (event) => {
    event.preventDefault();
    go(input);
  });
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target.closest("input, select, textarea, dialog")) return;
    event.preventDefault();
    input.focus();
  });
}

function suggestions(text) {
  const wanted = text.trim().toLowerCase();
  const names = [...(state.network?.nodes ?? []), ...(state.page?.slices ?? [])].map(({ id }) => id);
  return names.filter((name) => name.toLowerCase().includes(wanted)).slice(0, SUGGESTIONS);
}

function go(input) {
  const text = input.value.trim();
  const nodes = state.network?.nodes ?? [];
  const node = nodes.find(({ id }) => id === text) ?? nodes.find(({ id }) => id.toLowerCase() === text.toLowerCase());
  input.value = "";
  select(node ? nodeAddress(node.id) : sliceAddress(text));
  if (matchMedia("(pointer: coarse)").matches) input.blur(); // Or the keyboard would cover the result.
  revealDetails();
}
