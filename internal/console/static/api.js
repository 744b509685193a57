// Calls to the replica that served the page. URLs are relative, so the page also works below a proxy's prefix.

const tokenKey = "sinter.token";
const readTimeout = 20_000;

/** An answer other than success. */
export class Refusal extends Error {
  /** @param {number} status @param {string} detail */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

let token = "";
try {
  token = sessionStorage.getItem(tokenKey) ?? "";
} catch {
  // The browser blocks storage, so the token lasts until the page is reloaded.
}

export const hasToken = () => token !== "";

/** @param {string} value */
export function setToken(value) {
  token = value;
  try {
    sessionStorage.setItem(tokenKey, value);
  } catch {
    // As above.
  }
}

/** @param {string} table */
export const tablePath = (table) => `tables/${encodeURIComponent(table)}`;

/**
 * Calls a route below /v1. Only reads time out, since a merge takes as long as it takes.
 * @param {string} method @param {string} path @param {object} [body]
 * @returns {Promise<any>} the answer's JSON
 */
export async function call(method, path, body) {
  const headers = new Headers(body ? { "Content-Type": "application/json" } : {});
  // A header is a string of bytes, and the server compares them with the token's UTF-8.
  if (token) headers.set("Authorization", `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`);
  const response = await fetch(`v1/${path}`, {
    method,
    headers,
    body: body && JSON.stringify(body),
    cache: "no-store",
    signal: method === "GET" ? AbortSignal.timeout(readTimeout) : null,
  });
  if (response.ok) return response.json();
  const problem = await response.json().catch(() => null); // a proxy's answer may not be JSON
  throw new Refusal(response.status, problem?.detail ?? `HTTP status ${response.status}`);
}
