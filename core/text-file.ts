import { createReadStream } from "node:fs";
import { legacyHookDecode } from "@exodus/bytes/encoding-lite.js";
import { messageOf, systemCode, TufsealError } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/** Decodes text as people save it: UTF-8, or UTF-16 with its byte-order mark, with any line ends. */
export function decodeText(bytes: Uint8Array, what: string): string {
  const text = legacyHookDecode(bytes, "utf-8").replace(/\r\n?/g, "\n");
  const fault = text.search(/[\0\ufffd]/);
  if (fault < 0) return text;
  const line = text.slice(0, fault).split("\n").length;
  throw new TufsealError("malformed", `${what} is neither UTF-8 nor UTF-16 text at line ${line}: save it as UTF-8`);
}

/** The one way to read a file that a user wrote. `what` names it in errors, as in "the checksum list". */
export async function readTextFile(path: string, what: string, maxBytes: number = LIMITS.textFileBytes) {
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of createReadStream(path, { end: maxBytes })) chunks.push(chunk);
  } catch (error) {
    if (systemCode(error) === "ENOENT") throw new TufsealError("not-found", `${what} ${path} does not exist`);
    throw new TufsealError("store", `cannot read ${what} ${path}: ${messageOf(error)}`);
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length > maxBytes)
    throw new TufsealError("limit", `${what} ${path} is over the limit of ${maxBytes} bytes`);
  return decodeText(bytes, `${what} ${path}`);
}
