import { TufsealError } from "../errors.ts";
import { isObject } from "../json.ts";
import type { Body } from "../metadata/documents.ts";

// TAP 14: a repository can announce a newer major version of the specification, and the end of this one.

const NOTICE_MS = 90 * 86_400_000;

function obsoleteAt({ becomes_obsolete: date }: Body): number {
  return typeof date === "string" ? Date.parse(date) : Number.NaN;
}

export function checkNotRetired(body: Body, now: Date): void {
  if (obsoleteAt(body) <= now.getTime()) {
    const advice = "It gets no more updates: ask its publisher what replaces it";
    throw new TufsealError("retired", `the repository became obsolete on ${body.becomes_obsolete}. ${advice}`);
  }
}

export function retirementWarnings(body: Body, now: Date): string[] {
  const offered = Array.isArray(body.supported_versions) ? body.supported_versions.filter(isObject) : [];
  const major = (version: unknown): number =>
    typeof version === "object" ? 0 : Number.parseInt(`${version}`, 10) || 0;
  const newest = offered.reduce((most, { version }) => Math.max(most, major(version)), 1);
  const warnings: string[] = [];
  if (newest > 1) warnings.push(`the repository also offers TUF major version ${newest}; this tufseal reads version 1`);
  if (obsoleteAt(body) - now.getTime() < NOTICE_MS) {
    warnings.push(`the repository gets no more updates after ${body.becomes_obsolete}`);
  }
  return warnings;
}
