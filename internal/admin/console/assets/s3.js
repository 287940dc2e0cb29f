// Makes S3's calls. The server signs them with the session's key.

import { Refusal, send } from "./api.js";
import { crc32 } from "./crc32.js";
import { all, serialize, text } from "./xml.js";

/**
 * @typedef {{bucket?: string, key?: string, query?: Record<string, string>}} Target
 *
 * @typedef {object} Entry A line of a listing.
 * @property {"folder" | "object" | "marker"} kind
 * @property {string} key
 * @property {string} version Empty unless versions were listed.
 * @property {boolean} latest
 * @property {number} size
 * @property {string} modified
 */

/** @param {string} method @param {Target} target @param {import("./api.js").Options} [options] */
export function s3(method, { bucket = "", key = "", query = {} }, options = {}) {
  const encoded = Object.entries(query).map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
  return send(method, `s3?${new URLSearchParams({ bucket, key, query: encoded.join("&") })}`, options);
}

/** @param {XMLHttpRequest} answer */
export function rootOf(answer) {
  if (!answer.responseXML) throw new Error("The server's answer is not XML.");
  return answer.responseXML.documentElement;
}

/**
 * Returns null if the bucket has no such setting.
 * @param {string} bucket @param {string} name @param {string} [codeIfUnset]
 */
export function getSetting(bucket, name, codeIfUnset) {
  return s3("GET", { bucket, query: { [name]: "" } }).catch((error) => {
    if (error instanceof Refusal && error.code === codeIfUnset) return null;
    throw error;
  });
}

/**
 * Removes the setting if it is null.
 * @param {string} bucket @param {string} name @param {Element | string | null} setting @param {Record<string, string>} [headers]
 */
export function setSetting(bucket, name, setting, headers = {}) {
  const target = { bucket, query: { [name]: "" } };
  if (setting === null) return s3("DELETE", target);
  const body = typeof setting === "string" ? setting : serialize(setting);
  return s3("PUT", target, { body, headers: { ...headers, "x-amz-checksum-crc32": crc32(new TextEncoder().encode(body)) } });
}

/**
 * Is a PreconditionFailed if the object has been replaced since it was listed.
 * @param {string} bucket @param {Entry} entry @param {AbortSignal} [signal]
 */
export function remove(bucket, { kind, key, version, size, modified }, signal) {
  // If-Match would also need the right to read.
  const unchanged = { "x-amz-if-match-size": String(size), "x-amz-if-match-last-modified-time": new Date(modified).toUTCString() };
  return s3("DELETE", { bucket, key, query: version ? { versionId: version } : {} }, { signal, headers: kind === "object" ? unchanged : {} });
}

/**
 * Yields a listing page by page.
 * @param {string} bucket @param {string} prefix @param {{versions: boolean, folders: boolean}} what
 * @returns {AsyncGenerator<{entries: Entry[], more: boolean}, void>}
 */
export async function* list(bucket, prefix, { versions, folders }) {
  /** @type {Record<string, string>} */
  const query = { prefix, "encoding-type": "url", "max-keys": "200" };
  Object.assign(query, versions ? { versions: "" } : { "list-type": "2" }, folders && { delimiter: "/" });
  for (let more = true; more; ) {
    const page = rootOf(await s3("GET", { bucket, query }));
    more = text(page, "IsTruncated") === "true";
    yield { entries: [...all(page, "CommonPrefixes"), ...all(page, "Contents", "Version", "DeleteMarker")].map(entryOf), more };
    if (versions) {
      query["key-marker"] = decode(text(page, "NextKeyMarker"));
      query["version-id-marker"] = text(page, "NextVersionIdMarker");
      if (!query["version-id-marker"]) delete query["version-id-marker"];
    } else {
      query["continuation-token"] = text(page, "NextContinuationToken");
    }
  }
}

/** @param {Element} item @returns {Entry} */
function entryOf(item) {
  return {
    kind: item.localName === "CommonPrefixes" ? "folder" : item.localName === "DeleteMarker" ? "marker" : "object",
    key: decode(text(item, "Key, Prefix")),
    version: text(item, "VersionId"),
    latest: text(item, "IsLatest") !== "false",
    size: Number(text(item, "Size")),
    modified: text(item, "LastModified"),
  };
}

/** @param {string} encoded */
function decode(encoded) {
  return decodeURIComponent(encoded.replaceAll("+", " "));
}
