// Calls to the service. Paths are relative, so the console also works behind a proxy's prefix.

const TOKEN = "slicewright.token";
const PATIENCE_MS = 45_000; // Above the 30 s that the service may wait for a worker.

export class Problem extends Error {
  constructor({ status, code, detail, errors = [] }) {
    super(detail);
    Object.assign(this, { status, code, errors });
  }
}

export const unreachable = () => new Problem({ code: "unreachable", detail: "the service cannot be reached" });
export const hasToken = () => Boolean(sessionStorage.getItem(TOKEN));
export const setToken = (token) => sessionStorage.setItem(TOKEN, token);
export const slicePath = (id) => `v1/slices/${encodeURIComponent(id)}`;

/** The successful response, or else a Problem is thrown. */
export async function open(path, { method = "GET", body, signal = AbortSignal.timeout(PATIENCE_MS) } = {}) {
  const headers = {};
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem(TOKEN)}`;
  if (body) headers["Content-Type"] = "application/json";
  const request = { method, headers, signal, cache: "no-store", body: JSON.stringify(body) };
  const response = await fetch(path, request).catch(() => Promise.reject(unreachable()));
  if (response.ok) return response;
  // A proxy's error page is no problem document.
  const problem = await response.json().catch(() => null);
  throw new Problem({ detail: `the service answered ${response.status}`, ...problem, status: response.status });
}

export async function call(path, options) {
  const response = await open(path, options);
  return response.json().catch(() => Promise.reject(unreachable()));
}
