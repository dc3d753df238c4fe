import { quoteName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import { noticesOf } from "../releases/notices.ts";
import type { SyncCheck } from "../results.ts";
import type { Repository } from "../trust/repository.ts";
import type { SyncFolder } from "./folder.ts";
import { describeAltered } from "./install.ts";
import { isSameRelease } from "./layout.ts";
import { describeRevoked, revocationsOf } from "./revoked.ts";
import type { Wanted } from "./wanted.ts";

/** Hashes every file, and compares the release with the one that the folder should hold. */
export async function checkFolder(
  repository: Repository,
  folder: SyncFolder,
  find: () => Promise<Wanted>,
): Promise<{ check: SyncCheck; altered: string[]; problems: string[] }> {
  const { dir, active } = folder;
  const record = folder.recordOf(active ?? folder.state?.current);
  const removals = record ? await revocationsOf(repository, record) : [];
  const wanted = await find().catch((error: unknown) =>
    removals.length > 0 && error instanceof TufsealError ? undefined : Promise.reject(error),
  );
  const altered = active ? await folder.alteredIn(active, true) : record ? ["."] : [];
  const isBehind = !!wanted && !isSameRelease(record, wanted.record);
  const holds = record ? `release ${quoteName(record.release)}` : "no release";
  const other =
    record?.release === wanted?.record.release
      ? "other files of it"
      : `release ${quoteName(wanted?.record.release ?? "")}`;
  const findings = {
    revoked: record && removals.length > 0 && describeRevoked(dir, record, removals),
    altered: altered.length > 0 && describeAltered(folder, altered),
    behind: isBehind && `${dir} is behind: it holds ${holds}, and sync would install ${other}`,
  };
  const status = (["revoked", "altered", "behind"] as const).find((one) => findings[one]) ?? "current";
  const check: SyncCheck = {
    status,
    intact: !!record && altered.length === 0,
    ...(wanted && { available: wanted.version }),
    ...(removals.length > 0 && { revoked: noticesOf(removals) }),
  };
  return { check, altered, problems: Object.values(findings).flatMap((one) => one || []) };
}
