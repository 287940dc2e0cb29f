// Sends one file, in parts if it is large, each with its checksum.

import { Refusal } from "./api.js";
import { crc32 } from "./crc32.js";
import { rootOf, s3 } from "./s3.js";
import { element, serialize, text } from "./xml.js";

const partBytes = 16 << 20;
const maxParts = 10_000;
const attemptsPerPart = 4;

/**
 * @typedef {object} Upload
 * @property {string} bucket
 * @property {string} key
 * @property {File} file
 * @property {boolean} replace Without it, an object of that key is a PreconditionFailed.
 * @property {AbortSignal} signal
 * @property {(sentBytes: number) => void} onprogress
 */

/** @param {Upload} job */
export async function upload(job) {
  const { bucket, key, file } = job;
  /** @type {Record<string, string>} */
  const condition = job.replace ? {} : { "If-None-Match": "*" };
  const headers = { ...condition, "Content-Type": file.type || "application/octet-stream" };
  if (file.size <= partBytes) {
    await put(job, {}, 0, file.size, headers);
    return;
  }
  const begun = await s3("POST", { bucket, key, query: { uploads: "" } }, { headers: { ...headers, "x-amz-checksum-algorithm": "CRC32" } });
  const query = { uploadId: text(rootOf(begun), "UploadId") };
  try {
    const size = Math.max(partBytes, Math.ceil(file.size / maxParts));
    const parts = element("CompleteMultipartUpload");
    for (let offset = 0; offset < file.size; offset += size) {
      const partNumber = String(1 + offset / size);
      const { etag, checksum } = await retried(() => put(job, { ...query, partNumber }, offset, size, {}));
      parts.append(element("Part", element("PartNumber", partNumber), element("ETag", etag), element("ChecksumCRC32", checksum)));
    }
    await retried(() => s3("POST", { bucket, key, query }, { body: serialize(parts), headers: condition }));
  } catch (error) {
    // The first error is the one to tell of.
    await s3("DELETE", { bucket, key, query }).catch(() => {});
    throw error;
  }
}

/** @param {Upload} job @param {Record<string, string>} query @param {number} offset @param {number} size @param {Record<string, string>} headers */
async function put({ bucket, key, file, signal, onprogress }, query, offset, size, headers) {
  const body = file.slice(offset, offset + size);
  const checksum = crc32(new Uint8Array(await body.arrayBuffer()));
  const answer = await s3("PUT", { bucket, key, query }, {
    body, signal, headers: { ...headers, "x-amz-checksum-crc32": checksum }, onprogress: (sent) => onprogress(offset + sent),
  });
  return { etag: answer.getResponseHeader("ETag") ?? "", checksum };
}

/** @template Result @param {() => Promise<Result>} attempt */
async function retried(attempt) {
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      const passing = error instanceof Refusal && ["Unreachable", "ServiceUnavailable", "SlowDown"].includes(error.code);
      if (!passing || failures === attemptsPerPart) throw error;
      await new Promise((resume) => setTimeout(resume, 1000 * failures));
    }
  }
}
