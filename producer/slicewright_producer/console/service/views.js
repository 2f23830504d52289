// What each address needs from the service, beyond the network, the list and the chosen plan.

import { calendarRange } from "../pages/calendar.js";
import { loadSpan } from "../pages/load.js";
import { billedMonth } from "../pages/tenants.js";
import { query } from "../selection.js";
import { maySeeNetwork, state } from "../state.js";
import { call, slicePath } from "./api.js";

const HOLDERS_SHOWN = 20;
const ENTRIES_SHOWN = 200;

const get = (route, fields) => call(`v1/${route}?${query(fields)}`);

const holders = ({ place, fields }) =>
  maySeeNetwork() ? get("holders", { ...place, limit: HOLDERS_SHOWN, after: fields.after }) : null;

const noNetwork = (problem) => (problem.code === "no_topology" ? null : Promise.reject(problem));

const VIEWS = {
  node: holders,
  link: holders,
  async slice({ id }) {
    const parts = ["requests", "history", "usage"].map((collection) => call(slicePath(id, collection)));
    const [request, history, usage] = await Promise.all(parts);
    return { request, history, usage };
  },
  new: () => call("v1/tenants"),
  change: ({ id }) => call(slicePath(id, "requests")),
  calendar({ place, fields }) {
    const { start, end } = calendarRange(fields);
    const limit = "all" in fields ? 10 * ENTRIES_SHOWN : ENTRIES_SHOWN;
    return get("calendar", { ...place, from: start.toISOString(), to: end.toISOString(), limit });
  },
  load({ place, fields }) {
    const hours = loadSpan(fields);
    return get("load", { ...place, resource: fields.resource, hours, ahead: hours / 2 });
  },
  async reports({ fields }) {
    const { month: from, next: to } = billedMonth(fields);
    const [sla, bottlenecks] = await Promise.all([
      get("reports/sla", { from, to, tenant: fields.tenant }),
      maySeeNetwork() && !fields.tenant ? get("reports/bottlenecks", { from, to }).catch(noNetwork) : null,
    ]);
    return { sla, bottlenecks };
  },
  async tenants({ fields }) {
    const { month, next } = billedMonth(fields);
    const slices = Boolean(fields.tenant || state.caller?.tenant);
    const period = { from: month, to: next, tenant: fields.tenant, slices };
    const [{ tenants }, bill] = await Promise.all([call("v1/tenants"), get("billing", period)]);
    return { tenants, bill };
  },
};

/** A question that the service refuses is that view's trouble, and not the connection's. */
export async function loadView() {
  const { selection } = state;
  const { address, kind } = selection;
  try {
    return { view: { address, data: await VIEWS[kind]?.(selection) } };
  } catch (problem) {
    const cutOff = !problem.status || problem.status === 401 || problem.status > 500;
    if (cutOff && problem.code !== "no_topology") throw problem;
    return { view: { address, error: problem.message } };
  }
}
