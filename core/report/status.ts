import type { MirrorStatus, OpenDraft, RoleStatus, SignatureCheck, StatusResult } from "../results.ts";
import { pendingLines } from "./changes.ts";
import { describeLag } from "./log.ts";
import { counted, narrowColumns, paragraph, relativeTime, section, shortId, wrapped } from "./text.ts";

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

export function mirrorState({ state, behindSince, paths }: MirrorStatus): string {
  return `${state}${behindSince ? ` since ${behindSince}` : ""}${paths ? `, with the files of ${paths.join(", ")}` : ""}`;
}

/** One row for each key, under the role's tally. */
function signerRows(role: string, check: SignatureCheck | undefined): string[][] {
  if (!check) return [];
  const name = (id: string) => (check.refs && Object.hasOwn(check.refs, id) && check.refs[id]) || shortId(id);
  const keys = [...check.signed.map(name), ...check.unsigned.map((id) => `not ${name(id)}`)];
  const [first = "nobody", ...others] = keys;
  return [[role, `${check.met ? "" : "TOO FEW: "}${tally(check)}`, first], ...others.map((key) => ["", "", key])];
}

function draftLine({ release, role, folder, targets, signed }: OpenDraft): string {
  const where = `${counted(targets, "target")}${folder && ` under ${folder}`}`;
  return `${release}: ${where}, role ${role}${signed ? `, signed ${signed}` : ""}`;
}

function revocationLine({
  release,
  target,
  folder,
  role,
  at,
  reason,
}: Required<StatusResult>["revocations"][number]): string {
  const what = target ?? `${release}${folder && ` under ${folder}`}`;
  return `${what}, role ${role}${at ? `, at ${at}` : ""}${reason ? `: ${reason}` : ""}`;
}

/** Leaves out the problems, which a front door reports as errors. */
export function describeStatus(status: StatusResult): string {
  const { store, roles, pending, drafts = [], revocations = [], artifacts, checkedAt } = status;
  const label = ({ depth, role }: RoleStatus) => `${"  ".repeat(depth)}${role}`;
  const versions = roles.map((role) => [
    label(role),
    String(role.version ?? "-"),
    role.expires ? `${role.expires.slice(0, 10)}, ${expiry(role, checkedAt)}` : "-",
    contents(role),
  ]);
  const signers = roles.flatMap((role) => [
    ...signerRows(label(role), role.signatures),
    ...signerRows("  previous root", role.previousSignatures),
  ]);
  return paragraph([
    `Repository: ${store}`,
    ...(status.paths ? wrapped(`This partial clone holds the files of ${status.paths.join(", ")}.`) : []),
    ...narrowColumns([["ROLE", "VERSION", "EXPIRES", "HOLDS"], ...versions]),
    "",
    ...narrowColumns([["ROLE", "SIGNATURES", "SIGNED BY"], ...signers]),
    ...section("Pending:", pendingLines(pending)).flatMap(wrapped),
    ...section(
      "Mirrors:",
      (status.mirrors ?? []).map((one) => `${one.url}: ${mirrorState(one)}`),
    ).flatMap(wrapped),
    ...(status.history?.size === undefined ? [] : [describeLag(status.history)]),
    ...section("Drafts:", drafts.map(draftLine)).flatMap(wrapped),
    ...section("Recently revoked:", revocations.map(revocationLine)).flatMap(wrapped),
    ...(artifacts === undefined ? [] : [`Verified ${counted(artifacts, "stored artifact")}.`]),
  ]);
}
