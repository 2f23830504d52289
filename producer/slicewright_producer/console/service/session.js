// Keeps the state current. An event only says what to read again, so a lost or repeated one corrupts nothing.

import { state, update, watch } from "../state.js";
import { call, hasToken, Problem, setToken } from "./api.js";
import { openEvents } from "./events.js";
import { loadChosen, loadNetwork, loadPage, loadReadiness, loadTemplates, loadUsage } from "./loads.js";
import { loadView } from "./views.js";

const POLL_MS = 5000; // Telemetry and tenants' limits change without an event.
const RETRY_MS = [500, 1000, 2000, 4000];
const WRONG_TOKEN = "The service does not accept that token.";
const FEEDER_TOKEN = "That token can only send telemetry. Use a read, tenant or admin token.";

let session = new AbortController();
let refresh = null;
let failures = 0;
let retry;

export function startSession() {
  watch(["query"], () => refresh?.page.now());
  watch(["measure"], () => refresh?.usage.now());
  watch(["selection"], () => {
    update({ attempt: null });
    refresh?.chosen.now();
    refresh?.view.now();
    if (state.selection.kind === "new") refresh?.templates.now();
  });
  setInterval(() => {
    refresh?.usage.soon();
    refresh?.view.soon();
    refresh?.readiness.soon();
  }, POLL_MS);
  // A browser allows six connections to a host, so tabs out of sight must not each hold a stream.
  document.addEventListener("visibilitychange", () => (document.hidden ? disconnect() : connect()));
  connect();
}

export async function connect() {
  disconnect();
  const { signal } = (session = new AbortController());
  const fail = (error) => signal.aborted || recover(error);
  try {
    const caller = await call("v1/whoami");
    if (signal.aborted) return;
    if (["telemetry", "agent"].includes(caller.role)) return lock(FEEDER_TOKEN);
    // The stream starts before anything is read, so that no change falls in between.
    const events = await openEvents(signal);
    update(state.connection === "locked" ? { caller, connection: "connecting", trouble: null } : { caller });
    refresh = refreshers(signal, fail);
    await Promise.all(Object.values(refresh).map((part) => part.now()));
    if (signal.aborted) return;
    failures = 0;
    update({ connection: "live" });
    for await (const event of events) if (!signal.aborted) react(event);
  } catch (error) {
    fail(error);
  }
}

function disconnect() {
  clearTimeout(retry);
  session.abort();
  refresh = null;
}

function recover(error) {
  if (error.status === 401) return lock(hasToken() ? WRONG_TOKEN : null);
  if (!(error instanceof Problem)) reportError(error);
  disconnect();
  update({ connection: "lost", trouble: error.message });
  retry = setTimeout(connect, RETRY_MS[failures++] ?? RETRY_MS.at(-1));
}

/** Forgets all that the last token could see. */
function lock(trouble) {
  disconnect();
  setToken("");
  const seen = ["caller", "network", "usage", "templates", "page", "chosen", "view", "attempt", "draft", "quote"];
  update({
    ...Object.fromEntries(seen.map((key) => [key, null])),
    connection: "locked",
    trouble,
    query: { status: "", cursors: [] },
  });
}

function react(event) {
  if (event.type === "events.missed") return connect();
  if (event.type === "topology.changed") refresh.network.now();
  if (event.slice) refresh.page.soon();
  if (event.slice && event.slice === state.selection.id) refresh.chosen.now();
  // One slice's view depends on no other slice.
  const aboutOne = ["slice", "change"].includes(state.selection.kind);
  if (!aboutOne || event.slice === state.selection.id) refresh.view.soon();
  refresh.usage.soon();
}

function refreshers(signal, fail) {
  const loads = {
    network: loadNetwork,
    page: loadPage,
    chosen: loadChosen,
    view: loadView,
    usage: loadUsage,
    templates: loadTemplates,
    readiness: loadReadiness,
  };
  return Object.fromEntries(Object.entries(loads).map(([name, load]) => [name, refresher(load, signal, fail)]));
}

/** `now` loads at once. `soon` gathers calls, and rests for longer after a slow load, to spare a busy service. */
function refresher(load, signal, fail) {
  let latest = 0;
  let loading = false;
  let wanted = false;
  let rested = 0;
  let timer = null;

  async function now() {
    if (signal.aborted) return;
    const [turn, began] = [++latest, performance.now()];
    clearTimeout(timer);
    [loading, wanted, timer] = [true, false, null];
    try {
      const changes = await load();
      if (turn !== latest || signal.aborted) return;
      update(changes);
    } catch (error) {
      return fail(error);
    }
    loading = false;
    rested = performance.now() + Math.max(250, 5 * (performance.now() - began));
    if (wanted) soon();
  }

  function soon() {
    wanted = true;
    if (!loading) timer ??= setTimeout(now, rested - performance.now());
  }

  return { now, soon };
}
