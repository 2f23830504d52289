// What the page reads from the service. Each load resolves to changes for the state.

import { buildNetwork } from "../network/graph.js";
import { groupUsage } from "../network/usage.js";
import { maySeeNetwork, state } from "../state.js";
import { call, slicePath } from "./api.js";

const PAGE_SIZE = 50;

export async function loadNetwork() {
  if (!maySeeNetwork()) return {};
  const topology = await unless("no_topology", call("v1/topology"));
  return { network: topology && buildNetwork(topology), noTopology: !topology };
}

export async function loadUsage() {
  if (!maySeeNetwork()) return {};
  const list = await unless("no_topology", call("v1/resources"));
  const refusals = list && state.measure === "refused" ? await call("v1/reports/bottlenecks") : null;
  return { usage: list && groupUsage(list, refusals) };
}

export async function loadPage() {
  const { query } = state;
  const filter = ["at_risk", "held"].includes(query.status) ? "only" : "status";
  const fields = { sort: "newest", limit: PAGE_SIZE, [filter]: query.status, cursor: query.cursors.at(-1) };
  const page = await call(`v1/slices?${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`);
  return { page: { ...page, query } };
}

export async function loadChosen() {
  const { kind, id } = state.selection;
  if (kind !== "slice" && kind !== "change") return {};
  return { chosen: { id, plan: await findPlan(id) } };
}

// A browser resolves these two as folders, and no slice may be named so.
export const findPlan = async (id) => ([".", ".."].includes(id) ? null : unless("not_found", call(slicePath(id))));

export const findTenant = (name) => unless("not_found", call(`v1/tenants/${encodeURIComponent(name)}`));

export const loadTemplates = () => call("v1/templates");

/** Workers can be away while all else answers. */
export async function loadReadiness() {
  try {
    await unless("no_topology", call("readyz"));
    return { trouble: null };
  } catch (problem) {
    if (problem.status !== 503) throw problem;
    return { trouble: problem.message };
  }
}

function unless(code, answer) {
  return answer.catch((problem) => (problem.code === code ? null : Promise.reject(problem)));
}
