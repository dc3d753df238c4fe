import { createHash } from "node:crypto";
import type { Content, Digest } from "../../artifacts/artifact.ts";
import { sizeOf } from "../../artifacts/artifact.ts";
import { checkDigest } from "../../artifacts/hash.ts";
import { readContent } from "../../artifacts/input-file.ts";
import type { Upload } from "../store.ts";
import type { Git } from "./command.ts";

// `git fast-import` takes any number of files in one process, and knows nothing of work trees, attributes, line ends,
// hooks, signing or `user.name`.
const FAST_IMPORT = ["fast-import", "--quiet", "--done", "--depth=0", "--force"];

/** A file's new content. Without `bytes` the blob is in the repository already. */
export interface Blob {
  id: string;
  bytes?: Buffer;
}

export function blobOf(bytes: Uint8Array): Blob {
  return { id: blobHash(bytes.length).update(bytes).digest("hex"), bytes: Buffer.from(bytes) };
}

export async function blobIdOf(content: Content): Promise<string> {
  const hash = blobHash(sizeOf(content));
  for await (const chunk of readContent(content)) hash.update(chunk);
  return hash.digest("hex");
}

function blobHash(size: number) {
  return createHash("sha1").update(`blob ${size}\0`);
}

/** Reads each upload once, hashing the very chunks that git is given. */
export async function importUploads(git: Git, uploads: readonly Upload[], onBytes: (count: number) => void) {
  const imported: { upload: Upload; digest: Digest; id: string }[] = [];
  async function* commands() {
    for (const upload of uploads) {
      const length = sizeOf(upload.content);
      const [sha256, id] = [createHash("sha256"), blobHash(length)];
      yield `blob\ndata ${length}\n`;
      for await (const chunk of readContent(upload.content)) {
        sha256.update(chunk);
        id.update(chunk);
        yield chunk;
        onBytes(chunk.length);
      }
      const digest = { sha256: sha256.digest("hex"), length };
      checkDigest(upload, digest);
      imported.push({ upload, digest, id: id.digest("hex") });
    }
    yield "done\n";
  }
  await git.run(FAST_IMPORT, commands());
  return imported;
}

export interface Commit {
  parent: string | undefined;
  message: string;
  time: Date;
  /** Undefined removes the file. */
  changes: Map<string, Blob | undefined>;
}

/** Makes the commit in the scratch repository, and returns its ID. */
export async function importCommit(git: Git, { parent, message, time, changes }: Commit): Promise<string> {
  const text = `${message.replaceAll("\0", "")}\n`;
  function* commands() {
    yield "commit refs/tufseal/next\nmark :1\n";
    yield `committer tufseal <tufseal@invalid> ${Math.floor(time.getTime() / 1000)} +0000\n`;
    yield `data ${Buffer.byteLength(text)}\n${text}${parent ? `from ${parent}\n` : ""}`;
    for (const [path, blob] of changes) {
      const quoted = `"${path.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
      if (!blob) yield `D ${quoted}\n`;
      else if (!blob.bytes) yield `M 100644 ${blob.id} ${quoted}\n`;
      else yield* [`M 100644 inline ${quoted}\ndata ${blob.bytes.length}\n`, blob.bytes];
    }
    yield "\nget-mark :1\ndone\n";
  }
  return (await git.run(FAST_IMPORT, commands())).trim();
}
