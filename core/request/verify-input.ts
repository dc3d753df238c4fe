import { basename, resolve } from "node:path";
import { statOf } from "../artifacts/disk.ts";
import { targetName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import type { Target, VerifyResult } from "../results.ts";
import type { Input } from "../schema/inputs.ts";

/** A file, and the name that `sign` would have given it. */
export interface LocalFile {
  path: string;
  name: string;
  /** That name without the prefix. */
  relative: string;
}

/** An image, or files. */
export async function subjectOf(
  input: Input<"verify">,
  host: Host,
): Promise<{ image: string } | { files: LocalFile[] }> {
  const { image, as, prefix } = input;
  const given = [...(input.file ? [input.file] : []), ...(input.files ?? [])];
  if (image && given.length === 0) return { image };
  if (image || given.length === 0)
    throw new TufsealError("usage", "give either a file or an image (--image) to verify");
  const found: { path: string; relative: string }[] = [];
  for (const one of given) found.push(...(await filesAt(one, host)));
  if (as && found.length > 1) {
    throw new TufsealError(
      "usage",
      `one name (--as) cannot stand for ${found.length} files: give their prefix instead`,
    );
  }
  return {
    files: found.map((file) => ({ ...file, name: as && !prefix ? as : targetName(prefix, as ?? file.relative) })),
  };
}

async function filesAt(given: string, host: Host): Promise<Omit<LocalFile, "name">[]> {
  const path = resolve(host.cwd, given);
  const stats = statOf(path);
  // Unlike `sign`, this takes a pipe too.
  if (stats ? !stats.isDirectory() : !/[*?[{\\]/.test(given)) return [{ path, relative: basename(path) }];
  const { listFiles } = await import("../artifacts/find.ts");
  const files = await listFiles([given], { cwd: host.cwd, emit: (event) => host.emit(event) });
  return files.map(({ file, relative }) => ({ path: file, relative }));
}

/** Goes on after a file that fails, so that one error names them all. */
export async function verifyEach(
  files: readonly LocalFile[],
  check: (file: LocalFile) => Promise<Target>,
): Promise<VerifyResult> {
  const verified: { path: string; target: Target }[] = [];
  const failures: TufsealError[] = [];
  for (const file of files) {
    try {
      verified.push({ path: file.path, target: await check(file) });
    } catch (error) {
      if (files.length === 1 || !(error instanceof TufsealError)) throw error;
      if (error.code !== "mismatch" && error.code !== "not-found") throw error;
      failures.push(error);
    }
  }
  if (verified[0] && failures.length === 0) return { target: verified[0].target, files: verified };
  const lines = [`${failures.length} of ${files.length} files failed:`, ...failures.map(({ message }) => message)];
  throw new TufsealError(
    failures.some(({ code }) => code === "mismatch") ? "mismatch" : "not-found",
    lines.join("\n"),
    failures.flatMap(({ revoked = [] }) => revoked),
  );
}
