import { closeSync, fstatSync, openSync, read, write } from "node:fs";
import { promisify } from "node:util";
import { messageOf, TufsealError } from "../errors.ts";
import type { Content } from "./artifact.ts";
import { quoteName } from "./names.ts";

const CHUNK_BYTES = 1024 * 1024;
export const readAt = promisify(read);
const writeAt = promisify(write);

export async function writeAllAt(descriptor: number, chunk: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < chunk.length; )
    done += (await writeAt(descriptor, chunk, done, chunk.length - done, position + done)).bytesWritten;
}

export function openInput(file: string): number {
  try {
    return openSync(file, "r");
  } catch (error) {
    throw new TufsealError("store", `cannot read ${quoteName(file)}: ${messageOf(error).split(",")[0]}`);
  }
}

export function changedWhileRead(file: string): TufsealError {
  return new TufsealError("mismatch", `${quoteName(file)} changed while it was read: sign it once it is complete`);
}

/** An artifact's bytes, in chunks that the caller may keep. Fails at the end if the file was written to meanwhile. */
export async function* readContent(content: Content, chunkBytes = CHUNK_BYTES): AsyncGenerator<Uint8Array> {
  if ("bytes" in content) return yield content.bytes;
  const input = openInput(content.file);
  try {
    const { mtimeMs } = fstatSync(input);
    for (let position = 0; position < content.size; ) {
      const chunk = Buffer.allocUnsafe(Math.min(chunkBytes, content.size - position));
      for (let filled = 0; filled < chunk.length; ) {
        const { bytesRead } = await readAt(input, chunk, filled, chunk.length - filled, position + filled);
        if (bytesRead === 0) throw changedWhileRead(content.file);
        filled += bytesRead;
      }
      position += chunk.length;
      yield chunk;
    }
    const after = fstatSync(input);
    if (after.size !== content.size || after.mtimeMs !== mtimeMs) throw changedWhileRead(content.file);
  } finally {
    closeSync(input);
  }
}
