import type * as results from "../results.ts";
import { describePlan } from "./changes.ts";
import { describeKey, describeKeyList } from "./keys.ts";
import { describeLog } from "./log.ts";
import * as reads from "./reads.ts";
import { describeStatus } from "./status.ts";
import { counted, paragraph, printable, section } from "./text.ts";
import * as writes from "./writes.ts";

export { describePlan, describeProposal, describeReview } from "./changes.ts";
export { withFieldNames } from "./field-names.ts";
export { isStatusMetrics, statusMetrics } from "./metrics.ts";
export { isStatusPage, statusPage } from "./page.ts";
export { describeStatus } from "./status.ts";
export { type Summary, summaryOf } from "./summary.ts";
export { formatBytes, printable, shellWord } from "./text.ts";
export { describeWrite, parkedConfigWarning, roleVersions } from "./writes.ts";

const describers = {
  init: writes.describeInit,
  sign: writes.describeSign,
  publish: writes.describePublish,
  promote: writes.describePromote,
  revoke: writes.describeRevoke,
  list: reads.describeList,
  releases: reads.describeReleases,
  get: reads.describeGet,
  sync: reads.describeSync,
  verify: reads.describeVerify,
  resolve: ({ reference, target }: results.VerifyResult) => printable(reference ?? target.name),
  status: describeStatus,
  log: describeLog,
  state: ({ version, digest }: results.State) => `Timestamp v${version}: ${digest}`,
  pin: writes.describePin,
  pending: reads.describePending,
  plan: describePlan,
  apply: writes.describeApply,
  rotate: writes.describeApply,
  witness: writes.describeApply,
  approve: writes.describeApprove,
  accept: writes.describeApprove,
  reject: ({ rejected }: results.RejectResult) => paragraph(section("Rejected:", rejected)) || "Nothing is pending.",
  refresh: writes.describeRefresh,
  gc: writes.describeGc,
  clone: writes.describeClone,
  recover: writes.describeWrite,
  destroy: ({ removed }: results.DestroyResult) => `Deleted ${counted(removed, "file")}.`,
  importTuf: writes.describeImportTuf,
  importNotary: writes.describeImport,
  keyGenerate: describeKey,
  keyList: describeKeyList,
  keyPublic: ({ pem }: results.KeyPublicResult) => paragraph(pem.trimEnd().split(/\r?\n/)),
  keyImport: describeKey,
  keyRemove: ({ removed }: results.KeyRemoveResult) => paragraph(section("Deleted:", removed)),
};

type Results = { [Name in keyof typeof describers]: Parameters<(typeof describers)[Name]>[0] };

/** An operation's result as plain text, safe to print. Its `problems`, if it has any, are left to the caller. */
export function describeResult<Name extends keyof Results>(name: Name, result: Results[Name]): string {
  const table: { [Each in keyof Results]: (result: Results[Each]) => string } = describers;
  return table[name](result);
}
