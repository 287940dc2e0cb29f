// Talks to the console's server, as the user who has logged in.

/**
 * @typedef {object} Session
 * @property {string} access_key
 * @property {string} account
 * @property {boolean} root
 * @property {string} endpoint
 * @property {string} version
 * @property {string} token
 * @property {string} download_token
 *
 * @typedef {object} Options
 * @property {string | Blob} [body]
 * @property {Record<string, string>} [headers]
 * @property {AbortSignal} [signal]
 * @property {(sentBytes: number) => void} [onprogress]
 */

const base = "/console/api/";
// Storage, unlike a cookie, belongs to one port.
const stored = "flatstore-session";

/** A refusal, with S3's or the admin API's code. */
export class Refusal extends Error {
  /** @param {string} code @param {string} message */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** @returns {Session | null} */
export function session() {
  return JSON.parse(localStorage.getItem(stored) ?? "null");
}

/** @param {Session | null} begun */
function setSession(begun) {
  if (begun) localStorage.setItem(stored, JSON.stringify(begun));
  else localStorage.removeItem(stored);
  dispatchEvent(new Event("session"));
}

/** @param {string} accessKey @param {string} secretKey */
export async function logIn(accessKey, secretKey) {
  setSession(await call("POST", "session", { access_key: accessKey, secret_key: secretKey }));
}

export async function logOut() {
  // Without its token the session is of no use, even if the server has not heard.
  await call("DELETE", "session").finally(() => setSession(null));
}

/** @param {string} method @param {string} path @param {unknown} [request] @returns {Promise<any>} */
export async function call(method, path, request) {
  const options = request ? { body: JSON.stringify(request), headers: { "Content-Type": "application/json" } } : {};
  return JSON.parse((await send(method, path, options)).responseText);
}

/**
 * Is not `fetch`, which tells nothing of an upload's progress and parses no XML.
 * @param {string} method @param {string} path @param {Options} options
 * @returns {Promise<XMLHttpRequest>}
 */
export function send(method, path, { body, headers = {}, signal, onprogress }) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const request = new XMLHttpRequest();
    const token = session()?.token ?? "";
    const abort = () => request.abort();
    request.open(method, base + path);
    for (const [name, value] of Object.entries({ ...headers, "X-Flatstore-Token": token })) request.setRequestHeader(name, value);
    if (onprogress) request.upload.onprogress = (event) => onprogress(event.loaded);
    signal?.addEventListener("abort", abort);
    request.onloadend = () => {
      signal?.removeEventListener("abort", abort);
      if (request.status === 401 && session()?.token === token) setSession(null);
      if (signal?.aborted) reject(signal.reason);
      else if (request.status >= 200 && request.status < 300) resolve(request);
      else reject(refusalOf(request));
    };
    request.send(body);
  });
}

/** @param {XMLHttpRequest} request */
function refusalOf(request) {
  if (request.status === 0) return new Refusal("Unreachable", "The server does not answer.");
  if (request.getResponseHeader("Content-Type") === "application/json") {
    const { code, message } = JSON.parse(request.responseText);
    return new Refusal(code, message);
  }
  const field = (/** @type {string} */ name) => request.responseXML?.querySelector(`Error > ${name}`)?.textContent;
  return new Refusal(field("Code") ?? "", field("Message") ?? `The server answered ${request.status} ${request.statusText}`);
}

/** @param {string} bucket @param {string} key @param {string} version */
export function downloadURL(bucket, key, version) {
  return `${base}download?${new URLSearchParams({ bucket, key, version, token: session()?.download_token ?? "" })}`;
}
