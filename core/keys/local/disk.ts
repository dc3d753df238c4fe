import { randomBytes } from "node:crypto";
import { link, mkdir, open, readFile, rename, rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { systemCode } from "../../errors.ts";
import type { KeyFileNames } from "./file-names.ts";

export const PRIVATE_MODE = 0o600;
export const PUBLIC_MODE = 0o644;

/** Writes a whole file or none, durably, unless it exists. `near` is the key whose ignore pattern hides the draft. */
export async function createFile(path: string, text: string, mode: number, near: string): Promise<boolean> {
  await mkdir(dirname(path), { recursive: true });
  try {
    await viaDraft(text, mode, near, (draft) =>
      link(draft, path).catch((error) => {
        if (systemCode(error) === "EEXIST") throw error;
        // FAT, the usual file system of an offline key's USB stick, has no links.
        return writeSynced(path, text, mode, "wx");
      }),
    );
    return true;
  } catch (error) {
    if (systemCode(error) === "EEXIST") return false;
    throw error;
  }
}

export function replacePublicFile(path: string, text: string, near: string): Promise<void> {
  return viaDraft(text, PUBLIC_MODE, near, (draft) => rename(draft, path));
}

export async function moveFile(from: string, to: string): Promise<void> {
  await rename(from, to);
  await syncFolder(dirname(to));
}

/** Also outside a work tree, since `git init` often comes after the keys. */
export async function keepOutOfGit(names: KeyFileNames): Promise<void> {
  await mkdir(names.folder, { recursive: true });
  const { file, text, missing } = await ignoreFile(names);
  const gap = text === "" || text.endsWith("\n") ? "" : "\n";
  if (missing.length > 0) await writeSynced(file, `${gap}${missing.join("\n")}\n`, PUBLIC_MODE, "a");
}

export async function isKeptOutOfGit(names: KeyFileNames): Promise<boolean> {
  return (await ignoreFile(names)).missing.length === 0;
}

async function ignoreFile(names: KeyFileNames) {
  const file = join(names.folder, ".gitignore");
  const text = await readFile(file, "utf8").catch(() => "");
  const lines = new Set(text.split(/\r?\n/));
  return { file, text, missing: names.ignorePatterns.filter((pattern) => !lines.has(pattern)) };
}

async function viaDraft(text: string, mode: number, near: string, place: (draft: string) => Promise<void>) {
  const draft = join(dirname(near), `.${basename(near)}.${randomBytes(6).toString("hex")}`);
  try {
    await writeSynced(draft, text, mode, "wx");
    await place(draft);
  } finally {
    await rm(draft, { force: true });
  }
  await syncFolder(dirname(near));
}

async function writeSynced(path: string, text: string, mode: number, flags: "wx" | "a"): Promise<void> {
  const file = await open(path, flags, mode);
  try {
    await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
  }
}

async function syncFolder(path: string): Promise<void> {
  if (process.platform === "win32") return;
  const folder = await open(path, "r");
  await folder
    .sync()
    .catch((error) => {
      if (systemCode(error) !== "EINVAL" && systemCode(error) !== "ENOTSUP") throw error;
    })
    .finally(() => folder.close());
}
