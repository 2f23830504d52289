// What the page knows, and who is told when it changes.

export const state = {
  connection: "connecting", // Or "live", "lost" or "locked".
  trouble: null, // Why the connection is lost or locked, or why nothing would be decided.
  caller: null, // From /v1/whoami.
  network: null,
  noTopology: false,
  usage: null,
  measure: "use", // What the map is coloured by.
  templates: null,
  query: { status: "", cursors: [] }, // One cursor for each page turned.
  page: null,
  selection: { kind: "none" },
  view: null, // { address, data or error }: what service/views.js read for an address.
  attempt: null, // { id, problem } of a change asked from a slice's panel; without a problem while it runs.
  chosen: null, // { id, plan } of the selected slice; without a plan when there is no such slice.
  draft: null, // A request for the form to start from.
  quote: null,
  area: null, // The form's.
  picking: false, // Whether a click on the map belongs to that area,
  picked: null, // and where the last one was.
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
export const mayOperate = () => state.caller?.role === "admin";
export const inForm = () => ["new", "change"].includes(state.selection.kind);
export const isPicking = () => inForm() && state.picking;

/** What was read for the present address, once it has come. */
export const viewData = () => (state.view?.address === state.selection.address && state.view.data) || null;

/** The plan of the selected slice or of the form's quote. */
export function planInView() {
  const { selection, chosen, quote } = state;
  if (selection.kind === "new") return quote;
  return (["slice", "change"].includes(selection.kind) && chosen?.id === selection.id && chosen.plan) || null;
}
