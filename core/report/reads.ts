import type * as results from "../results.ts";
import { pendingLines } from "./changes.ts";
import { columns, counted, formatBytes, indent, paragraph } from "./text.ts";

function hashOf({ hashes }: results.Target): string {
  const [algorithm, hash] = hashes.sha256 ? ["sha256", hashes.sha256] : (Object.entries(hashes)[0] ?? []);
  return `${algorithm}:${hash}`;
}

export function describeList({ targets }: results.ListResult): string {
  if (targets.length === 0) return "No targets.";
  const rows = targets.map((target) => [
    target.name,
    formatBytes(target.length),
    target.role,
    [...target.releases, ...(target.drafts ?? []).map((draft) => `${draft} (draft)`)].join(", "),
  ]);
  return paragraph(columns([["NAME", "SIZE", "ROLE", "RELEASES"], ...rows]));
}

export function describeReleases({ releases }: results.ReleasesResult): string {
  if (releases.length === 0) return "No releases.";
  const rows = releases.map(({ release, digest, signedAt = "-", signedBy = ["-"], incomplete }) => [
    incomplete ? `${release} (incomplete)` : release,
    digest,
    signedAt,
    signedBy.join(", "),
  ]);
  return paragraph(columns([["RELEASE", "DIGEST", "SIGNED", "ROLE"], ...rows]));
}

export function describeGet({ release, files }: results.GetResult): string {
  const rows = files.map(({ target, path, unpacked }) => [
    unpacked
      ? `${target.name} (${counted(unpacked.length, "file")} unpacked)`
      : (path ?? `${target.name} (not downloaded)`),
    formatBytes(target.length),
  ]);
  const title = `Verified ${counted(files.length, "target")}${release ? ` of release ${release.release}` : ""}:`;
  return paragraph([title, ...indent(columns(rows))]);
}

export function describeSync({
  outcome,
  path,
  release,
  previous,
  targets,
  downloaded,
  check,
}: results.SyncResult): string {
  const holds = `${path} holds ${release ? `release ${release.release}` : "no release"}`;
  if (check) {
    const findings = new Set([check.intact ? "intact" : "altered", check.status]);
    return paragraph([release ? `${holds}, and is ${[...findings].join(" and ")}.` : `${holds}.`]);
  }
  if (outcome === "unchanged") return paragraph([`${holds}. Nothing has changed.`]);
  const fetched = `Downloaded ${downloaded.length} of ${counted(targets.length, "file")}.`;
  return paragraph([
    `${holds}${previous && previous !== release?.release ? `, in place of ${previous}` : ""}. ${fetched}`,
  ]);
}

export function describeVerify({ target, files = [], reference }: results.VerifyResult): string {
  const line = (one: results.Target) => `Verified ${one.name}, signed by role ${one.role}: ${reference ?? hashOf(one)}`;
  return paragraph(files.length > 1 ? files.map((file) => line(file.target)) : [line(target)]);
}

export function describePending({ pending }: results.PendingResult): string {
  return pending.length === 0 ? "Nothing is pending." : paragraph(pendingLines(pending));
}
