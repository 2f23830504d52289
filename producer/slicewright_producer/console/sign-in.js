// Asks for a token when the service wants one.

import { byId } from "./dom.js";
import { setToken } from "./service/api.js";
import { connect } from "./service/session.js";
import { state, watch } from "./state.js";

export function startSignIn() {
  const form = byId("sign-in");
  const input = byId("token");
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    // Encoded, a stray character makes a wrong token instead of a header that cannot be sent.
    setToken(encodeURI(input.value.trim()));
    input.value = "";
    connect();
  });
  byId("sign-out").addEventListener("click", () => {
    setToken("");
    location.replace(location.pathname);
  });
  watch(["connection", "trouble"], () => {
    form.hidden = state.connection !== "locked";
    byId("sign-in-error").textContent = form.hidden ? "" : state.trouble;
    if (!form.hidden) input.focus();
  });
  // Nothing that was typed or opened under one token is left for the next.
  watch(["caller"], () => {
    if (state.caller) return;
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    for (const other of document.forms) other.reset();
  });
}
