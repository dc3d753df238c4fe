import type { RoleStatus, SignatureCheck, StatusResult } from "../results.ts";
import { proposalLines } from "./changes.ts";
import { columns, counted, paragraph, relativeTime, section, shortId } from "./text.ts";

export function tally(check: SignatureCheck): string {
  return `${check.signed.length} of ${check.signed.length + check.unsigned.length} (needs ${check.threshold})`;
}

export function contents({ targets, bins }: RoleStatus): string {
  const parts = [targets === undefined ? "" : counted(targets, "target"), bins ? counted(bins, "bin") : ""];
  return parts.filter(Boolean).join(" in ");
}

export function expiry({ expires, expired }: RoleStatus, now: string): string {
  return expires ? `${expired ? "expired " : ""}${relativeTime(expires, now)}` : "";
}

function signers(check: SignatureCheck): string {
  const names = (ids: string[]) => ids.map(shortId).join(", ");
  const unsigned = check.unsigned.length > 0 ? `; not ${names(check.unsigned)}` : "";
  return `${check.met ? "" : "TOO FEW: "}${tally(check)}: ${names(check.signed) || "nobody"}${unsigned}`;
}

function roleRows(role: RoleStatus, now: string): string[][] {
  const row = [
    `${"  ".repeat(role.depth)}${role.role}`,
    String(role.version ?? "-"),
    role.expires ? `${role.expires.slice(0, 10)}, ${expiry(role, now)}` : "-",
    contents(role),
    role.signatures ? signers(role.signatures) : "-",
  ];
  if (!role.previousSignatures) return [row];
  return [row, ["", "", "", "", `previous root's keys: ${signers(role.previousSignatures)}`]];
}

/** Leaves out the problems, which a front door reports as errors. */
export function describeStatus(status: StatusResult): string {
  const rows = status.roles.flatMap((role) => roleRows(role, status.checkedAt));
  return paragraph([
    `Repository: ${status.store}`,
    ...columns([["ROLE", "VERSION", "EXPIRES", "HOLDS", "SIGNED BY"], ...rows]),
    ...section("Pending:", status.pending.flatMap(proposalLines)),
    ...(status.artifacts === undefined ? [] : [`Verified ${counted(status.artifacts, "stored artifact")}.`]),
  ]);
}
