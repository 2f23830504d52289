// The bar and banner at the top: the connection, the caller, and what is wrong.

import { byId } from "./dom.js";
import { sentence } from "./format.js";
import { hasToken } from "./service/api.js";
import { mayBook, state, watch } from "./state.js";

const CONNECTION = { connecting: "Connecting…", live: "Live", lost: "Reconnecting…", locked: "Signed out" };
const ROLES = { admin: "Admin", read: "Read only", tenant: "Tenant" };

export function startHeader() {
  watch(["connection", "trouble", "caller"], showConnection);
  watch(["caller", "noTopology"], showCaller);
  watch(["network"], () => {
    document.title = state.network ? `${state.network.name} · Slicewright` : "Slicewright";
  });
}

function showConnection() {
  const { connection, trouble, caller } = state;
  byId("connection").textContent = CONNECTION[connection];
  document.body.dataset.connection = connection;
  const banner = byId("banner");
  banner.hidden = !trouble || connection === "locked";
  if (banner.hidden) return;
  const outlook = caller ? "Trying again; what you see may be out of date." : "Trying again.";
  banner.textContent = `${sentence(trouble)} ${connection === "lost" ? outlook : "New requests will wait."}`;
}

function showCaller() {
  const { caller } = state;
  const signedIn = caller && hasToken();
  byId("identity").textContent = signedIn ? `${ROLES[caller.role]} ${caller.tenant ?? ""}`.trim() : "";
  byId("sign-out").hidden = !signedIn;
  byId("new-slice").hidden = !caller || state.noTopology;
  byId("new-slice").textContent = mayBook() ? "New slice" : "Get a quote";
  byId("views").lastElementChild.textContent = caller?.tenant ? "Account" : "Tenants";
  byId("find").hidden = byId("views").hidden = document.querySelector("main").hidden = !caller;
}
