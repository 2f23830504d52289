// What the page knows, and who is told when it changes.

export const state = {
  connection: "connecting", // Or "live", "lost" or "locked".
  trouble: null, // Why the connection is lost or locked, or why nothing would be decided.
  caller: null, // From /v1/whoami.
  network: null,
  noTopology: false,
  usage: null,
  templates: null,
  query: { status: "", cursors: [] }, // One cursor for each page turned.
  page: null,
  selection: { kind: "none" },
  chosen: null, // { id, plan } of the selected slice; without a plan when there is no such slice.
  draft: null, // A request for the form to start from.
  quote: null,
};

const watchers = [];

export function update(changes) {
  const changed = Object.keys(changes).filter((key) => state[key] !== changes[key]);
  Object.assign(state, changes);
  for (const { keys, react } of watchers) {
    if (keys.some((key) => changed.includes(key))) react();
  }
}

/** Calls `react` now, and whenever one of `keys` changes. */
export function watch(keys, react) {
  watchers.push({ keys, react });
  react();
}

export const mayBook = () => ["admin", "tenant"].includes(state.caller?.role);
export const maySeeNetwork = () => ["admin", "read"].includes(state.caller?.role);

/** The plan of the selected slice or of the form's quote. */
export function planInView() {
  const { selection, chosen, quote } = state;
  if (selection.kind === "new") return quote;
  return (selection.kind === "slice" && chosen?.id === selection.id && chosen.plan) || null;
}
