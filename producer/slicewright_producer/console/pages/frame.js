// The views that take the whole window, and the links that lead to them.

import { byId, render } from "../dom.js";
import { state, watch } from "../state.js";
import { calendarPage } from "./calendar.js";
import { loadPage } from "./load.js";
import { reportsPage } from "./reports.js";
import { tenantsPage } from "./tenants.js";

const PAGES = { calendar: calendarPage, load: loadPage, reports: reportsPage, tenants: tenantsPage };

export function startPages() {
  const frame = byId("page");
  const show = () => {
    const page = state.caller && PAGES[state.selection.kind];
    const opens = page && frame.hidden;
    frame.hidden = !page;
    render(frame, page?.(state.selection));
    // The link that led here may now be hidden, and the keyboard must not be left on it.
    if (opens && document.activeElement.closest("main")) frame.focus();
    const links = [...byId("views").children];
    const current = links.find(({ hash }) => hash === `#${state.selection.kind}`) ?? links[0];
    for (const link of links) link.ariaCurrent = link === current ? "page" : null;
  };
  watch(["selection", "view", "caller"], show);
  watch(["usage"], () => state.selection.kind === "load" && show());
}
