// Releases a slice, once the user has confirmed it.

import { byId } from "../dom.js";
import { sentence } from "../format.js";
import { tellFailure } from "../notice.js";
import { call, slicePath } from "../service/api.js";

let doomed;

export function askToRelease(id) {
  doomed = id;
  byId("release-name").textContent = id;
  byId("release-error").textContent = "";
  byId("release").showModal();
}

export function startRelease() {
  const dialog = byId("release");
  byId("release-cancel").addEventListener("click", () => dialog.close());
  byId("release-confirm").addEventListener("click", async () => {
    const id = doomed;
    const onView = () => dialog.open && doomed === id;
    try {
      await call(slicePath(id), { method: "DELETE" });
      if (onView()) dialog.close();
    } catch (problem) {
      if (onView()) byId("release-error").textContent = sentence(problem.message);
      else tellFailure(`The release of ${id}`, problem);
    }
  });
}
