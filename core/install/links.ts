import { systemCode } from "../errors.ts";

/** What FAT, SMB shares and Windows without the privilege answer. */
const REFUSALS = new Set(["EPERM", "EACCES", "ENOTSUP", "EOPNOTSUPP", "ENOSYS", "EINVAL", "EISDIR", "UNKNOWN"]);

/** Whether a link failed because there can be none here, and not because the disk is full or broken. */
export function refusesLinks(error: unknown): boolean {
  return REFUSALS.has(systemCode(error) ?? "");
}
