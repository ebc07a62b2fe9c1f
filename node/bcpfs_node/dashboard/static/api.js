// Asking the node, with the token that this tab was given.

const SLOW_MS = 2000;
const SILENT_MS = 4000;
const LONGEST_MS = 120_000;
const KEY = `bcpfs-token ${location.pathname}`;

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

let token = null;

export const hasToken = () => token !== null;

export function setToken(text) {
  token = text;
  try {
    if (text === null) sessionStorage.removeItem(KEY);
    else sessionStorage.setItem(KEY, text);
  } catch {
    // Storage is blocked, so the token lasts until the page is reloaded.
  }
}

/** Take the token out of the address bar, where a screenshot or a bookmark would keep it. */
export function adoptToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given) {
    // What is not printable ASCII fits in no header. The node will refuse what is left.
    setToken(given.replace(/[^!-~]/g, "?"));
    history.replaceState(null, "", location.pathname + location.search);
  }
  try {
    token ??= sessionStorage.getItem(KEY);
  } catch {
    // As above.
  }
}

const isAlive = () =>
  fetch("healthz", { cache: "no-store", signal: AbortSignal.timeout(SILENT_MS) }).then(
    (response) => response.status < 500,
    () => false,
  );

/**
 * `path` is relative, so that the page also works under a proxy's prefix.
 * A slow answer is awaited for as long as the node shows life, and `onSlow` hears of each sign.
 */
export async function get(path, onSlow = () => {}) {
  const asking = new AbortController();
  const watch = setInterval(async () => {
    if (!(await isAlive())) asking.abort();
    else if (!asking.signal.aborted) onSlow();
  }, SLOW_MS);
  try {
    const response = await fetch(path, {
      headers: hasToken() ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.any([asking.signal, AbortSignal.timeout(LONGEST_MS)]),
    });
    const body = await response.json();
    if (!response.ok) throw new Refusal(response.status, body.detail);
    return body;
  } finally {
    clearInterval(watch);
    asking.abort();
  }
}
