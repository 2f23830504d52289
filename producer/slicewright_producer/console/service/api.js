// Calls to the service. Paths are relative, so the console also works behind a proxy's prefix.

const TOKEN = "slicewright.token";
const PATIENCE_MS = 45_000; // Above the 30 s that the service may wait for a worker.

export class Problem extends Error {
  constructor({ status, code, detail, errors = [], reason }) {
    super(detail);
    Object.assign(this, { status, code, errors, reason });
  }

  /** A fault in what was typed, in the form that the service gives its own. */
  static at(field, message) {
    return new Problem({ detail: `${field}: ${message}`, errors: [{ field, message }] });
  }
}

export const unreachable = () => new Problem({ code: "unreachable", detail: "the service cannot be reached" });
export const hasToken = () => Boolean(sessionStorage.getItem(TOKEN));
export const setToken = (token) => sessionStorage.setItem(TOKEN, token);
export const slicePath = (id, collection = "slices") => `v1/${collection}/${encodeURIComponent(id)}`;

/** The successful response, or else a Problem is thrown. */
export async function open(path, options = {}) {
  const { method = "GET", body, signal = AbortSignal.timeout(PATIENCE_MS) } = options;
  const headers = { ...options.headers };
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem(TOKEN)}`;
  if (body) headers["Content-Type"] = "application/json";
  const request = { method, headers, signal, cache: "no-store", body: JSON.stringify(body) };
  const response = await fetch(path, request).catch(() => Promise.reject(unreachable()));
  if (response.ok) return response;
  // A proxy's error page is no problem document.
  const problem = await response.json().catch(() => null);
  throw new Problem({ detail: `the service answered ${response.status}`, ...problem, status: response.status });
}

const contents = (response) => response.json().catch(() => Promise.reject(unreachable()));

export const call = async (path, options) => contents(await open(path, options));

/** A document, and the version to send as If-Match. */
export async function versioned(path) {
  const response = await open(path);
  return { data: await contents(response), version: response.headers.get("ETag") };
}

/** The result of work that a worker does, followed for as long as it outlasts the service's wait. */
export async function finished(path, options) {
  let answer = await call(path, options);
  while (answer.job) answer = await call(`v1/jobs/${encodeURIComponent(answer.job)}?wait=30`);
  return answer;
}
