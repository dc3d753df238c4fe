// c2sp.org/tlog-checkpoint, as a c2sp.org/signed-note with an Ed25519 signature.
import { createHash } from "node:crypto";
import { TufsealError } from "../errors.ts";
import type { Signer } from "../keys/signer.ts";
import { type PublicKey, verifySignature } from "../metadata/public-key.ts";
import { readTextFile } from "../text-file.ts";

export const FOLDER = "history/";
export const CHECKPOINT_PATH = `${FOLDER}checkpoint`;
/** A checkpoint that was signed for entries which the store has lost. It lets a reader with no key see that. */
export const LOST_PATH = `${FOLDER}lost`;
export const CHECKPOINT_BYTES = 128 * 1024;

const ED25519 = Buffer.of(1);
const NOTE = /^(([^\n]+)\n(0|[1-9]\d{0,14})\n([A-Za-z0-9+/]{43}=)\n(?:[^\n]+\n)*)\n((?:— \S+ \S+\n)+)$/;

export interface TreeHead {
  origin: string;
  size: number;
  /** In base64. */
  root: string;
}

export interface Checkpoint extends TreeHead {
  bytes: Buffer;
  isSignedBy(key: PublicKey): boolean;
}

/** Checks the form only. */
export function parseCheckpoint(bytes: Buffer): Checkpoint | undefined {
  const [, text, origin = "", size, root = "", lines = ""] = NOTE.exec(bytes.toString()) ?? [];
  if (!text) return undefined;
  const signatures = lines.split("\n").flatMap((line) => {
    const [, name, signature = ""] = line.split(" ");
    return name === origin ? [Buffer.from(signature, "base64")] : [];
  });
  const isSignedBy = (key: PublicKey): boolean =>
    signatures.some(
      (one) =>
        one.subarray(0, 4).equals(noteKeyId(origin, key)) && verifySignature(key, Buffer.from(text), one.subarray(4)),
    );
  return { origin, size: Number(size), root, bytes, isSignedBy };
}

/** The file is the user's own, and its key may have been replaced since, so its signature is not checked. */
export async function readSavedCheckpoint(file: string): Promise<Checkpoint | undefined> {
  const text = await readTextFile(file, "the saved checkpoint", CHECKPOINT_BYTES);
  const saved = parseCheckpoint(Buffer.from(`${text.replaceAll("\r\n", "\n").trimEnd()}\n`));
  if (saved || text === "") return saved;
  throw new TufsealError("usage", `${file} is not a checkpoint: name one that was saved earlier, or a new file`);
}

export async function signCheckpoint({ origin, size, root }: TreeHead, signer: Signer): Promise<Buffer> {
  const text = `${origin}\n${size}\n${root}\n`;
  const signature = Buffer.concat([noteKeyId(origin, signer.key), await signer.sign(Buffer.from(text))]);
  const bytes = Buffer.from(`${text}\n— ${origin} ${signature.toString("base64")}\n`);
  if (parseCheckpoint(bytes)?.isSignedBy(signer.key)) return bytes;
  throw new TufsealError("signature", "the history key gave a signature that does not verify: check that key");
}

/** The key in the form that Go's `note.NewVerifier` and witnesses take. */
export function verifierKey(origin: string, key: PublicKey): string {
  return `${origin}+${noteKeyId(origin, key).toString("hex")}+${typedKey(key).toString("base64")}`;
}

function typedKey({ keyval }: PublicKey): Buffer {
  return Buffer.concat([ED25519, Buffer.from(keyval.public ?? "", "hex")]);
}

function noteKeyId(name: string, key: PublicKey): Buffer {
  return createHash("sha256").update(`${name}\n`).update(typedKey(key)).digest().subarray(0, 4);
}

/**
 * A log that has lost entries cannot grow, and goes on as `ORIGIN/2`, `ORIGIN/3` and so on. Gives that number: 1 for the
 * origin that the root lists, and 0 for another log's.
 */
export function seriesOf(origin: string, listed: string): number {
  if (origin === listed) return 1;
  const rest = origin.startsWith(`${listed}/`) ? origin.slice(listed.length + 1) : "";
  return /^([2-9]|[1-9]\d{1,5})$/.test(rest) ? Number(rest) : 0;
}

/** Tiles never change, so each series has its own. */
export function tileFolder(origin: string, listed: string): string {
  return origin === listed ? FOLDER : `${FOLDER}${seriesOf(origin, listed)}/`;
}

/** Positive if `a` is the later of the two. */
export function compareHeads(a: TreeHead, b: TreeHead | undefined, listed: string): number {
  return b ? seriesOf(a.origin, listed) - seriesOf(b.origin, listed) || a.size - b.size : 1;
}
